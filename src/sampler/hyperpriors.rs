//! Draws how much a forest's leaves are shrunk.

use super::mutation::term;
use super::noise_prior;
use crate::leaf::CoefficientSquares;
use crate::math::Random;
use crate::model::ForestState;
use crate::settings::{ForestSettings, LeafPrior, Role};

pub fn draw(
    settings: &ForestSettings,
    state: &mut ForestState,
    squares: &CoefficientSquares,
    variance: f64,
    random: &mut Random,
) {
    if settings.role == Role::Noise {
        state.precisions[0] = noise_prior::step_shape(&state.trees, state.precisions[0], random);
    }
    if let LeafPrior::Learned { shape, rate } | LeafPrior::Adaptive { shape, rate, .. } =
        settings.leaf_prior
    {
        state.precisions = squares.draw_precisions(shape, rate, variance, random);
    }
    if let LeafPrior::Adaptive { tree_shape, .. } = settings.leaf_prior {
        for (member, scale) in state.trees.iter().zip(&mut state.tree_scales) {
            let own =
                CoefficientSquares::of(std::slice::from_ref(member), &[1.0], &settings.regressors);
            let evidence = term("tree scale", 0.5 * own.penalty(state.precisions) / variance);
            let draw =
                random.gamma(tree_shape + 0.5 * own.count() as f64) / (tree_shape + evidence);
            *scale = draw.clamp(1e-12, f64::INFINITY);
        }
    }
}
