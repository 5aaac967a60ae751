//! Fitting.

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use super::posterior::Posterior;
use super::supervise::Runtime;
use crate::sampler::{self, ChainPlan, Problem, Target};

/// Mirrors `motrbart._chains.Task`.
#[derive(FromPyObject)]
pub struct Task<'py> {
    table: PyReadonlyArray2<'py, f64>,
    levels: Vec<Option<u8>>,
    target: Response<'py>,
    weights: Option<PyReadonlyArray1<'py, f64>>,
    /// JSON.
    settings: String,
    seed: u64,
}

#[derive(FromPyObject)]
enum Response<'py> {
    Values(PyReadonlyArray1<'py, f64>),
    Labels(PyReadonlyArray1<'py, u32>),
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
    let target = match &task.target {
        Response::Labels(labels) => Target::Labels(labels.as_slice()?),
        Response::Values(values) => Target::Values {
            values: values.as_slice()?,
            weights: task.weights.as_ref().map(|weights| weights.as_slice()).transpose()?,
        },
    };
    let (table, levels) = (task.table.as_array(), &task.levels);
    let plan = ChainPlan {
        seed: task.seed,
        chains,
        previous: previous.map(|previous| &previous.0),
        max_bytes,
    };
    let job = |workers: &_| {
        sampler::fit(&Problem::new(table, levels, &target, settings, workers)?, &plan, workers)
    };
    runtime.supervise(job).map(Posterior)
}
