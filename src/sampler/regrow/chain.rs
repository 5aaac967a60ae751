//! One chain of the approximate sampler, and its sweep.

use super::forest::RegrownForest;
use crate::data::Feature;
use crate::error::Result;
use crate::kernels::Precision;
use crate::leaf::CoefficientSquares;
use crate::math::Random;
use crate::model::{Additive, ChainRecord, ForestState, MoveCounts, State, TraceRow};
use crate::sampler::additive::Update;
use crate::sampler::chain::{Chain, REBUILD_EVERY};
use crate::sampler::forest::{Forest, Sweep};
use crate::sampler::likelihood::{Likelihood, Step};
use crate::sampler::phase::{Phase, Stage};
use crate::sampler::working::Working;
use crate::sampler::{Problem, groups, noise_levels, noise_prior};
use crate::settings::{Regressors, Regrowing, Role, Settings};
use crate::tree::ModelTree;
use crate::workers::Workers;

/// Latents move a fit only a little at a time, so a sweep redraws them many times.
const TREES_PER_LATENT_DRAW: usize = 3;
/// Behind a link, groups that differ widely take this many Newton steps to reach their effects.
const FIRST_GROUP_ROUNDS: usize = 16;
/// The updates of the drift that end each sweep, during the burn-in and after it. Without
/// groups they cost little, and are twice as many.
const DRIFT_ROUNDS: [usize; 2] = [12, 3];
/// Moves that each of the noise's trees makes in a sweep.
const NOISE_ROUNDS: usize = 16;
/// The additive slopes start with at most this prior variance between them. Thousands of them
/// would otherwise fit the noise, and a few sweeps are too few to shrink them again.
const FIRST_SLOPES_VARIANCE: f64 = 0.05;

