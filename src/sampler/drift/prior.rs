//! The prior of the drift's parameters, which is normal in their logarithms.
//!
//! A level's logarithm is the pooled one, plus a standard normal departure, plus, for a variance, the level's
//! own scale. The term that all the rows share has only the pooled ones.

use libm::{exp, log};

use super::term::Term;
use crate::data::Feature;
use crate::model::DriftState;
use crate::model::drift::N_PARAMETERS;
use crate::sampler::mutation;

/// The index of the level's scale among its own parameters.
pub const SCALE: usize = N_PARAMETERS;
pub const IS_VARIANCE: [bool; N_PARAMETERS] = [true, false, true, true, false];
/// The squared scale of the half-t prior on the spread of the levels' scales.
pub const SCALE_VARIANCE: f64 = 1.0;
/// The degrees of freedom of a trend's Student innovations, which let it take a sudden step.
pub const DEGREES: f64 = 4.0;
/// The most jumps that the shared trend can have.
pub const N_JUMPS: usize = 4;
/// What each part of a trend typically varies by over the span, for standardised y.
const TYPICAL_VARIANCE: f64 = 0.01;

pub fn n_parameters(term: Term<'_>) -> usize {
    if term.knots.term.is_trend() { N_PARAMETERS } else { 2 }
}

/// The mean and the standard deviation of each pooled logarithm. Typically a trend's deviation
/// lasts two ticks and its slope an eighth of the span, and a season lasts twenty cycles.
pub fn pooled(term: Term<'_>) -> [[f64; 2]; N_PARAMETERS] {
    let (period, slope_time) = (f64::from(term.knots.term.period.get()), term.span / 8.0);
    let deviation_time = if term.knots.term.is_trend() { 2.0 } else { 20.0 * period };
    [
        [log(TYPICAL_VARIANCE), 3.0],
        [log(deviation_time), 1.5],
        [log(TYPICAL_VARIANCE / term.span), 3.0],
        [log(TYPICAL_VARIANCE / (term.span * slope_time)), 3.0],
        [log(slope_time), 1.0],
    ]
}

pub fn initial(term: Term<'_>, features: &[Feature]) -> DriftState {
    let knots = term.knots;
    DriftState {
        pooled: pooled(term).map(|[mean, _]| mean),
        own: vec![[0.0; N_PARAMETERS + 1]; knots.n_levels(features)],
        scale_variance: SCALE_VARIANCE,
        values: vec![0.0; knots.ticks.len()],
        factors: vec![[1.0; 3]; if knots.term.is_trend() { knots.ticks.len() } else { 0 }],
        jumps: vec![None; N_JUMPS],
        states: vec![[0.0; 3]; knots.edges.len()],
        is_free: false,
    }
}

/// The fields of one level's `Process`.
pub fn parameters(
    term: Term<'_>,
    pooled: &[f64; N_PARAMETERS],
    own: &[f64; N_PARAMETERS + 1],
) -> [f64; N_PARAMETERS] {
    std::array::from_fn(|i| {
        let scale = if IS_VARIANCE[i] { own[SCALE] } else { 0.0 };
        let is_absent = IS_VARIANCE[i] && i >= n_parameters(term);
        if is_absent { 0.0 } else { exp((pooled[i] + own[i] + scale).clamp(-60.0, 30.0)) }
    })
}

/// The change in a normal log density as `value` takes this `step`.
pub fn log_ratio(value: f64, step: f64, [mean, deviation]: [f64; 2]) -> f64 {
    mutation::term("drift prior", -step * (value - mean + 0.5 * step) / (deviation * deviation))
}

/// The change in the log prior, with the Jacobian, if [`stretch`] is given e to the `step`.
pub fn log_stretch_ratio(term: Term<'_>, drift: &DriftState, step: f64) -> f64 {
    let variances = (0..n_parameters(term)).filter(|&i| IS_VARIANCE[i]);
    variances.map(|i| log_ratio(drift.pooled[i], 2.0 * step, pooled(term)[i])).sum()
}

pub fn stretch(term: Term<'_>, drift: &mut DriftState, factor: f64) {
    let variances = (0..n_parameters(term)).filter(|&i| IS_VARIANCE[i]);
    variances.for_each(|i| drift.pooled[i] += 2.0 * log(factor));
    let values = drift.values.iter_mut().chain(drift.states.as_flattened_mut());
    values.for_each(|value| *value *= factor as f32);
}
