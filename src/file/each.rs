//! The one helper of the conversions.

/// Applies `convert` to each item.
pub fn each<T, U>(items: impl IntoIterator<Item = T>, convert: impl FnMut(T) -> U) -> Vec<U> {
    items.into_iter().map(convert).collect()
}