pub struct RegrownChain<'a> {
    problem: &'a Problem,
    likelihood: &'a dyn Likelihood,
    pub state: State,
    /// The first state, from which any draw can be repeated.
    start: State,
    refining_sweeps: u64,
    working: Vec<Working>,
    /// Each with its place among the state's forests.
    forests: Vec<(usize, RegrownForest<'a>)>,
    /// The noise's trees are small, and keep the exact moves.
    noise: Option<(usize, Forest<'a>)>,
}

impl<'a> RegrownChain<'a> {
    /// `state` must be a chain's first.
    pub fn new(
        problem: &'a Problem,
        regrowing: Regrowing,
        mut state: State,
        workers: &Workers,
    ) -> Result<Self> {
        let additives = state.forests.iter_mut().flat_map(|forest| &mut forest.additives);
        for part in additives {
            let most = FIRST_SLOPES_VARIANCE / part.effects.len() as f64;
            part.slope_variance = part.slope_variance.min(most);
        }
        let likelihood = problem.likelihood_for_regrowing();
        let (mut working, mut forests, mut noise) = (Vec::new(), Vec::new(), None);
        likelihood.start(&problem.data, &mut working);
        for (index, prior) in problem.forests.iter().enumerate() {
            if prior.settings.role == Role::Noise {
                let (mut forest, output) = (Forest::new(problem, prior), prior.outputs.start);
                forest.rebuild(
                    &state.forests[index],
                    output,
                    &mut working[output],
                    Precision::Single,
                    workers,
                )?;
                noise = Some((index, forest));
            } else {
                forests.push((index, RegrownForest::new(problem, prior, regrowing)));
            }
        }
        likelihood.after_rebuild(&mut working);
        Ok(Self {
            problem,
            likelihood,
            start: state.clone(),
            state,
            refining_sweeps: regrowing.refining_sweeps,
            working,
            forests,
            noise,
        })
    }

    /// One sweep.
    pub fn step(&mut self, workers: &Workers) -> Result<()> {
        for index in 0..self.forests.len() {
            if self.state.sweeps == 0 {
                self.start_additive_part(index);
            }
            for tree in 0..self.forests[index].1.prior.settings.n_trees {
                workers.check()?;
                if tree % TREES_PER_LATENT_DRAW == 0 {
                    self.draw_latents();
                }
                self.regrow(index, tree);
                self.draw_variance();
            }
            self.free_drift(index);
        }
        // Before then, they would explain the early misfit as noise.
        if self.state.sweeps >= self.problem.settings.n_burn.saturating_add(1) / 3 {
            for _ in 0..NOISE_ROUNDS {
                self.draw_noise_levels();
                self.move_noise_trees(workers)?;
                self.draw_variance();
            }
        }
        self.state.sweeps += 1;
        Ok(())
    }

    fn drifts(&self, index: usize) -> bool {
        self.forests[index].1.prior.settings.role.can_drift()
            && self.problem.timeline.drift.is_some()
    }

    fn start_additive_part(&mut self, index: usize) {
        if self.drifts(index) || !self.forests[index].1.prior.settings.groups.is_empty() {
            for stage in [Stage::Shared, Stage::Stiff] {
                for _ in 0..FIRST_GROUP_ROUNDS / 2 {
                    self.update_additive_part(index, |mut of, part| {
                        of.before_regrowing(part, 0, true)
                    });
                    self.update_drift(index, stage);
                }
            }
        }
    }

    fn draw_latents(&mut self) {
        groups::walk(&self.problem.data, self.likelihood, &mut self.state, &mut self.working);
        let (likelihood, State { variance, parameters, random, .. }) =
            (self.likelihood, &mut self.state);
        if likelihood.linearised().is_none() {
            let step = Step { clock: 0, is_early: true, variance: *variance, parameters, random };
            likelihood.draw_latents(&mut self.working, step);
        }
    }

    fn update_additive_part(&mut self, index: usize, update: impl Fn(Update<'_>, &mut Additive)) {
        self.draw_latents();
        self.visit(index, |forest, state, working, variance, random| {
            forest.update_additive_parts(state, working, variance, random, update);
        });
        self.draw_variance();
    }

    fn free_drift(&mut self, index: usize) {
        let Settings { n_burn, drift, .. } = &self.problem.settings;
        let is_cheap = drift.iter().all(|term| term.group.is_none());
        let n_rounds = DRIFT_ROUNDS[usize::from(self.state.sweeps >= *n_burn)];
        for round in 0..n_rounds * (1 + usize::from(is_cheap)) {
            let is_early = self.state.sweeps == 0 && 2 * round < n_rounds;
            self.update_drift(index, if is_early { Stage::SharedFree } else { Stage::Free });
        }
    }

    /// The groups' noise keeps pace, since it says how closely the drift must follow each.
    fn update_drift(&mut self, index: usize, stage: Stage) {
        if self.drifts(index) {
            self.update_additive_part(index, |mut of, part| of.drift(part, stage));
            self.draw_noise_levels();
        }
    }

    fn draw_noise_levels(&mut self) {
        let Some((place, forest)) = &self.noise else { return };
        let State { forests, variance, random, .. } = &mut self.state;
        let (part, output) = (&mut forests[*place].additives[0], forest.prior.outputs.start);
        if !part.effects.is_empty() {
            self.likelihood.before_output(output, &mut self.working, *variance, random);
            noise_levels::draw(&self.problem.data, part, &mut self.working[output], random);
            self.likelihood.after_output(output, &mut self.working);
        }
    }

    fn regrow(&mut self, index: usize, tree: usize) {
        let is_first_sweep = self.state.sweeps == 0;
        // The drift is still stiff, and the trees must not take a step that came once for a season.
        let is_robust = is_first_sweep && self.drifts(index);
        self.visit(index, |forest, state, working, variance, random| {
            if tree == 0 {
                forest.favour_columns(state, working, variance, random);
            }
            // Constraints need an update before every tree.
            if tree == 0 || !forest.prior.constraints.is_empty() {
                forest.update_additive_parts(state, working, variance, random, |mut of, part| {
                    of.before_regrowing(part, tree, is_first_sweep);
                });
            }
            forest.regrow(tree, state, working, variance, is_robust, random);
        });
    }

    /// Runs `update` on one forest, with its working response up to date.
    fn visit(
        &mut self,
        index: usize,
        update: impl FnOnce(&mut RegrownForest<'a>, &mut ForestState, &mut [Working], f64, &mut Random),
    ) {
        let (likelihood, (place, forest)) = (self.likelihood, &mut self.forests[index]);
        let State { forests, variance, random, .. } = &mut self.state;
        let (state, outputs) = (&mut forests[*place], forest.prior.outputs.clone());
        if likelihood.linearised().is_none() {
            likelihood.before_output(outputs.start, &mut self.working, *variance, random);
        }
        let variance = if forest.prior.shares_variance() { *variance } else { 1.0 };
        update(forest, state, &mut self.working[outputs.clone()], variance, random);
        likelihood.after_output(outputs.start, &mut self.working);
    }

    fn move_noise_trees(&mut self, workers: &Workers) -> Result<()> {
        let Some((place, forest)) = &mut self.noise else { return Ok(()) };
        let (likelihood, output) = (self.likelihood, forest.prior.outputs.start);
        let State { sweeps, forests, variance, moves, random, .. } = &mut self.state;
        let (state, phase) = (&mut forests[*place], Phase { sweep: *sweeps, n_burn: 0 });
        likelihood.before_output(output, &mut self.working, *variance, random);
        let variance = *variance;
        let sweep = &mut Sweep { phase, variance, moves, random, workers, between: None };
        forest.update_trees(state, output, &mut self.working[output], sweep)?;
        likelihood.after_output(output, &mut self.working);
        state.precisions[0] = noise_prior::step_shape(&state.trees, state.precisions[0], random);
        Ok(())
    }

    fn draw_variance(&mut self) {
        if let Some([count, sum]) = self.likelihood.noise_squares(&self.working) {
            let prior = &self.problem.variance_prior;
            let gamma = self.state.random.gamma(0.5 * (count + prior.df));
            self.state.variance = 0.5 * (sum + prior.df * prior.scale) / gamma;
        }
    }

    /// The current state as a draw. This chain goes on from where it was.
    pub fn draw(&mut self) -> Draw {
        let draw = if self.refining_sweeps > 0 { self.for_refining() } else { self.as_it_is() };
        self.state.moves = MoveCounts::default();
        draw
    }

    fn for_refining(&mut self) -> Draw {
        let random = Random::stream(self.state.random.bits(), 0);
        // Past any burn-in, and at a sweep that builds the caches.
        let sweeps = self.problem.settings.n_burn.next_multiple_of(REBUILD_EVERY);
        let mut state = State { sweeps, random, ..self.state.clone() };
        let mut favoured = vec![Vec::new(); state.forests.len()];
        for (place, forest) in &self.forests {
            let own = &mut state.forests[*place];
            favoured[*place] = forest.free_split_columns(own);
            own.precisions = [f64::from(forest.precisions[0]); 2];
            for member in &mut own.trees {
                *member = with_regressors(
                    member,
                    &forest.prior.settings.regressors,
                    &self.problem.data.features,
                );
            }
        }
        Draw::ToRefine { state, favoured, n_sweeps: self.refining_sweeps }
    }

    fn as_it_is(&self) -> Draw {
        let (likelihood, state, first) = (self.likelihood, &self.state, &self.forests[0].1);
        let (trees, scales) = (&state.forests[0].trees, &state.forests[0].tree_scales);
        let counts = CoefficientSquares::of(
            trees,
            scales,
            &first.prior.settings,
            &self.problem.data.features,
        )
        .counts;
        let row = TraceRow {
            sigma: state.variance.sqrt(),
            spread: likelihood.spread(&self.working, &state.parameters),
            log_likelihood: likelihood.log_likelihood(
                &self.working,
                state.variance,
                &state.parameters,
            ),
            precisions: first.precisions.map(f64::from),
            n_leaves: counts[0] as u64,
            n_coefficients: (counts[0] + counts[1]) as u64,
            parameters: state.parameters.clone(),
            covariances: state.covariances().collect(),
            paths: self.problem.timeline.paths(state),
        };
        let mut record = ChainRecord::new(self.start.clone());
        let ranges = |_, _, member: &ModelTree| member.slope_ranges.clone();
        let bytes = record.keep(state, &self.problem.data.features, row, ranges);
        Draw::Finished(record, bytes)
    }
}

/// A forest that no longer needs its chain, so that any thread can finish it.
pub enum Draw {
    Finished(ChainRecord, usize),
    /// The exact sampler's small moves fit the cuts and the priors' scales more finely than
    /// regrowing can.
    ToRefine {
        state: State,
        favoured: Vec<Vec<u32>>,
        n_sweeps: u64,
    },
}

impl Draw {
    /// A record of this draw alone, and the bytes that it takes.
    pub fn finish(self, problem: &Problem, workers: &Workers) -> Result<(ChainRecord, usize)> {
        match self {
            Self::Finished(record, bytes) => Ok((record, bytes)),
            Self::ToRefine { state, favoured, n_sweeps } => {
                let (mut record, mut chain) =
                    (ChainRecord::new(state.clone()), Chain::new(problem, state));
                chain.forests.iter_mut().zip(favoured).for_each(|(of, own)| of.favoured = own);
                (0..n_sweeps).try_for_each(|_| chain.step(workers))?;
                let bytes = chain.keep(&mut record);
                Ok((record, bytes))
            }
        }
    }
}

/// The same function, with a place for every slope that the exact sampler would give the tree.
fn with_regressors(member: &ModelTree, regressors: &Regressors, features: &[Feature]) -> ModelTree {
    let (n_leaves, mut columns) = (member.tree.n_leaves(), Vec::new());
    regressors.columns(&member.tree, features, &mut columns);
    let mut coefficients = member.coefficients[..n_leaves].to_vec();
    for column in &columns {
        match member.columns.binary_search(column) {
            Ok(index) => {
                coefficients.extend(&member.coefficients[(index + 1) * n_leaves..][..n_leaves])
            }
            Err(_) => coefficients.resize(coefficients.len() + n_leaves, 0.0),
        }
    }
    ModelTree { tree: member.tree.clone(), columns, coefficients, ..ModelTree::default() }
}
