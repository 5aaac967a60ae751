//! What every family answers about one row.

use crate::math::Random;

pub struct Displacement<'a> {
    pub variance: f64,
    /// Laid out as the sums are.
    pub offsets: &'a [f64],
    /// The scenarios after this many were loaded as copies of those.
    pub n_distinct: usize,
}

/// A class is its number. Methods with an `out` fill it by draw.
pub trait Distribution {
    /// Folds a row's covariate into its sums, in a family where that is an exposure.
    fn expose(&self, _covariate: f64, _sums: &mut [f64]) {}

    /// Whether the draws of the coming rows keep their whole spread, as those of a new level must.
    fn keep_scatter(&mut self, _is_kept: bool) {}

    /// Moves to a row, given its sums by draw and output, and its precision weight.
    fn load(&mut self, sums: &[f64], weight: f64);

    /// Integrates over a normal spread of the latent, and keeps the mean of y. It follows `load`.
    fn widen(&mut self, variance: f64);

    /// Like [`Self::widen`], but each scenario takes its own values of that spread.
    fn displace(&mut self, displacement: &Displacement<'_>);

    /// The mean of y, or each class's probability.
    fn responses(&mut self, out: &mut [f64]);

    fn deviation(&mut self) -> f64;

    /// Of y, or of an interval if the bounds differ. It is a log probability at a point mass.
    fn log_densities(&mut self, bounds: [f64; 2], out: &mut [f64]);

    fn cdf(&mut self, y: f64) -> f64;

    /// The least y whose CDF reaches `level`.
    fn quantile(&mut self, level: f64) -> f64;

    fn crps(&mut self, y: f64) -> f64;

    fn sample(&mut self, draw: usize, random: &mut Random) -> f64;

    /// Only a continuous y has these.
    fn chances_above(&mut self, _y: f64, out: &mut [f64]) {
        out.fill(f64::NAN);
    }
}
