//! Winsorising: the limits to which a column with outliers is held when it is a regressor.

pub const NO_LIMITS: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// Half as far again as the middle 96% of the values, which normal data hardly ever passes.
pub(super) fn limits(sorted: &[f64]) -> [f64; 2] {
    let middle = |values: &[f64], tail: f64| {
        let skipped = ((tail * values.len() as f64).ceil() as usize).min((values.len() - 1) / 2);
        [values[skipped], values[values.len() - 1 - skipped]]
    };
    let widened = |[low, high]: [f64; 2], times: f64| {
        if low < high {
            [low - times * (high - low), high + times * (high - low)]
        } else {
            NO_LIMITS
        }
    };
    if sorted.len() < 20 {
        return NO_LIMITS;
    }
    let [mut low, mut high] = middle(sorted, 0.02);
    let others: Vec<f64> = sorted.iter().copied().filter(|&x| low == high && x != low).collect();
    if !others.is_empty() {
        // Nearly every row has one value, so the others must say what is usual.
        let [lowest, highest] = middle(&others, 0.02);
        (low, high) = (low.min(lowest), high.max(highest));
    }
    // The second catches a code for "missing" that fills more than 2% of the rows.
    let [near, far] = [widened([low, high], 0.5), widened(middle(sorted, 0.1), 50.0)];
    let (low, high) = (near[0].max(far[0]), near[1].min(far[1]));
    [
        if sorted[0] < low { low } else { NO_LIMITS[0] },
        if sorted[sorted.len() - 1] > high { high } else { NO_LIMITS[1] },
    ]
}
