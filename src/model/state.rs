//! All that a chain carries from one sweep to the next, apart from caches.

use super::Link;
use super::drift::N_PARAMETERS;
use crate::data::Feature;
use crate::math::Random;
use crate::settings::Grouping;
use crate::tree::{ModelTree, Ramp};

/// `[proposed, accepted]` since the burn-in, for grow, prune, change, swap, nudge and bandwidth.
pub type MoveCounts = [[u64; 2]; 6];

/// Apart from any drift, it holds nothing per row: residuals are recomputed, and latent variables and split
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
    pub groups: Vec<Group>,
    /// One for each term. A saved state has none, so a chain that drifts cannot be continued.
    pub drifts: Vec<DriftState>,
}

/// One term of the drift. `sampler::drift::prior` says how its parts make a level's parameters.
#[derive(Clone, Debug, PartialEq)]
pub struct DriftState {
    /// The logarithms of a typical level's parameters.
    pub pooled: [f64; N_PARAMETERS],
    /// By level: what it adds to each of those, and then to all the variances.
    pub own: Vec<[f64; N_PARAMETERS + 1]>,
    /// The prior variance of that last.
    pub scale_variance: f64,
    /// By knot.
    pub values: Vec<f32>,
    /// By knot of a trend, the factors on the variances of the innovations that lead to it: the
    /// Student ones of the deviation and of the walk, and that of any jumps.
    pub factors: Vec<[f32; 3]>,
    /// The knot and the factor of each jump that is present.
    pub jumps: Vec<Option<(usize, f32)>>,
    /// By edge.
    pub states: Vec<[f32; 3]>,
    /// Whether the parameters are drawn. Early in the burn-in they are set.
    pub is_free: bool,
}

/// The effects of the levels of one grouping column.
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    pub grouping: Grouping,
    /// By term, and then as [`Feature::effect`] numbers the levels.
    pub values: Vec<Vec<f32>>,
    /// Of a level's terms under their prior, row after row.
    pub covariance: Vec<f64>,
}

impl Group {
    /// Multiplies one term's effects, and their standard deviation.
    pub fn stretch(&mut self, term: usize, factor: f64) {
        let n_terms = self.values.len();
        self.values[term].iter_mut().for_each(|value| *value *= factor as f32);
        for other in 0..n_terms {
            self.covariance[term * n_terms + other] *= factor;
            self.covariance[other * n_terms + term] *= factor;
        }
    }

    fn is_valid(&self, features: &[Feature]) -> bool {
        let (feature, n_terms) = (|column| features.get(column as usize), self.grouping.n_terms());
        let n_levels = feature(self.grouping.column).map_or(0, Feature::n_effects);
        let is_whole = |own: &Vec<f32>| own.len() == n_levels && own.iter().all(|x| x.is_finite());
        n_levels > 1
            && self.grouping.slopes.iter().all(|&of| feature(of).is_some_and(Feature::is_regressor))
            && (self.values.len(), self.covariance.len()) == (n_terms, n_terms * n_terms)
            && self.values.iter().all(is_whole)
    }
}

impl Additive {
    /// Each effect and then each term of each group: its column, the regressor that multiplies it,
    /// and its values.
    pub fn terms(&self) -> impl Iterator<Item = (Option<u32>, Option<u32>, &[f32])> {
        let of_groups = self.groups.iter().flat_map(|Group { grouping, values, .. }| {
            let terms = grouping.terms().zip(values);
            terms.map(|(times, values)| (Some(grouping.column), times, values.as_slice()))
        });
        self.effects.iter().map(|of| (of.column, None, of.values.as_slice())).chain(of_groups)
    }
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

    /// Those of every output's groups, one after another.
    pub fn covariances(&self) -> impl Iterator<Item = f64> {
        let groups = self.outputs().flat_map(|(_, additive)| &additive.groups);
        groups.flat_map(|group| group.covariance.iter().copied())
    }

    /// Whether every variance and precision is still a positive number.
    pub fn is_finite(&self) -> bool {
        let is_positive = |value: &f64| value.is_finite() && *value > 0.0;
        let of_additive = |additive: &Additive| {
            is_positive(&additive.slope_variance)
                && is_positive(&additive.ramp_variance)
                && additive.effects.iter().all(|effect| is_positive(&effect.variance))
                && additive.groups.iter().flat_map(|of| &of.covariance).all(|x| x.is_finite())
                && additive.drifts.iter().all(|of| is_positive(&of.scale_variance))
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
            let mut groups = forest.additives.iter().flat_map(|additive| &additive.groups);
            !forest.trees.is_empty()
                && groups.all(|group| group.is_valid(features))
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
