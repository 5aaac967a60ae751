//! Runs chains in parallel and records their draws.

use super::Problem;
use super::chain::{Chain, REBUILD_EVERY};
use super::regrow::{Draw, RegrownChain};
use crate::error::{Error, Result, require};
use crate::math::Random;
use crate::model::{ChainRecord, Model, Recording, State};
use crate::settings::{Regrowing, Settings};
use crate::workers::Workers;

/// The regrown forests of a chain whose exact sweeps may run side by side.
const FINISHED_TOGETHER: u64 = 8;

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
    let mut chains =
        workers.map(plan.chains.iter().copied().enumerate().collect(), |(index, number)| {
            let record = match plan.previous {
                Some(previous) => previous.chains[index].clone(),
                None => ChainRecord::new(problem.initial_state(Random::stream(plan.seed, number))),
            };
            problem.team.run(|| match problem.settings.regrowing {
                Some(how) => run_regrown(problem, how, record.checkpoint, max_bytes, workers),
                None => run_exact(problem, record, max_bytes, workers),
            })
        })?;
    let forests = chains.iter_mut().flat_map(|chain| &mut chain.checkpoint.forests);
    forests.flat_map(|forest| &mut forest.additives).for_each(|part| part.drifts = Vec::new());
    let Problem { data, link, roles, settings, timeline, .. } = problem;
    let recording = Recording { window: settings.window, is_regrown: settings.regrowing.is_some() };
    Model::new(
        data.features.clone(),
        link.clone(),
        roles.clone(),
        chains,
        recording,
        timeline.drift.clone(),
    )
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
    previous.drift.is_none()
        && previous.features == problem.data.features
        && previous.link == problem.link
        && previous.roles == problem.roles
        && previous.chains.len() == plan.chains.len()
        && previous.chains.iter().all(fits)
}

/// Replays from the record's checkpoint, and keeps the draws that it does not have yet.
fn run_exact(
    problem: &Problem,
    mut record: ChainRecord,
    max_bytes: usize,
    workers: &Workers,
) -> Result<ChainRecord> {
    let (settings, mut bytes) = (&problem.settings, 0);
    let mut chain = Chain::new(problem, record.checkpoint.clone());
    workers.advance(chain.state.sweeps as usize);
    while (record.trace.len() as u64) < settings.n_draws {
        chain.step(workers)?;
        check_finite(&chain.state)?;
        workers.advance(1);
        if chain.state.sweeps.is_multiple_of(REBUILD_EVERY) {
            record.checkpoint = chain.state.clone();
        }
        if chain.state.sweeps == settings.n_burn + (record.trace.len() as u64 + 1) * settings.thin {
            bytes += chain.keep(&mut record);
            check_room(&record, bytes, max_bytes)?;
        }
    }
    Ok(record)
}

/// A regrown chain is short and holds a fit for each tree and row, so it always runs from `start`.
fn run_regrown(
    problem: &Problem,
    regrowing: Regrowing,
    start: State,
    max_bytes: usize,
    workers: &Workers,
) -> Result<ChainRecord> {
    let Settings { n_burn, n_draws, thin, .. } = &problem.settings;
    let (mut record, mut bytes) = (ChainRecord::new(start.clone()), 0);
    let mut chain = RegrownChain::new(problem, regrowing, start, workers)?;
    let step = |chain: &mut RegrownChain<'_>| {
        chain.step(workers).and_then(|()| check_finite(&chain.state))
    };
    for _ in 0..*n_burn {
        step(&mut chain)?;
        workers.advance(1);
    }
    while let left @ 1.. = n_draws - record.trace.len() as u64 {
        let next = |_| (0..*thin).try_for_each(|_| step(&mut chain)).map(|()| chain.draw());
        let draws = (0..left.min(FINISHED_TOGETHER)).map(next).collect::<Result<_>>()?;
        let finish =
            |draw: Draw| draw.finish(problem, workers).inspect(|_| workers.advance(*thin as usize));
        for (own, size) in workers.map(draws, finish)? {
            record.extend(own);
            bytes += size;
            check_room(&record, bytes, max_bytes)?;
        }
    }
    Ok(record)
}

fn check_finite(state: &State) -> Result<()> {
    require(
        state.is_finite(),
        "a chain overflowed: the priors on sigma or tau are too extreme for this data",
    )
}

fn check_room(record: &ChainRecord, bytes: usize, max_bytes: usize) -> Result<()> {
    if bytes <= max_bytes {
        return Ok(());
    }
    Err(Error::Memory(format!(
        "the stored draws filled the available memory after {} draws per chain; lower n_draws, n_chains or n_trees",
        record.trace.len()
    )))
}

fn last_checkpoint(settings: &Settings, sweeps: u64) -> u64 {
    if settings.regrowing.is_some() { 0 } else { sweeps / REBUILD_EVERY * REBUILD_EVERY }
}
