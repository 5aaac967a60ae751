//! One forest's share of a sweep.

use std::ops::Range;

use super::groups::Layout;
use super::hard::HardTrees;
use super::hard::noise_trees::NoiseTrees;
use super::likelihood::REWEIGH_EVERY;
use super::moves::{Move, Proposal};
use super::phase::Phase;
use super::prior::ForestPrior;
use super::soft::SoftTrees;
use super::split_probabilities::SplitProbabilities;
use super::tree_sampler::TreeSampler;
use super::working::Working;
use super::{Problem, additive, noise_levels};
use crate::error::Result;
use crate::kernels::Precision;
use crate::leaf::Shrinkage;
use crate::math::Random;
use crate::model::{ForestState, MoveCounts};
use crate::settings::{LeafPrior, Role, SplitPrior, Splits};
use crate::workers::Workers;

/// Early in the burn-in, a soft tree may not grow past both of these.
const EARLY_SOFT_LEAVES: usize = 6;
const EARLY_SOFT_COEFFICIENTS: usize = 36;

/// What the updates of one sweep share.
pub struct Sweep<'s> {
    pub phase: Phase,
    /// σ².
    pub variance: f64,
    pub moves: &'s mut MoveCounts,
    pub random: &'s mut Random,
    pub workers: &'s Workers,
    /// If set, a tree may use only the columns that are constant within these groups.
    pub between: Option<&'s Layout>,
}

/// A `slot` is a tree's position in the forest's state.
pub struct Forest<'a> {
    problem: &'a Problem,
    pub prior: &'a ForestPrior,
    pub trees: Box<dyn TreeSampler + 'a>,
    proposal: Proposal,
    precision: Precision,
    split_probabilities: SplitProbabilities,
    /// By the conditions of its ramps. Only a chain that refines a regrown one has any.
    pub favoured: Vec<u32>,
}

impl<'a> Forest<'a> {
    pub fn new(problem: &'a Problem, prior: &'a ForestPrior) -> Self {
        let (settings, n_slots) = (&prior.settings, prior.outputs.len() * prior.settings.n_trees);
        let trees: Box<dyn TreeSampler> = match settings.splits {
            Splits::Hard { min_samples_leaf } if settings.role == Role::Noise => {
                Box::new(NoiseTrees::new(problem, n_slots, min_samples_leaf))
            }
            Splits::Hard { min_samples_leaf } => {
                Box::new(HardTrees::new(problem, settings, n_slots, min_samples_leaf))
            }
            Splits::Soft { .. } => Box::new(SoftTrees::new(problem, &settings.regressors, n_slots)),
        };
        let (proposal, split_probabilities, favoured) = Default::default();
        Self {
            problem,
            prior,
            trees,
            proposal,
            precision: Precision::Single,
            split_probabilities,
            favoured,
        }
    }

    pub fn slots(&self, output: usize) -> Range<usize> {
        let (index, n_trees) = (output - self.prior.outputs.start, self.prior.settings.n_trees);
        index * n_trees..(index + 1) * n_trees
    }

    /// The noise's trees change every weight, so they move only just before others change too.
    /// They also wait for the mean, or they would explain its early misfit as noise for good.
    pub fn is_due(&self, phase: Phase) -> bool {
        self.prior.settings.role != Role::Noise
            || !phase.is_early() && (phase.sweep + 1).is_multiple_of(REWEIGH_EVERY)
    }

    /// Of the forest's response, given σ².
    pub fn variance(&self, shared: f64) -> f64 {
        if self.prior.shares_variance() { shared } else { 1.0 }
    }

    pub fn shrinkage(&self, state: &ForestState, variance: f64, scale: f64) -> Shrinkage {
        let (settings, variance) = (&self.prior.settings, self.variance(variance));
        let precisions = match settings.leaf_prior {
            LeafPrior::Bart { k } => {
                let deviation = self.problem.variance_prior.half_range(settings.role) / k;
                [variance * settings.n_trees as f64 / (deviation * deviation); 2]
            }
            _ => state.precisions.map(|precision| precision * scale),
        };
        let rounding = if self.precision == Precision::Single { 1e-6 } else { 1e-13 };
        Shrinkage { variance, precisions, rounding }
    }

    /// Takes one output's whole fit out of a fresh `working`.
    pub fn rebuild(
        &mut self,
        state: &ForestState,
        output: usize,
        working: &mut Working,
        precision: Precision,
        workers: &Workers,
    ) -> Result<()> {
        self.precision = precision;
        for slot in self.slots(output) {
            workers.check()?;
            self.trees.rebuild(&state.trees, slot, working, precision);
        }
        let part = &state.additives[output - self.prior.outputs.start];
        if self.prior.settings.role != Role::Noise {
            additive::subtract(self.problem, part, working);
            return Ok(());
        }
        for effect in &part.effects {
            noise_levels::apply(&self.problem.data, effect.column, &effect.values, working);
        }
        Ok(())
    }

    pub fn draw_split_probabilities(
        &mut self,
        state: &mut ForestState,
        phase: Phase,
        random: &mut Random,
    ) {
        let (prior, n_splittable) = (self.prior.settings.split_prior, self.prior.splittable.len());
        // Early trees are poor evidence, and a sparse s would lock their columns in.
        if phase.is_early() || n_splittable == 0 || matches!(prior, SplitPrior::Uniform) {
            return;
        }
        let counts = &mut self.split_probabilities.counts;
        counts.recount(&state.trees, self.problem.data.features.len());
        if matches!(prior, SplitPrior::Learned) {
            state.concentration =
                counts.step_concentration(state.concentration, n_splittable, random);
        }
        self.split_probabilities.draw(state.concentration, n_splittable, random);
    }

