//! Fitting.

use numpy::PyReadonlyArray2;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::posterior::Posterior;
use super::response::Response;
use super::supervise::Runtime;
use crate::data::Levels;
use crate::error::Result;
use crate::model::Model;
use crate::sampler::{self, ChainPlan, Problem};
use crate::workers::Workers;

/// Mirrors `motrbart._sampling.Task`.
#[derive(FromPyObject)]
pub struct Task<'py> {
    table: PyReadonlyArray2<'py, f64>,
    levels: Vec<Levels>,
    target: Response<'py>,
    /// JSON.
    settings: String,
    seed: u64,
}

impl Task<'_> {
    /// What builds the problem, on any thread.
    fn problem(&self) -> PyResult<impl FnOnce(&Workers) -> Result<Problem> + Send> {
        let settings = serde_json::from_str(&self.settings)
            .map_err(|error| PyValueError::new_err(error.to_string()))?;
        let (table, levels, target) = (self.table.as_array(), &self.levels, self.target.target()?);
        Ok(move |workers: &Workers| Problem::new(table, levels, &target, settings, workers))
    }
}

#[pyfunction]
pub fn fit(
    task: Task<'_>,
    chains: Vec<usize>,
    previous: Option<&Posterior>,
    max_bytes: usize,
    runtime: Runtime<'_>,
) -> PyResult<Posterior> {
    let previous = previous.map(|previous| &previous.0.model);
    let (build, plan) =
        (task.problem()?, ChainPlan { seed: task.seed, chains, previous, max_bytes });
    let job = |workers: &Workers| {
        let threads = workers.threads / plan.chains.len().max(1);
        sampler::fit(&build(workers)?.with_threads_per_chain(threads), &plan, workers)
    };
    runtime.supervise(job).map(|model| Posterior(model.into()))
}

/// Several short fits, whose chains all share the threads. `max_bytes` is for each chain.
#[pyfunction]
pub fn fit_each(
    tasks: Vec<Task<'_>>,
    n_chains: usize,
    max_bytes: usize,
    runtime: Runtime<'_>,
) -> PyResult<Vec<Posterior>> {
    let builders = tasks.iter().map(|task| Ok((task.problem()?, task.seed)));
    let builders = builders.collect::<PyResult<Vec<_>>>()?;
    let job = |workers: &Workers| {
        let (threads, mut problems) =
            (workers.threads / (builders.len() * n_chains).max(1), Vec::new());
        for (build, seed) in builders {
            problems.push((build(workers)?.with_threads_per_chain(threads), seed));
        }
        let runs = problems.iter().flat_map(|of| (0..n_chains).map(move |chain| (of, chain)));
        let chains = workers.map(runs.collect(), |((problem, seed), chain)| {
            let plan = ChainPlan { seed: *seed, chains: vec![chain], previous: None, max_bytes };
            sampler::fit(problem, &plan, workers)
        })?;
        let join = |parts: &[Model]| Model::join(&parts.iter().collect::<Vec<_>>());
        chains.chunks(n_chains.max(1)).map(join).collect::<Result<Vec<_>>>()
    };
    Ok(runtime.supervise(job)?.into_iter().map(|model| Posterior(model.into())).collect())
}
