//! Lets a test drop one named term of an update, to show that the other tests would notice.

/// Outside the tests this is `value` itself.
#[inline(always)]
pub fn term(_name: &'static str, value: f64) -> f64 {
    #[cfg(test)]
    if DROPPED.get() == _name && value.is_finite() {
        return 0.0;
    }
    value
}

#[cfg(test)]
thread_local! {
    /// Blurs every row by this much. Simulated values are never tied, so they would get none.
    pub static BLUR: std::cell::Cell<Option<f32>> = const { std::cell::Cell::new(None) };
    pub static DROPPED: std::cell::Cell<&'static str> = const { std::cell::Cell::new("") };
}
