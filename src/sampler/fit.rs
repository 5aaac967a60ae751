//! Runs chains in parallel and records their draws.

use super::Problem;
use super::chain::{Chain, REBUILD_EVERY};
use crate::error::{Error, Result, require};
use crate::math::Random;
use crate::model::{ChainRecord, Model};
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
    Model::new(problem.data.features.clone(), problem.link.clone(), problem.roles.clone(), chains)
}

fn can_continue(problem: &Problem, plan: &ChainPlan<'_>, previous: &Model) -> bool {
    let settings = &problem.settings;
    let fits = |record: &ChainRecord| {
        let (state, kept) = (&record.checkpoint, record.trace.len() as u64);
        kept <= settings.n_draws
            && state.sweeps
                == (settings.n_burn + kept * settings.thin) / REBUILD_EVERY * REBUILD_EVERY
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
    let settings = &problem.settings;
    let mut chain = Chain::new(problem, record.checkpoint.clone(), workers);
    let mut bytes = 0;
    workers.advance(chain.state.sweeps as usize);
    while (record.trace.len() as u64) < settings.n_draws {
        chain.sweep()?;
        require(
            chain.state.is_finite(),
            "a chain overflowed: the priors on sigma or tau are too extreme for this data",
        )?;
        workers.advance(1);
        if chain.state.sweeps.is_multiple_of(REBUILD_EVERY) {
            record.checkpoint = chain.state.clone();
        }
        if chain.state.sweeps == settings.n_burn + (record.trace.len() as u64 + 1) * settings.thin {
            bytes += chain.keep(&mut record);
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
