//! All that a chain carries from one sweep to the next, apart from caches.

use super::Link;
use crate::data::Feature;
use crate::math::Random;
use crate::tree::{ModelTree, Ramp};

/// `[proposed, accepted]` since the burn-in, for grow, prune, change, swap, nudge and bandwidth.
pub type MoveCounts = [[u64; 2]; 6];

/// Holds nothing per row: residuals are recomputed, and latent variables and split
/// probabilities are drawn afresh before they are used.
#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub sweeps: u64,
    pub random: Random,
    pub forests: Vec<ForestState>,
    pub variance: f64,
    /// The family's own; see [`Link`].
    pub parameters: Vec<f64>,
    pub moves: MoveCounts,
}

/// The outputs that share a prior: one, or one for each of three or more classes.
#[derive(Clone, Debug, PartialEq)]
pub struct ForestState {
    /// One output after another.
    pub trees: Vec<ModelTree>,
    /// Each tree's factor on the precisions.
    pub tree_scales: Vec<f64>,
    /// τ₀ and τ₁. For the noise, the first is the shape of the leaves' prior.
    pub precisions: [f64; 2],
    pub concentration: f64,
    /// One for each output.
    pub additives: Vec<Additive>,
}

/// The part of an output that is not trees. It may be empty.
#[derive(Clone, Debug, PartialEq)]
pub struct Additive {
    pub effects: Vec<Effect>,
    /// Multiplies the variance of every slope.
    pub slope_variance: f64,
    /// A slot for each ramp that a constrained forest may have.
    pub ramps: Vec<Option<Ramp>>,
    /// Of their heights, under their prior.
    pub ramp_variance: f64,
}

/// An intercept, a column's slope, or an intercept for each level of a column.
#[derive(Clone, Debug, PartialEq)]
pub struct Effect {
    pub column: Option<u32>,
    pub values: Vec<f32>,
    /// Of the values, under their prior.
    pub variance: f64,
}

impl State {
    /// Each output's trees and additive part.
    pub fn outputs(&self) -> impl Iterator<Item = (&[ModelTree], &Additive)> {
        self.forests.iter().flat_map(|forest| {
            forest.trees.chunks(forest.trees.len() / forest.additives.len()).zip(&forest.additives)
        })
    }

    /// Whether every variance and precision is still a positive number.
    pub fn is_finite(&self) -> bool {
        let is_positive = |value: &f64| value.is_finite() && *value > 0.0;
        let of_additive = |additive: &Additive| {
            is_positive(&additive.slope_variance)
                && is_positive(&additive.ramp_variance)
                && additive.effects.iter().all(|effect| is_positive(&effect.variance))
        };
        is_positive(&self.variance)
            && self.forests.iter().all(|forest| {
                forest.precisions.iter().chain(&forest.tree_scales).all(is_positive)
                    && is_positive(&forest.concentration)
                    && forest.additives.iter().all(of_additive)
            })
    }

    pub(super) fn is_valid(&self, features: &[Feature], link: &Link) -> bool {
        let is_whole = |forest: &ForestState| {
            let effects = || forest.additives.iter().flat_map(|additive| &additive.effects);
            let mut ramps = forest.additives.iter().flat_map(|additive| &additive.ramps).flatten();
            !forest.trees.is_empty()
                && ramps.all(|ramp| ramp.is_valid(features))
                && forest.trees.len().is_multiple_of(forest.additives.len())
                && forest.tree_scales.len() == forest.trees.len()
                && forest.trees.iter().all(|tree| tree.is_valid(features) && tree.sets().len() == 1)
                && effects().all(|effect| effect.values.iter().all(|value| value.is_finite()))
        };
        self.is_finite()
            && link.suits(&self.parameters)
            && self
                .moves
                .iter()
                .all(|&[proposed, accepted]| accepted <= proposed && proposed < 1 << 62)
            && self.forests.iter().all(is_whole)
    }
}
