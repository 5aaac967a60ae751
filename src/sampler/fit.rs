//! Runs chains in parallel and records their draws.

use super::Problem;
use super::chain::{Chain, REBUILD_EVERY};
use super::regrow::RegrownChain;
use crate::error::{Error, Result, require};
use crate::math::Random;
use crate::model::{ChainRecord, Model, Recording, State};
use crate::settings::Settings;
use crate::workers::Workers;

pub struct ChainPlan<'a> {
    pub seed: u64,
    /// The chains to run, by number. A chain depends on its number and the seed alone.
    pub chains: Vec<usize>,
    /// A shorter run of the same chains on the same problem, to continue.
    pub previous: Option<&'a Model>,
    /// The memory that the draws of these chains may take.
    pub max_bytes: usize,
}

pub fn fit(problem: &Problem, plan: &ChainPlan<'_>, workers: &Workers) -> Result<Model> {
    require(!plan.chains.is_empty(), "there are no chains to run")?;
    if let Some(previous) = plan.previous {
        require(
            can_continue(problem, plan, previous),
            "the fitted chains do not match this data and model",
        )?;
    }
    let max_bytes = plan.max_bytes / plan.chains.len();
    let chains =
        workers.map(plan.chains.iter().copied().enumerate().collect(), |(index, number)| {
            let record = match plan.previous {
                Some(previous) => previous.chains[index].clone(),
                None => ChainRecord::new(problem.initial_state(Random::stream(plan.seed, number))),
            };
            problem.team.run(|| run(problem, record, max_bytes, workers))
        })?;
    let Problem { data, link, roles, settings, .. } = problem;
    let recording = Recording { window: settings.window, is_regrown: settings.regrowing.is_some() };
    Model::new(data.features.clone(), link.clone(), roles.clone(), chains, recording)
}

fn can_continue(problem: &Problem, plan: &ChainPlan<'_>, previous: &Model) -> bool {
    let settings = &problem.settings;
    let fits = |record: &ChainRecord| {
        let (state, kept) = (&record.checkpoint, record.trace.len() as u64);
        kept <= settings.n_draws
            && state.sweeps == last_checkpoint(settings, settings.n_burn + kept * settings.thin)
            && state.parameters.len() == problem.likelihood.initial_parameters().len()
            && state.forests.len() == problem.forests.len()
            && problem
                .forests
                .iter()
                .zip(&state.forests)
                .all(|(prior, forest)| prior.supports(forest, &problem.data.features))
    };
    previous.features == problem.data.features
        && previous.link == problem.link
        && previous.roles == problem.roles
        && previous.chains.len() == plan.chains.len()
        && previous.chains.iter().all(fits)
}

/// Replays from the record's checkpoint, and keeps the draws that it does not have yet.
fn run(
    problem: &Problem,
    mut record: ChainRecord,
    max_bytes: usize,
    workers: &Workers,
) -> Result<ChainRecord> {
    let (settings, start) = (&problem.settings, record.checkpoint.clone());
    let mut chain: Box<dyn Sampler> = match settings.regrowing {
        Some(regrowing) => Box::new(RegrownChain::new(problem, regrowing, start, workers)?),
        None => Box::new(Chain::new(problem, start, workers)),
    };
    let (mut bytes, copies) = (0, settings.regrowing.map_or(1, |of| of.copies.get()));
    workers.advance(chain.state().sweeps as usize);
    while (record.trace.len() as u64) < settings.n_draws {
        chain.advance()?;
        let (state, n_kept) = (chain.state(), record.trace.len() as u64);
        require(
            state.is_finite(),
            "a chain overflowed: the priors on sigma or tau are too extreme for this data",
        )?;
        workers.advance(1);
        if state.sweeps == last_checkpoint(settings, state.sweeps) {
            record.checkpoint = state.clone();
        }
        if state.sweeps == settings.n_burn + (n_kept / copies + 1) * settings.thin {
            bytes += chain.keep_in(&mut record)?;
            bytes += record.repeat(copies.min(settings.n_draws - n_kept) as usize - 1);
            if bytes > max_bytes {
                return Err(Error::Memory(format!(
                    "the stored draws filled the available memory after {} draws per chain; lower n_draws, n_chains or n_trees",
                    record.trace.len()
                )));
            }
        }
    }
    Ok(record)
}

/// A regrown chain is short and holds a fit for each tree and row, so it replays from the start.
fn last_checkpoint(settings: &Settings, sweeps: u64) -> u64 {
    if settings.regrowing.is_some() { 0 } else { sweeps / REBUILD_EVERY * REBUILD_EVERY }
}

/// The two kinds of chain.
trait Sampler {
    fn advance(&mut self) -> Result<()>;
    fn state(&self) -> &State;
    /// Adds the current state to `record`, and returns the bytes that this takes.
    fn keep_in(&mut self, record: &mut ChainRecord) -> Result<usize>;
}

impl Sampler for Chain<'_> {
    fn advance(&mut self) -> Result<()> {
        self.sweep()
    }

    fn state(&self) -> &State {
        &self.state
    }

    fn keep_in(&mut self, record: &mut ChainRecord) -> Result<usize> {
        Ok(self.keep(record))
    }
}

impl Sampler for RegrownChain<'_> {
    fn advance(&mut self) -> Result<()> {
        self.sweep()
    }

    fn state(&self) -> &State {
        &self.state
    }

    fn keep_in(&mut self, record: &mut ChainRecord) -> Result<usize> {
        self.keep(record)
    }
}
