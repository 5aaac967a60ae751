//! Reading and moving the coefficients of a fitted mean.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArray3};
use pyo3::prelude::*;

use super::posterior::Posterior;
use super::supervise::run_briefly;
use crate::sampler;

type Vector<'py, T> = Bound<'py, PyArray1<T>>;

/// Their values, their kinds and the positions of their intercepts.
#[pyfunction]
pub fn coefficients<'py>(
    py: Python<'py>,
    posterior: &Posterior,
) -> (Vector<'py, f64>, Vector<'py, i64>, Vector<'py, i64>) {
    let found = posterior.0.model.coefficients();
    (
        PyArray1::from_iter(py, found.values.into_iter().map(f64::from)),
        PyArray1::from_iter(py, found.kinds.into_iter().map(i64::from)),
        PyArray1::from_iter(py, found.intercepts.into_iter().map(|position| position as i64)),
    )
}

#[pyfunction]
pub fn with_coefficients(
    posterior: &Posterior,
    values: PyReadonlyArray1<'_, f64>,
) -> PyResult<Posterior> {
    let (py, model, values) = (values.py(), &posterior.0.model, values.as_slice()?);
    run_briefly(py, |_| Ok(Posterior(model.clone().with_coefficients(values)?.into())))
}

#[pyfunction]
pub fn term_sums<'py>(
    posterior: &Posterior,
    table: PyReadonlyArray2<'py, f64>,
    values: PyReadonlyArray3<'py, f64>,
    is_squared: bool,
) -> PyResult<Vector<'py, f64>> {
    let (py, model, table, values) =
        (table.py(), &posterior.0.model, table.as_array(), values.as_array());
    let sums = run_briefly(py, |workers| {
        sampler::term_sums(model, table.view(), values, is_squared, workers)
    })?;
    Ok(sums.into_pyarray(py))
}
