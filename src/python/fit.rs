//! Fitting.

use numpy::PyReadonlyArray2;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::posterior::Posterior;
use super::response::Response;
use super::supervise::Runtime;
use crate::data::Levels;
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

#[pyfunction]
pub fn fit(
    task: Task<'_>,
    chains: Vec<usize>,
    previous: Option<&Posterior>,
    max_bytes: usize,
    runtime: Runtime<'_>,
) -> PyResult<Posterior> {
    let settings = serde_json::from_str(&task.settings)
        .map_err(|error| PyValueError::new_err(error.to_string()))?;
    let target = task.target.target()?;
    let (table, levels) = (task.table.as_array(), &task.levels);
    let plan = ChainPlan {
        seed: task.seed,
        chains,
        previous: previous.map(|previous| &previous.0.model),
        max_bytes,
    };
    let job = |workers: &Workers| {
        let problem = Problem::new(table, levels, &target, settings, workers)?
            .with_threads_per_chain(workers.threads / plan.chains.len().max(1));
        sampler::fit(&problem, &plan, workers)
    };
    runtime.supervise(job).map(|model| Posterior(model.into()))
}
