//! One chain and its sweep.

use std::sync::Arc;

use super::forest::{Forest, Sweep};
use super::groups::{self, Centred};
use super::likelihood::{Likelihood, REWEIGH_EVERY, Step};
use super::mutation::term;
use super::phase::Phase;
use super::prior::ForestPrior;
use super::working::Working;
use super::{Problem, hyperpriors, rescale};
use crate::error::Result;
use crate::kernels::{BLOCK, Precision};
use crate::leaf::CoefficientSquares;
use crate::model::{ChainRecord, ForestState, State, TraceRow};
use crate::settings::{LeafPrior, Role};
use crate::workers::Workers;

/// Every cache is rebuilt from the state once in this many sweeps. That stops rounding errors
/// from building up, and a chain started from such a state repeats the same bits.
pub const REBUILD_EVERY: u64 = 128;

/// It owns all that changes from one step to the next, and borrows only the columns and the prior.
pub struct Chain<'a> {
    problem: &'a Problem,
    pub(super) likelihood: Arc<dyn Likelihood>,
    pub state: State,
    /// One for each output.
    pub(super) working: Vec<Working>,
    pub(super) forests: Vec<Forest<'a>>,
    pub(super) precision: Precision,
}

impl<'a> Chain<'a> {
    /// `state` must be one at which the caches are rebuilt.
    pub fn new(problem: &'a Problem, state: State) -> Self {
        let forests = problem.forests.iter().map(|prior| Forest::new(problem, prior)).collect();
        let likelihood = Arc::clone(&problem.likelihood);
        Self {
            problem,
            likelihood,
            state,
            working: Vec::new(),
            forests,
            precision: Precision::Single,
        }
    }

    /// One sweep.
    pub fn step(&mut self, workers: &Workers) -> Result<()> {
        let is_rebuilt = self.maintain_caches(workers)?;
        rescale::step(self.problem, &mut self.state, &mut self.working);
        self.draw_latents(is_rebuilt);
        self.update_forests(workers)?;
        self.update_between_groups(workers);
        let squares = self.squares();
        self.draw_variance(&squares);
        self.draw_hyperpriors(&squares);
        self.state.sweeps += 1;
        Ok(())
    }

    fn draw_latents(&mut self, is_rebuilt: bool) {
        // A rebuild forgets the latents, so every kind is due then.
        let clock = if is_rebuilt { 0 } else { self.state.sweeps };
        if clock.is_multiple_of(REWEIGH_EVERY) {
            groups::walk(&self.problem.data, &*self.likelihood, &mut self.state, &mut self.working);
        }
        let State { sweeps, variance, parameters, random, .. } = &mut self.state;
        let is_early = Phase { sweep: *sweeps, n_burn: self.problem.settings.n_burn }.is_early();
        let step = Step { clock, is_early, variance: *variance, parameters, random };
        self.likelihood.draw_latents(&mut self.working, step);
    }

    pub(super) fn update_forests(&mut self, workers: &Workers) -> Result<()> {
        let likelihood = &self.likelihood;
        let State { sweeps, random, forests, variance, moves, .. } = &mut self.state;
        let phase = Phase { sweep: *sweeps, n_burn: self.problem.settings.n_burn };
        for (forest, state) in self.forests.iter_mut().zip(forests) {
            if !forest.is_due(phase) {
                continue;
            }
            forest.draw_split_probabilities(state, phase, random);
            for output in forest.prior.outputs.clone() {
                likelihood.before_output(output, &mut self.working, *variance, random);
                let working = &mut self.working[output];
                forest.update_additive(state, output, working, *variance, phase, random);
                let variance = *variance;
                let sweep = &mut Sweep { phase, variance, moves, random, workers, between: None };
                forest.update_trees(state, output, working, sweep)?;
                likelihood.after_output(output, &mut self.working);
            }
        }
        Ok(())
    }

    /// Lets whatever is constant within a group's levels trade with their intercepts.
    fn update_between_groups(&mut self, workers: &Workers) {
        let problem = self.problem;
        let State { sweeps, random, forests, variance, moves, .. } = &mut self.state;
        let phase = Phase { sweep: *sweeps, n_burn: problem.settings.n_burn };
        for (place, prior) in problem.forests.iter().enumerate().filter(|_| phase.are_groups_due())
        {
            let groups = &prior.settings.groups;
            for (index, output) in prior.outputs.clone().enumerate() {
                for (number, layout) in
                    groups.iter().map(|of| problem.layout(of.column)).enumerate()
                {
                    let centred =
                        Centred::new(layout, &forests[place].additives[index].groups[number], 0);
                    // No other weights have this revision, or the one after it that an effect's get.
                    let revision =
                        u64::MAX / 2 + 2 * (*sweeps * groups.len() as u64 + number as u64);
                    let own = centred.working(
                        &problem.data,
                        self.forests[place].variance(*variance),
                        revision,
                    );
                    let observed = std::mem::replace(&mut self.working[output], own);
                    let (variance, between) = (*variance, Some(layout));
                    let sweep = &mut Sweep { phase, variance, moves, random, workers, between };
                    self.forests[place].update_between_groups(
                        &mut forests[place],
                        output,
                        &mut self.working[output],
                        sweep,
                    );
                    for (forest, state) in self.forests.iter_mut().zip(&mut *forests) {
                        if layout.shares_treatment && forest.prior.settings.role.is_effect() {
                            let effect = forest.prior.outputs.start;
                            self.likelihood.before_output(
                                effect,
                                &mut self.working,
                                variance,
                                sweep.random,
                            );
                            forest.update_between_groups(
                                state,
                                effect,
                                &mut self.working[effect],
                                sweep,
                            );
                            self.likelihood.after_output(effect, &mut self.working);
                        }
                    }
                    let own = std::mem::replace(&mut self.working[output], observed);
                    centred.give_way(&mut forests[place].additives[index].groups[number], &own);
                }
            }
        }
    }

