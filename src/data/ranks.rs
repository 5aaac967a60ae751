//! The rank scale on which soft splits measure distance.

/// Few enough knots that the sampling noise of the ranks does not roughen the fitted function.
const SEGMENTS: usize = 16;

/// A piecewise-linear, increasing map of a column onto [0, 1] through its quantiles.
#[derive(Clone, Debug, PartialEq)]
pub struct RankScale {
    /// `[value, rank]`, in increasing order.
    pub knots: Vec<[f64; 2]>,
}

impl RankScale {
    pub fn of(sorted: &[f64]) -> Self {
        let last = sorted.len().saturating_sub(1);
        let mut values: Vec<f64> =
            (0..=SEGMENTS).filter_map(|k| sorted.get(k * last / SEGMENTS).copied()).collect();
        values.dedup();
        let knot = |value: f64| {
            // Ties share their middle rank.
            let first = sorted.partition_point(|&x| x < value);
            let end = sorted.partition_point(|&x| x <= value);
            [value, (first + end - 1) as f64 / (2 * last.max(1)) as f64]
        };
        Self { knots: values.into_iter().map(knot).collect() }
    }

    /// The rank of `value` and its derivative. Both are flat beyond the training range.
    pub fn rank_and_slope(&self, value: f64) -> [f64; 2] {
        let above = self.knots.partition_point(|knot| knot[0] <= value);
        match (above.checked_sub(1).map(|below| self.knots[below]), self.knots.get(above).copied())
        {
            _ if value.is_nan() => [f64::NAN, 0.0],
            (Some([x0, r0]), Some([x1, r1])) => {
                let half_width = (0.5 * x1 - 0.5 * x0).max(f64::MIN_POSITIVE);
                [
                    r0 + (r1 - r0) * ((0.5 * value - 0.5 * x0) / half_width),
                    0.5 * (r1 - r0) / half_width,
                ]
            }
            (Some([_, rank]), None) | (None, Some([_, rank])) => [rank, 0.0],
            (None, None) => [0.5, 0.0],
        }
    }

    pub fn rank(&self, value: f64) -> f64 {
        self.rank_and_slope(value)[0]
    }

    pub fn is_valid(&self) -> bool {
        self.knots.iter().all(|[value, rank]| value.is_finite() && (0.0..=1.0).contains(rank))
            && self.knots.is_sorted_by(|a, b| a[0] < b[0] && a[1] <= b[1])
    }
}
