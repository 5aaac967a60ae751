//! One chain and its sweep.

use super::backfit::Backfit;
use super::likelihood::Working;
use super::moves::{Move, Proposal};
use super::routing::Routing;
use super::split_probabilities::SplitProbabilities;
use super::{Problem, State};
use crate::error::Result;
use crate::kernels::{BLOCK, Precision};
use crate::leaf::{CoefficientSquares, Shrinkage};
use crate::posterior::TraceRow;
use crate::settings::{LeafPrior, SplitPrior, Splits};
use crate::workers::Workers;

/// Every cache is rebuilt from the state once in this many sweeps. That stops rounding errors
/// from building up, and a chain started from such a state repeats the same bits.
pub const REBUILD_EVERY: u64 = 128;

/// Early in the burn-in, a soft tree may not grow past both of these.
const EARLY_SOFT_LEAVES: usize = 6;
const EARLY_SOFT_COEFFICIENTS: usize = 36;

pub struct Chain<'a, R> {
    pub(super) problem: &'a Problem,
    workers: &'a Workers,
    pub state: State,
    /// One per forest.
    pub(super) working: Vec<Working>,
    pub(super) backfit: Backfit<'a, R>,
    pub(super) proposal: Proposal,
    pub(super) split_probabilities: SplitProbabilities,
}