    fn squares(&self) -> Vec<CoefficientSquares> {
        let forests = self.problem.forests.iter().zip(&self.state.forests);
        let of_forest = |(prior, state): (&ForestPrior, &ForestState)| {
            CoefficientSquares::of(
                &state.trees,
                &state.tree_scales,
                &prior.settings,
                &self.problem.data.features,
            )
        };
        forests.map(of_forest).collect()
    }

    fn draw_variance(&mut self, squares: &[CoefficientSquares]) {
        let Some([mut count, mut sum]) = self.likelihood.noise_squares(&self.working) else {
            return;
        };
        let prior = &self.problem.variance_prior;
        sum += prior.df * prior.scale;
        // σ² scales the prior of the coefficients, so they are evidence about it too.
        for ((forest, state), squares) in
            self.problem.forests.iter().zip(&self.state.forests).zip(squares)
        {
            if forest.shares_variance()
                && !matches!(forest.settings.leaf_prior, LeafPrior::Bart { .. })
            {
                count += term("coefficients in the variance", squares.count() as f64);
                sum += term("coefficients in the variance", squares.penalty(state.precisions));
            }
        }
        self.state.variance = 0.5 * sum / self.state.random.gamma(0.5 * (count + prior.df));
    }

    fn draw_hyperpriors(&mut self, squares: &[CoefficientSquares]) {
        let State { sweeps, forests, variance, random, .. } = &mut self.state;
        let (problem, phase) =
            (self.problem, Phase { sweep: *sweeps, n_burn: self.problem.settings.n_burn });
        for ((forest, state), squares) in self.forests.iter().zip(forests).zip(squares) {
            let variance = forest.variance(*variance);
            let (settings, features) = (&forest.prior.settings, &problem.data.features);
            hyperpriors::draw_precisions(settings, state, squares, variance, phase, random);
            hyperpriors::draw_tree_scales(settings, features, state, variance, random);
        }
    }

    /// Returns whether it rebuilt them.
    pub(super) fn maintain_caches(&mut self, workers: &Workers) -> Result<bool> {
        let is_due = self.state.sweeps.is_multiple_of(REBUILD_EVERY);
        if is_due {
            self.rebuild(Precision::Single, workers)?;
        }
        let falls_short = self.precision == Precision::Single && !self.is_single_precision_enough();
        if falls_short {
            self.rebuild(Precision::Double, workers)?;
        }
        Ok(is_due || falls_short)
    }

    pub(super) fn rebuild(&mut self, precision: Precision, workers: &Workers) -> Result<()> {
        self.precision = precision;
        self.working.clear();
        self.likelihood.start(&self.problem.data, &mut self.working);
        for (forest, state) in self.forests.iter_mut().zip(&self.state.forests) {
            for output in forest.prior.outputs.clone() {
                forest.rebuild(state, output, &mut self.working[output], precision, workers)?;
            }
        }
        self.likelihood.after_rebuild(&mut self.working);
        Ok(())
    }

    /// An error in a sum is divided by σ² in the acceptance ratio, and competes with τ on the
    /// diagonal of nearly collinear leaves. Nearly noise-free data makes both tiny.
    fn is_single_precision_enough(&self) -> bool {
        let (Problem { data, isa, .. }, likelihood) = (self.problem, &self.likelihood);
        let n_rows = data.n_rows as f64;
        // The noise's trees change the weights only just before such a sweep.
        let are_new = self.state.sweeps.is_multiple_of(REWEIGH_EVERY);
        let weights = self.working[0].weights.as_deref().filter(|_| are_new);
        let squares = weights.map_or(0.0, |all| isa.dots(Precision::Single, None, [[all, all]])[0]);
        let weight = likelihood.typical_weight().max((squares / n_rows).sqrt());
        let worst_rounding = 5e-8 * weight * (n_rows * n_rows.min(BLOCK as f64)).sqrt();
        self.forests.iter().zip(&self.state.forests).all(|(forest, state)| {
            let prior = forest.shrinkage(state, self.state.variance, 1.0);
            let smallest = prior.variance.min(prior.precisions[0]).min(prior.precisions[1]);
            forest.prior.settings.role == Role::Noise || worst_rounding < 0.1 * smallest
        })
    }

    /// Adds the current state to `record`, and returns the bytes that this takes.
    pub fn keep(&mut self, record: &mut ChainRecord) -> usize {
        let (likelihood, state) = (&self.likelihood, &self.state);
        let counts = self.squares()[0].counts;
        let row = TraceRow {
            sigma: state.variance.sqrt(),
            spread: likelihood.spread(&self.working, &state.parameters),
            log_likelihood: likelihood.log_likelihood(
                &self.working,
                state.variance,
                &state.parameters,
            ),
            precisions: self.forests[0]
                .shrinkage(&state.forests[0], state.variance, 1.0)
                .precisions,
            n_leaves: counts[0] as u64,
            n_coefficients: (counts[0] + counts[1]) as u64,
            parameters: state.parameters.clone(),
            covariances: state.covariances().collect(),
            paths: self.problem.timeline.paths(state),
        };
        record.keep(state, &self.problem.data.features, row, |output, index, member| {
            let owner =
                self.forests.iter_mut().find(|forest| forest.prior.outputs.contains(&output));
            owner.map_or(Vec::new(), |forest| {
                let slot = forest.slots(output).start + index;
                forest.trees.slope_ranges(slot, member, &self.working[output])
            })
        })
    }
}
