//! Binning and fitting.

use std::sync::Arc;

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use serde::de::DeserializeOwned;

use super::posterior::Posterior;
use super::response::Response;
use super::supervise::Runtime;
use crate::data::{Clock, Dataset, Levels};
use crate::error::Result;
use crate::sampler::{self, ChainPlan, Problem};
use crate::settings::Binning;
use crate::workers::Workers;

/// A table in the layout that the samplers read. Every run of a fit shares one.
#[pyclass(frozen, module = "motrbart._core")]
pub struct Binned(Arc<Dataset>);

#[pymethods]
impl Binned {
    /// `binning` has the fields of [`Binning`], and `clock` is JSON.
    #[new]
    fn new(
        table: PyReadonlyArray2<'_, f64>,
        levels: Vec<Levels>,
        binning: (usize, bool, bool),
        clock: &str,
        runtime: Runtime<'_>,
    ) -> PyResult<Self> {
        let (table, (max_bins, trims_regressors, has_ranks)) = (table.as_array(), binning);
        let binning = Binning { max_bins, trims_regressors, has_ranks };
        let clock: Option<Clock> = from_json(clock)?;
        runtime.supervise(|workers| {
            let data = Dataset::new(table, &levels, binning, workers)?;
            Ok(Self(Arc::new(match clock {
                Some(clock) => data.with_clock(table, clock)?,
                None => data,
            })))
        })
    }

    fn with_rows(&self, table: PyReadonlyArray2<'_, f64>, runtime: Runtime<'_>) -> PyResult<Self> {
        let table = table.as_array();
        runtime.supervise(|workers| Ok(Self(Arc::new(self.0.with_rows(table, workers)?))))
    }
}

fn from_json<T: DeserializeOwned>(text: &str) -> PyResult<T> {
    serde_json::from_str(text).map_err(|error| PyValueError::new_err(error.to_string()))
}

/// Mirrors `motrbart._sampling.Task`.
#[derive(FromPyObject)]
pub struct Task<'py> {
    binned: Bound<'py, Binned>,
    target: Response<'py>,
    rows: Option<PyReadonlyArray1<'py, usize>>,
    reference: Option<Response<'py>>,
    /// JSON.
    settings: String,
    pub seed: u64,
}

impl Task<'_> {
    /// What builds the problem, on any thread.
    pub fn problem(&self) -> PyResult<impl FnOnce(&Workers) -> Result<Problem> + Send> {
        let settings = from_json(&self.settings)?;
        let (data, target) = (&self.binned.get().0, self.target.target()?);
        let rows = self.rows.as_ref().map(|rows| rows.as_slice()).transpose()?;
        let reference = self.reference.as_ref().map(Response::target).transpose()?;
        Ok(move |workers: &Workers| {
            Problem::new(data, &target, rows, reference.as_ref(), settings, workers)
        })
    }
}

/// Runs side by side, which share the threads. Each has the numbers of its chains, and perhaps a
/// shorter run to continue. `max_bytes` is for each chain.
#[pyfunction]
pub fn fit(
    runs: Vec<(Task<'_>, Vec<usize>, Option<Bound<'_, Posterior>>)>,
    max_bytes: usize,
    runtime: Runtime<'_>,
) -> PyResult<Vec<Posterior>> {
    let mut planned = Vec::new();
    for (task, chains, previous) in &runs {
        let previous = previous.as_ref().map(|previous| &previous.get().0.model);
        let max_bytes = max_bytes.saturating_mul(chains.len());
        let plan = ChainPlan { seed: task.seed, chains: chains.clone(), previous, max_bytes };
        planned.push((task.problem()?, plan));
    }
    let n_chains: usize = runs.iter().map(|run| run.1.len()).sum();
    let job = |workers: &Workers| {
        // A run copies its rows only while it has a thread.
        workers.map(planned, |(build, plan)| {
            let problem = build(workers)?.with_threads_per_chain(workers.threads / n_chains.max(1));
            Ok(Posterior(sampler::fit(&problem, &plan, workers)?.into()))
        })
    };
    runtime.supervise(job)
}
