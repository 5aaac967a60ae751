//! Centring and scaling that neither a huge offset nor a tiny unit disturbs.

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub mean: f64,
    pub deviation: f64,
}

impl Scale {
    /// The mean and standard deviation of `(value, weight)` pairs. Equal values get a deviation
    /// that is negligible beside them, so that dividing by it stays finite.
    pub fn of(values: impl Iterator<Item = (f64, f64)> + Clone) -> Self {
        let (low, high) = values
            .clone()
            .fold((f64::MAX, f64::MIN), |(low, high), (x, _)| (low.min(x), high.max(x)));
        // Moments are taken of values mapped to [-1, 1], whose squares cannot overflow.
        let (middle, radius) = (0.5 * low + 0.5 * high, 0.5 * high - 0.5 * low);
        if radius < 1e-300 {
            return Self { mean: middle, deviation: 1e-12 * middle.abs().max(1.0) };
        }
        let unit = values.map(|(x, weight)| ((x - middle) / radius, weight));
        let total: f64 = unit.clone().map(|(_, weight)| weight).sum();
        let mean = unit.clone().map(|(x, weight)| weight * x).sum::<f64>() / total;
        let variance =
            unit.map(|(x, weight)| weight * (x - mean) * (x - mean)).sum::<f64>() / total;
        Self { mean: middle + radius * mean, deviation: radius * variance.sqrt().max(1e-7) }
    }

    #[inline]
    pub fn standardise(self, value: f64) -> f64 {
        (0.5 * value - 0.5 * self.mean) / (0.5 * self.deviation)
    }

    #[inline]
    pub fn restore(self, standardised: f64) -> f64 {
        self.mean + self.deviation * standardised
    }

    pub fn is_valid(self) -> bool {
        self.mean.is_finite() && self.deviation.is_finite() && self.deviation > 0.0
    }
}
