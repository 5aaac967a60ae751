//! Draws how much a forest's leaves are shrunk.

use super::mutation::term;
use super::noise_prior;
use super::phase::Phase;
use crate::data::Feature;
use crate::leaf::CoefficientSquares;
use crate::math::Random;
use crate::model::ForestState;
use crate::settings::{ForestSettings, LeafPrior, Role};

/// In a smooth start, τ₀ begins at this multiple of τ₁.
const EARLY_JUMP_PRECISION: f64 = 10.0;

pub fn initial_precisions(settings: &ForestSettings) -> [f64; 2] {
    let n_trees = settings.n_trees as f64;
    match settings.role {
        Role::Noise => [noise_prior::typical_shape(settings.n_trees), 1.0],
        _ if settings.leaf_prior.starts_smooth() => [EARLY_JUMP_PRECISION * n_trees, n_trees],
        _ => [n_trees; 2],
    }
}

pub fn draw_precisions(
    settings: &ForestSettings,
    state: &mut ForestState,
    squares: &CoefficientSquares,
    variance: f64,
    phase: Phase,
    random: &mut Random,
) {
    if settings.role == Role::Noise {
        state.precisions[0] = noise_prior::step_shape(&state.trees, state.precisions[0], random);
    }
    if let LeafPrior::Learned { shape, rate } | LeafPrior::Adaptive { shape, rate, .. } =
        settings.leaf_prior
    {
        let [intercepts, slopes] = squares.draw_precisions(shape, rate, variance, random);
        let waits = settings.leaf_prior.starts_smooth() && phase.keeps_jumps_small();
        state.precisions = [if waits { state.precisions[0] } else { intercepts }, slopes];
    }
}

pub fn draw_tree_scales(
    settings: &ForestSettings,
    features: &[Feature],
    state: &mut ForestState,
    variance: f64,
    random: &mut Random,
) {
    if let LeafPrior::Adaptive { tree_shape, .. } = settings.leaf_prior {
        for (member, scale) in state.trees.iter().zip(&mut state.tree_scales) {
            let own =
                CoefficientSquares::of(std::slice::from_ref(member), &[1.0], settings, features);
            let evidence = term("tree scale", 0.5 * own.penalty(state.precisions) / variance);
            let draw =
                random.gamma(tree_shape + 0.5 * own.count() as f64) / (tree_shape + evidence);
            *scale = draw.clamp(1e-12, f64::INFINITY);
        }
    }
}