    pub fn update_additive(
        &self,
        state: &mut ForestState,
        output: usize,
        working: &mut Working,
        variance: f64,
        phase: Phase,
        random: &mut Random,
    ) {
        let part = &mut state.additives[output - self.prior.outputs.start];
        let (problem, prior, variance) = (self.problem, self.prior, self.variance(variance));
        if prior.settings.role == Role::Noise {
            return noise_levels::draw(&problem.data, part, working, random);
        }
        let favoured = &self.favoured;
        additive::Update { problem, prior, favoured, working, variance, random }.due(part, phase);
    }

    /// The trees of `output` whose turn it is.
    pub fn due_slots(&self, output: usize, phase: Phase) -> impl Iterator<Item = usize> + use<> {
        let period = self.prior.settings.moves_per_visit.get();
        self.slots(output).skip((phase.sweep % period as u64) as usize).step_by(period)
    }

    /// Visits the trees of `output` whose turn it is.
    pub fn update_trees(
        &mut self,
        state: &mut ForestState,
        output: usize,
        working: &mut Working,
        sweep: &mut Sweep<'_>,
    ) -> Result<()> {
        for slot in self.due_slots(output, sweep.phase) {
            sweep.workers.check()?;
            self.visit_tree(state, slot, working, sweep);
        }
        self.trees.settle(&state.trees, working);
        Ok(())
    }

    /// Updates the effects and the trees that are constant within the groups of `sweep.between`.
    pub fn update_between_groups(
        &mut self,
        state: &mut ForestState,
        output: usize,
        working: &mut Working,
        sweep: &mut Sweep<'_>,
    ) {
        let Some(layout) = sweep.between else { return };
        let part = &mut state.additives[output - self.prior.outputs.start];
        let (problem, prior, variance) = (self.problem, self.prior, self.variance(sweep.variance));
        additive::Update { problem, prior, favoured: &[], working, variance, random: sweep.random }
            .shared_effects(part, layout);
        if prior.splittable.iter().any(|&column| layout.is_open_to_trees(column)) {
            for slot in self.slots(output) {
                if layout.allows(&state.trees[slot]) {
                    self.visit_tree(state, slot, working, sweep);
                }
            }
            self.trees.settle(&state.trees, working);
        }
    }

    /// Some moves, for a soft tree now and then a step of its bandwidth, and the coefficients' draw.
    pub fn visit_tree(
        &mut self,
        state: &mut ForestState,
        slot: usize,
        working: &mut Working,
        sweep: &mut Sweep<'_>,
    ) {
        let prior = &self.shrinkage(state, sweep.variance, state.tree_scales[slot]);
        let (trees, phase, between) = (&mut state.trees, sweep.phase, sweep.between);
        let random = &mut *sweep.random;
        let (features, settings) = (&self.problem.data.features, &self.prior.settings);
        let is_counted =
            !phase.is_burning_in() && settings.role != Role::Noise && between.is_none();
        let mut count = |kind: Move, is_accepted: bool| {
            let [proposed, accepted] = &mut sweep.moves[kind as usize];
            *proposed += u64::from(is_counted);
            *accepted += u64::from(is_counted && is_accepted);
        };
        // The other priors are the paper's, and keep its sampler.
        let may_search =
            matches!(settings.leaf_prior, LeafPrior::Adaptive { .. }) && phase.may_search();
        for index in 0..settings.moves_per_visit.get() as u64 {
            let columns = &mut self.split_probabilities;
            let is_possible =
                self.proposal.draw_move(&trees[slot], self.prior, features, columns, random)
                    && !(phase.is_early() && self.makes_a_large_soft_tree())
                    && between.is_none_or(|layout| layout.allows(&self.proposal.candidate));
            let kind = self.proposal.kind;
            if is_possible && kind == Move::Grow && may_search {
                // The search reads the residual of the tree as it now stands.
                if index > 0 {
                    self.trees.draw(&mut trees[slot], prior, random);
                }
                self.trees.search(trees, slot, &mut self.proposal, working, prior, random);
            }
            let proposal = is_possible.then_some(&mut self.proposal);
            count(kind, self.trees.step(trees, slot, proposal, working, prior, random));

            if let Splits::Soft { mean_bandwidth, update_every } = settings.splits
                && (phase.sweep + index + slot as u64).is_multiple_of(update_every)
            {
                self.proposal.draw_bandwidth(&trees[slot], mean_bandwidth, random);
                let proposal = Some(&mut self.proposal);
                count(
                    Move::Bandwidth,
                    self.trees.step(trees, slot, proposal, working, prior, random),
                );
            }
        }
        self.trees.draw(&mut trees[slot], prior, random);
    }

    /// While residuals are large almost any split is accepted, and one or two trees would take
    /// most of the signal. A soft tree costs the square of its size, so even ones are cheaper.
    fn makes_a_large_soft_tree(&self) -> bool {
        let Proposal { kind, candidate, .. } = &self.proposal;
        candidate.bandwidth > 0.0
            && *kind == Move::Grow
            && candidate.tree.n_leaves() > EARLY_SOFT_LEAVES
            && candidate.width() > EARLY_SOFT_COEFFICIENTS
    }
}
