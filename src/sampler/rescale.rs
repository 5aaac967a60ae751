//! Stretches a whole forest at once, with the latents integrated out.
//!
//! Given their latents, well-separated rows pin the fit where it is, so its scale would grow only
//! at a crawl. This is a group move in the sense of Liu and Sabatti (2000): the coefficients are
//! multiplied by a factor and their prior variances by its square, which leaves their prior density,
//! times the Jacobian, unchanged.

use libm::exp;

use super::mutation::term;
use super::prior::ForestPrior;
use super::working::Working;
use super::{Problem, additive};
use crate::kernels::flat_mut;
use crate::model::{ForestState, State};
use crate::settings::LeafPrior;

const EVERY: u64 = 4;

pub fn step(problem: &Problem, state: &mut State, working: &mut [Working]) {
    let first_output = problem.likelihood.first_stretched();
    let first = problem.forests.partition_point(|forest| forest.outputs.start < first_output);
    let (priors, forests) = (&problem.forests[first..], &mut state.forests[first..]);
    let is_adaptive = matches!(priors[0].settings.leaf_prior, LeafPrior::Adaptive { .. });
    if !is_adaptive || !state.sweeps.is_multiple_of(EVERY) {
        return;
    }
    let stretched = |factor| problem.likelihood.log_stretched(working, &state.parameters, factor);
    let Some(current) = stretched(1.0) else { return };

    let step = state.random.step(0.3);
    let of_forest = |(prior, forest): (&ForestPrior, &ForestState)| {
        log_prior_ratio(problem, prior, forest, step)
    };
    let log_prior_ratio: f64 = priors.iter().zip(&*forests).map(of_forest).sum();
    let (factor, proposed) = (exp(step), stretched(exp(step)).unwrap_or(f64::NAN));
    if !state.random.accepts(proposed - current + term("stretched prior", log_prior_ratio)) {
        return;
    }

    let stretch = |values: &mut [f32]| values.iter_mut().for_each(|value| *value *= factor as f32);
    for forest in forests {
        forest.precisions = forest.precisions.map(|precision| precision * exp(-2.0 * step));
        forest.additives.iter_mut().for_each(|part| additive::stretch(problem, part, factor));
        forest.trees.iter_mut().for_each(|member| stretch(&mut member.coefficients));
    }
    for of in &mut working[first_output..] {
        stretch(flat_mut(&mut of.response));
        stretch(flat_mut(&mut of.residual));
    }
    if first_output == 0 {
        state.parameters.iter_mut().for_each(|parameter| *parameter *= factor);
    }
}

/// With the Jacobian, for a stretch by e to the `step`.
fn log_prior_ratio(problem: &Problem, prior: &ForestPrior, forest: &ForestState, step: f64) -> f64 {
    let LeafPrior::Adaptive { shape, rate, .. } = prior.settings.leaf_prior else {
        return f64::NEG_INFINITY;
    };
    let shrunk = exp(-2.0 * step);
    let of_precision = |precision: &f64| -2.0 * shape * step - rate * precision * (shrunk - 1.0);
    forest.precisions.iter().map(of_precision).sum::<f64>()
        + forest
            .additives
            .iter()
            .map(|part| additive::log_stretch_ratio(problem, part, step))
            .sum::<f64>()
}
