//! Stretches a whole forest at once, with the latents integrated out.
//!
//! Given their latents, well-separated rows pin the fit where it is, so its scale would grow only
//! at a crawl. This is a group move in the sense of Liu and Sabatti (2000): the coefficients are
//! multiplied by a factor and their prior variances by its square, which leaves their prior density,
//! times the Jacobian, unchanged.

use libm::exp;

use super::mutation::term;
use super::working::Working;
use super::{Problem, additive};
use crate::kernels::flat_mut;
use crate::model::State;
use crate::settings::LeafPrior;

const EVERY: u64 = 4;

pub fn step(problem: &Problem, state: &mut State, working: &mut [Working]) {
    let LeafPrior::Adaptive { shape, rate, .. } = problem.forests[0].settings.leaf_prior else {
        return;
    };
    if !state.sweeps.is_multiple_of(EVERY) {
        return;
    }
    let stretched = |factor| problem.likelihood.log_stretched(working, &state.parameters, factor);
    let Some(current) = stretched(1.0) else { return };
    let (forest, step) = (&mut state.forests[0], state.random.step(0.3));
    let (factor, shrunk) = (exp(step), exp(-2.0 * step));
    let of_precision = |precision: &f64| -2.0 * shape * step - rate * precision * (shrunk - 1.0);
    let log_prior_ratio = forest.precisions.iter().map(of_precision).sum::<f64>()
        + forest.additives.iter().map(|part| additive::log_stretch_ratio(part, step)).sum::<f64>();
    let proposed = stretched(factor).unwrap_or(f64::NAN);
    if !state.random.accepts(proposed - current + term("stretched prior", log_prior_ratio)) {
        return;
    }
    forest.precisions = forest.precisions.map(|precision| precision * shrunk);
    forest.additives.iter_mut().for_each(|part| additive::stretch(part, factor));
    state.parameters.iter_mut().for_each(|parameter| *parameter *= factor);
    let coefficients = forest.trees.iter_mut().map(|member| member.coefficients.as_mut_slice());
    let columns = working.iter_mut().flat_map(|of| [&mut of.response, &mut of.residual]);
    for values in coefficients.chain(columns.map(|column| flat_mut(column))) {
        values.iter_mut().for_each(|value| *value *= factor as f32);
    }
}