impl<'a, R: Routing<'a>> Chain<'a, R> {
    /// `state` must be one at which the caches are rebuilt.
    pub fn new(problem: &'a Problem, state: State, workers: &'a Workers) -> Self {
        Self {
            problem,
            workers,
            working: vec![Working::zeros(&problem.data); problem.link.n_outputs()],
            backfit: Backfit::new(problem, state.trees.len()),
            proposal: Proposal::default(),
            split_probabilities: SplitProbabilities::default(),
            state,
        }
    }

    pub fn sweep(&mut self) -> Result<()> {
        self.maintain_caches()?;
        self.draw_latents();
        self.draw_split_probabilities();
        self.update_trees(|_| ())?;
        let squares = CoefficientSquares::of(&self.state.trees, &self.problem.settings.regressors);
        self.draw_variance(&squares);
        self.draw_precisions(&squares);
        self.state.sweeps += 1;
        Ok(())
    }

    pub(super) fn draw_latents(&mut self) {
        self.problem.likelihood.draw_latents(&mut self.working, &mut self.state.random);
    }

    /// The first half of the burn-in, when the chain need not target the posterior yet.
    fn is_early(&self) -> bool {
        self.state.sweeps < self.problem.settings.n_burn / 2
    }

    pub(super) fn draw_split_probabilities(&mut self) {
        // Early trees are poor evidence, and a sparse s would lock their columns in.
        let is_early = self.is_early();
        let (state, settings) = (&mut self.state, &self.problem.settings);
        let n_splittable = self.problem.splittable.len();
        if is_early || n_splittable == 0 || matches!(settings.split_prior, SplitPrior::Uniform) {
            return;
        }
        let counts = &mut self.split_probabilities.counts;
        counts.recount(&state.trees, self.problem.data.features.len());
        if matches!(settings.split_prior, SplitPrior::Learned) {
            state.concentration =
                counts.step_concentration(state.concentration, n_splittable, &mut state.random);
        }
        self.split_probabilities.draw(state.concentration, n_splittable, &mut state.random);
    }

    /// `review` sees each proposal first; the tests use it to plant errors.
    pub(super) fn update_trees(&mut self, review: impl Fn(&mut Proposal)) -> Result<()> {
        let (problem, prior) = (self.problem, self.shrinkage());
        let n_trees = problem.settings.n_trees;
        for forest in 0..self.working.len() {
            for slot in forest * n_trees..(forest + 1) * n_trees {
                self.workers.check()?;
                let State { trees, random, .. } = &mut self.state;
                let is_possible = self.proposal.draw_move(
                    &trees[slot],
                    problem,
                    &mut self.split_probabilities,
                    random,
                );
                review(&mut self.proposal);
                self.update_tree(forest, slot, is_possible && !self.grows_too_soon(), &prior);

                if let Splits::Soft { mean_bandwidth, update_every } = problem.settings.splits
                    && (self.state.sweeps + slot as u64).is_multiple_of(update_every)
                {
                    self.proposal.draw_bandwidth(
                        &self.state.trees[slot],
                        mean_bandwidth,
                        &mut self.state.random,
                    );
                    review(&mut self.proposal);
                    self.update_tree(forest, slot, true, &prior);
                }
            }
            self.backfit.settle(&self.state.trees, &mut self.working[forest].residual);
        }
        Ok(())
    }

    /// While residuals are large almost any split is accepted, and one or two trees would take
    /// most of the signal. A soft tree costs the square of its size, so even ones are cheaper.
    fn grows_too_soon(&self) -> bool {
        let Proposal { kind, candidate, .. } = &self.proposal;
        R::OVERLAPPING
            && self.is_early()
            && *kind == Move::Grow
            && candidate.tree.n_leaves() > EARLY_SOFT_LEAVES
            && candidate.width() > EARLY_SOFT_COEFFICIENTS
    }

    fn update_tree(&mut self, forest: usize, slot: usize, has_candidate: bool, prior: &Shrinkage) {
        let State { trees, random, moves, sweeps, .. } = &mut self.state;
        let proposal = has_candidate.then_some(&mut self.proposal);
        let is_accepted = self.backfit.update(
            trees,
            slot,
            proposal,
            &mut self.working[forest].residual,
            prior,
            random,
        );
        if *sweeps >= self.problem.settings.n_burn {
            let [proposed, accepted] = &mut moves[self.proposal.kind as usize];
            *proposed += 1;
            *accepted += u64::from(is_accepted);
        }
    }

    pub(super) fn draw_variance(&mut self, squares: &CoefficientSquares) {
        // σ² scales the prior of the coefficients, so they are evidence about it too.
        let (count, penalty) = match self.problem.settings.leaf_prior {
            LeafPrior::Bart { .. } => (0, 0.0),
            _ => (squares.count(), squares.penalty(self.state.precisions)),
        };
        self.state.variance = self.problem.likelihood.draw_variance(
            &self.working,
            count,
            penalty,
            &mut self.state.random,
        );
    }

    pub(super) fn draw_precisions(&mut self, squares: &CoefficientSquares) {
        if let LeafPrior::Learned { shape, rate } = self.problem.settings.leaf_prior {
            self.state.precisions =
                squares.draw_precisions(shape, rate, self.state.variance, &mut self.state.random);
        }
    }

    pub(super) fn shrinkage(&self) -> Shrinkage {
        let (settings, variance) = (&self.problem.settings, self.state.variance);
        let precisions = match settings.leaf_prior {
            LeafPrior::Bart { k } => {
                let forest_deviation = self.problem.likelihood.half_range() / k;
                [variance * settings.n_trees as f64 / (forest_deviation * forest_deviation); 2]
            }
            _ => self.state.precisions,
        };
        Shrinkage { variance, precisions }
    }

    pub(super) fn maintain_caches(&mut self) -> Result<()> {
        let needed = self.precision_needed();
        let falls_short =
            (self.backfit.precision, needed) == (Precision::Single, Precision::Double);
        if falls_short || self.state.sweeps.is_multiple_of(REBUILD_EVERY) {
            self.backfit.precision = needed;
            self.problem.likelihood.reset(&mut self.working);
            for slot in 0..self.state.trees.len() {
                self.workers.check()?;
                let residual = &mut self.working[slot / self.problem.settings.n_trees].residual;
                self.backfit.rebuild(&self.state.trees, slot, residual);
            }
        }
        Ok(())
    }

    /// An error in a sum is divided by σ² in the acceptance ratio, and competes with τ on the
    /// diagonal of nearly collinear leaves. Nearly noise-free data makes both tiny.
    fn precision_needed(&self) -> Precision {
        let n_rows = self.problem.data.n_rows as f64;
        let worst_rounding = 5e-8 * (n_rows * n_rows.min(BLOCK as f64)).sqrt();
        let Shrinkage { variance, precisions } = self.shrinkage();
        let smallest = variance.min(precisions[0]).min(precisions[1]);
        if worst_rounding < 0.1 * smallest { Precision::Single } else { Precision::Double }
    }

    pub fn trace_row(&self) -> TraceRow {
        let Shrinkage { variance, precisions } = self.shrinkage();
        let CoefficientSquares { counts, .. } =
            CoefficientSquares::of(&self.state.trees, &self.problem.settings.regressors);
        TraceRow {
            sigma: variance.sqrt(),
            log_likelihood: self.problem.likelihood.log_likelihood(&self.working, variance),
            precisions,
            n_leaves: counts[0] as u64,
            n_coefficients: (counts[0] + counts[1]) as u64,
        }
    }
}
