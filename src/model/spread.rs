//! The smooth spread that draws gain far from the training rows.

use crate::smooth::{Basis, Functions, N_FEATURES, N_FUNCTIONS};

/// One term of it. There are several only under constraints.
#[derive(Clone, Debug, PartialEq)]
pub struct Spread {
    pub basis: Basis,
    pub functions: Functions,
    /// Evenly spaced quantiles of the functions' variance at rows like those of training.
    pub usual: Vec<f64>,
    /// Only the part of that variance above this counts.
    pub floor: f64,
    /// The factor on that part, for each output of the mean.
    pub factor: f64,
    /// The result approaches this.
    pub ceiling: f64,
}

impl Spread {
    /// The functions at the row that has this `value` in each column.
    #[inline(always)]
    pub fn at(&self, value: impl Fn(usize) -> f64) -> [f32; N_FUNCTIONS] {
        self.functions.at(&self.basis.features(value))
    }

    /// The variance that a row gains, given that of the functions there.
    pub fn added(&self, variance: f64) -> f64 {
        let unbounded = self.factor * (variance - self.floor).max(0.0);
        unbounded * self.ceiling / libm::hypot(unbounded, self.ceiling).max(f64::MIN_POSITIVE)
    }

    pub(super) fn is_valid(&self, n_columns: usize) -> bool {
        let mut variances = self.usual.iter().chain([&self.floor, &self.factor, &self.ceiling]);
        self.basis.is_valid(n_columns)
            && self.functions.0.len() == N_FEATURES
            && self.functions.0.as_flattened().iter().all(|weight| weight.abs() < 1e6)
            && variances.all(|of| (0.0..1e100).contains(of))
            && self.usual.len() > 1
    }
}
