//! A forest's settings, worked out for one table.

use std::ops::Range;

use super::{additive_prior, hyperpriors};
use crate::data::Feature;
use crate::error::{Result, require};
use crate::model::ForestState;
use crate::settings::{Constraint, ForestSettings, Regressors, Role, SplitPrior, Splits};
use crate::tree::{MAX_LEAVES, ModelTree, TreePrior};

/// A soft tree's joint system grows with the square of its leaves.
const MAX_SOFT_LEAVES: usize = 64;

pub struct ForestPrior {
    pub settings: ForestSettings,
    pub outputs: Range<usize>,
    pub trees: TreePrior,
    /// The columns that have a rule to offer, in increasing order.
    pub splittable: Vec<u32>,
    /// Those whose columns vary.
    pub constraints: Vec<Constraint>,
    /// Of the chances of proposing those moves.
    pub log_prune_over_grow: f64,
}

impl ForestPrior {
    pub fn new(
        settings: ForestSettings,
        outputs: Range<usize>,
        features: &[Feature],
    ) -> Result<Self> {
        let listed = match &settings.regressors {
            Regressors::Listed(columns) => Some(columns),
            _ => None,
        };
        let mut named =
            listed.into_iter().chain(&settings.columns).chain(&settings.additive).flatten();
        require(named.all(|&column| (column as usize) < features.len()), "no such column")?;
        let is_category =
            |column: u32| features.get(column as usize).is_some_and(|of| of.numeric().is_none());
        let is_number =
            |column: u32| features.get(column as usize).and_then(Feature::numeric).is_some();
        require(
            settings.constraints.iter().all(|held| is_number(held.column)),
            "only a number can be constrained",
        )?;
        require(
            settings
                .groups
                .iter()
                .all(|of| is_category(of.column) && of.slopes.iter().copied().all(is_number)),
            "a group is a category, and its slopes are on numbers",
        )?;
        require(settings.n_trees > 0, "a forest has no trees")?;
        let is_soft = matches!(settings.splits, Splits::Soft { .. });
        require(
            settings.role != Role::Noise
                || !is_soft
                    && listed.is_some_and(Vec::is_empty)
                    && settings.additive.iter().flatten().copied().all(is_category),
            "the noise takes hard trees with constant leaves",
        )?;
        require(
            settings.role != Role::Noise || settings.moves_per_visit.get() == 1,
            "the noise's trees take one move at a time",
        )?;
        require(!is_soft || !settings.leaf_prior.is_joined(), "soft trees have no jumps to join")?;
        require(
            settings.interactions.is_none() || listed.is_none_or(Vec::is_empty),
            "listed slopes would break the limit on interactions",
        )?;
        let is_allowed = |column: &u32| {
            features[*column as usize].is_splittable()
                && settings
                    .columns
                    .as_ref()
                    .is_none_or(|allowed| allowed.binary_search(column).is_ok())
        };
        let max_leaves = if is_soft { MAX_SOFT_LEAVES } else { MAX_LEAVES };
        let has_cuts = |held: &Constraint| features[held.column as usize].is_regressor();
        Ok(Self {
            constraints: settings.constraints.iter().copied().filter(has_cuts).collect(),
            trees: TreePrior::new(settings.alpha, settings.beta, max_leaves),
            splittable: (0..features.len() as u32).filter(is_allowed).collect(),
            log_prune_over_grow: libm::log(
                settings.move_probabilities[1] / settings.move_probabilities[0],
            ),
            outputs,
            settings,
        })
    }

    /// Whether these columns may act together. A tree or a ramp that joins any others is outside
    /// the prior's support.
    #[inline]
    pub fn allows(&self, columns: impl Iterator<Item = u32>) -> bool {
        self.settings.interactions.as_ref().is_none_or(|limit| limit.allows(columns))
    }

    /// Whether σ² is the variance of the forest's response, and so scales its coefficients' prior.
    pub fn shares_variance(&self) -> bool {
        self.settings.role == Role::Mean || self.settings.role.is_effect()
    }

    /// Stumps that predict zero.
    pub fn initial_state(&self, features: &[Feature]) -> ForestState {
        let settings = &self.settings;
        let mut stump = ModelTree::default();
        if let Splits::Soft { mean_bandwidth, .. } = settings.splits {
            stump.bandwidth = mean_bandwidth;
        }
        settings.regressors.columns(&stump.tree, features, &mut stump.columns);
        stump.coefficients = vec![0.0; stump.width()];
        let n_slots = self.outputs.len() * settings.n_trees;
        ForestState {
            trees: vec![stump; n_slots],
            tree_scales: vec![1.0; n_slots],
            precisions: hyperpriors::initial_precisions(settings),
            concentration: match settings.split_prior {
                SplitPrior::Dirichlet(concentration) => concentration,
                SplitPrior::Uniform | SplitPrior::Learned => 1.0,
            },
            additives: vec![additive_prior::initial(settings, features); self.outputs.len()],
        }
    }

    /// Whether a chain with this prior could have reached `state`.
    pub fn supports(&self, state: &ForestState, features: &[Feature]) -> bool {
        let layout = |state: &ForestState| {
            let terms = state.additives.iter().flat_map(|additive| additive.terms());
            let sizes: Vec<_> =
                terms.map(|(of, times, values)| (of, times, values.len())).collect();
            let ramps: Vec<_> = state.additives.iter().map(|part| part.ramps.len()).collect();
            let groups: Vec<_> = state.additives.iter().map(|part| part.groups.len()).collect();
            (state.trees.len(), ramps, sizes, groups)
        };
        let is_possible = |member: &ModelTree| {
            let mut columns = Vec::new();
            self.settings.regressors.columns(&member.tree, features, &mut columns);
            columns == member.columns
                && member.tree.splits().all(|split| self.splittable.contains(&split.rule.column))
                && self.trees.log_density(&member.tree, features).is_finite()
        };
        layout(state) == layout(&self.initial_state(features))
            && state.trees.iter().all(is_possible)
    }
}
