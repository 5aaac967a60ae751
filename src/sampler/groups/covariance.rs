//! The prior of Huang and Wand (2013) on the covariance of a level's effects. Each standard
//! deviation is half-t under it, and no correlation is favoured much.

use libm::{exp, log};
use nalgebra::DMatrix;

use crate::data::Feature;
use crate::math::Random;
use crate::model::Group;
use crate::sampler::mutation::term;
use crate::settings::Grouping;

const DEGREES: f64 = 3.0;
/// The squared scale of those half-t priors, for standardised y.
pub const GROUP_VARIANCE: f64 = 0.25;

/// A slope on a constant column is left out.
pub fn initial(grouping: &Grouping, features: &[Feature]) -> Group {
    let mut grouping = grouping.clone();
    grouping.slopes.retain(|&column| features[column as usize].is_regressor());
    let (n_terms, n_levels) = (grouping.n_terms(), features[grouping.column as usize].n_effects());
    let covariance = DMatrix::from_diagonal_element(n_terms, n_terms, GROUP_VARIANCE);
    let values = vec![vec![0.0; n_levels]; n_terms];
    Group { grouping, values, covariance: covariance.data.into() }
}

/// The inverse of the covariance. It is NaN if that has none, which ends the fit with an error.
pub fn precision(group: &Group) -> DMatrix<f64> {
    let n_terms = group.grouping.n_terms();
    let factored = DMatrix::from_column_slice(n_terms, n_terms, &group.covariance).cholesky();
    factored.map_or_else(|| DMatrix::repeat(n_terms, n_terms, f64::NAN), |found| found.inverse())
}

/// By Bartlett's decomposition. `tr_mul` keeps clear of the kernels that depend on the processor.
fn inverse_wishart(df: f64, scale: DMatrix<f64>, random: &mut Random) -> Option<Vec<f64>> {
    let bartlett = DMatrix::from_fn(scale.nrows(), scale.nrows(), |i, j| match i.checked_sub(j) {
        Some(0) => (2.0 * random.gamma(0.5 * (df - i as f64))).sqrt(),
        Some(_) => random.normal(),
        None => 0.0,
    });
    let root = bartlett.solve_lower_triangular(&scale.cholesky()?.l().transpose())?;
    Some(root.tr_mul(&root).data.into())
}

/// Given the effects of these `levels`. The prior's mixing variables are drawn afresh.
pub fn draw(group: &mut Group, levels: &[usize], random: &mut Random) {
    let (n_terms, precision) = (group.grouping.n_terms(), precision(group));
    let mut scale = DMatrix::from_fn(n_terms, n_terms, |i, j| {
        let product =
            |&level: &usize| f64::from(group.values[i][level]) * f64::from(group.values[j][level]);
        levels.iter().map(product).sum::<f64>()
            * if i == j { 1.0 } else { term("correlation", 1.0) }
    });
    for k in 0..n_terms {
        let rate = DEGREES * precision[(k, k)] + 1.0 / GROUP_VARIANCE;
        scale[(k, k)] += 2.0 * DEGREES * random.gamma(0.5 * (DEGREES + n_terms as f64)) / rate;
    }
    let df = DEGREES + (n_terms - 1 + levels.len()) as f64;
    if let Some(covariance) = inverse_wishart(df, scale, random) {
        group.covariance = covariance;
    }
}

/// The change in the log prior, with the Jacobian, if the effects of these terms and their
/// standard deviations are multiplied by e to the `step`.
pub fn log_stretch_ratio(group: &Group, terms: std::ops::Range<usize>, step: f64) -> f64 {
    let (precision, power) = (precision(group), 0.5 * (DEGREES + group.grouping.n_terms() as f64));
    let of_term = |k: usize| {
        let rate = |shrunk: f64| DEGREES * precision[(k, k)] * shrunk + 1.0 / GROUP_VARIANCE;
        (1.0 - 2.0 * power) * step - power * log(rate(exp(-2.0 * step)) / rate(1.0))
    };
    term("group stretch", terms.map(of_term).sum())
}
