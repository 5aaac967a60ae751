//! Summaries of one quantity's draws.

pub fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

pub fn mean_and_variance(values: &[f64]) -> [f64; 2] {
    let centre = mean(values.iter().copied());
    [centre, mean(values.iter().map(|value| (value - centre) * (value - centre)))]
}

/// Interpolates between order statistics, as NumPy does by default. Reorders `values`.
pub fn empirical(values: &mut [f64], level: f64) -> f64 {
    let position = level * (values.len() - 1) as f64;
    let (_, &mut low, above) = values.select_nth_unstable_by(position as usize, f64::total_cmp);
    let high = above.iter().copied().reduce(f64::min).unwrap_or(low);
    low + (high - low) * position.fract()
}
