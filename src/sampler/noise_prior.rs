//! The prior of the leaves of the noise's trees: Gamma(a + ½, a), with a learned shape a.

use libm::{exp, lgamma, log};

use super::mutation::term;
use crate::math::Random;
use crate::tree::ModelTree;

/// The standard deviation of the normal prior on log a.
pub const SHAPE_DEVIATION: f64 = 1.0;

/// The median of a, at which the forest's log variance has a standard deviation of about one.
pub fn typical_shape(n_trees: usize) -> f64 {
    n_trees as f64
}

/// A Metropolis step on log a.
pub fn step_shape(trees: &[ModelTree], shape: f64, random: &mut Random) -> f64 {
    let logs =
        || trees.iter().flat_map(|member| &member.coefficients).map(|&c| -2.0 * f64::from(c));
    let (count, log_sum, sum) =
        (logs().count() as f64, logs().sum::<f64>(), logs().map(exp).sum::<f64>());
    let log_target = |a: f64| {
        let prior = -0.5 * (log(a / typical_shape(trees.len())) / SHAPE_DEVIATION).powi(2);
        term("noise shape", prior) + count * log_normaliser(a) + a * (log_sum - sum)
    };
    let proposed = shape * exp(0.5 * random.normal());
    if random.accepts(log_target(proposed) - log_target(shape)) { proposed } else { shape }
}

pub fn log_normaliser(a: f64) -> f64 {
    (a + 0.5) * log(a) - lgamma(a + 0.5)
}
