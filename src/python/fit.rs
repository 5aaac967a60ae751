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
    pub seed: u64,
}

impl Task<'_> {
    /// What builds the problem, on any thread.
    pub fn problem(&self) -> PyResult<impl FnOnce(&Workers) -> Result<Problem> + Send> {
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

/// Several fits, each with its number of chains, which all share the threads. `max_bytes` is for
/// each chain.
#[pyfunction]
pub fn fit_each(
    tasks: Vec<(Task<'_>, usize)>,
    max_bytes: usize,
    runtime: Runtime<'_>,
) -> PyResult<Vec<Posterior>> {
    let builders = tasks.iter().map(|(task, count)| Ok((task.problem()?, task.seed, *count)));
    let builders = builders.collect::<PyResult<Vec<_>>>()?;
    let job = |workers: &Workers| {
        let n_runs: usize = builders.iter().map(|of| of.2).sum();
        let problems = workers.map(builders, |(build, seed, n_chains)| {
            let threads = workers.threads / n_runs.max(1);
            Ok((build(workers)?.with_threads_per_chain(threads), seed, n_chains))
        })?;
        let runs = problems.iter().flat_map(|of| (0..of.2).map(move |chain| (of, chain)));
        let chains = workers.map(runs.collect(), |((problem, seed, _), chain)| {
            let plan = ChainPlan { seed: *seed, chains: vec![chain], previous: None, max_bytes };
            sampler::fit(problem, &plan, workers)
        })?;
        let mut chains = chains.iter();
        let join =
            |of: &(_, _, usize)| Model::join(&chains.by_ref().take(of.2).collect::<Vec<_>>());
        problems.iter().map(join).collect::<Result<Vec<_>>>()
    };
    Ok(runtime.supervise(job)?.into_iter().map(|model| Posterior(model.into())).collect())
}
