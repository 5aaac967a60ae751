//! A chain that Python steps.

use std::sync::Mutex;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use super::fit::Task;
use super::posterior::Posterior;
use super::supervise::run_briefly;
use crate::data::Scale;
use crate::error::{Error, Result};
use crate::sampler;
use crate::workers::Workers;

type Column<'py> = Option<PyReadonlyArray1<'py, f64>>;

#[pyclass(frozen, module = "motrbart._core")]
pub struct Stepper(Mutex<sampler::Stepper>);

impl Stepper {
    /// Without the GIL, which is why two threads can wait their turn here.
    fn with<T: Send>(
        &self,
        py: Python<'_>,
        job: impl FnOnce(&mut sampler::Stepper, &Workers) -> Result<T> + Send,
    ) -> PyResult<T> {
        let broken = |_| Error::Threads("an earlier step of this sampler failed".to_owned());
        run_briefly(py, |workers| job(&mut *self.0.lock().map_err(broken)?, workers))
    }
}

#[pymethods]
impl Stepper {
    #[new]
    fn new(
        py: Python<'_>,
        task: Task<'_>,
        centre: f64,
        scale: f64,
        noise: Option<f64>,
    ) -> PyResult<Self> {
        let (build, seed) = (task.problem()?, task.seed);
        let scale = Scale { mean: centre, deviation: scale };
        let stepper =
            |workers: &_| sampler::Stepper::new(build(workers)?, scale, noise, seed, workers);
        Ok(Self(run_briefly(py, stepper)?.into()))
    }

    fn step<'py>(
        &self,
        py: Python<'py>,
        response: Column<'py>,
        weights: Column<'py>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let [response, weights] =
            [&response, &weights].map(|of| of.as_ref().map(|of| of.as_slice()).transpose());
        let (response, weights) = (response?, weights?);
        let fit = self.with(py, |stepper, workers| {
            response.map(|response| stepper.observe(response, weights)).transpose()?;
            stepper.step(workers)
        })?;
        Ok(fit.into_pyarray(py))
    }

    fn noise(&self, py: Python<'_>) -> PyResult<f64> {
        self.with(py, |stepper, _| Ok(stepper.noise()))
    }

    fn keep(&self, py: Python<'_>) -> PyResult<()> {
        self.with(py, |stepper, _| {
            stepper.keep();
            Ok(())
        })
    }

    fn kept(&self, py: Python<'_>) -> PyResult<Option<Posterior>> {
        self.with(py, |stepper, _| Ok(stepper.kept()?.map(|model| Posterior(model.into()))))
    }

    fn current(&self, py: Python<'_>) -> PyResult<Posterior> {
        self.with(py, |stepper, _| Ok(Posterior(stepper.current()?.into())))
    }

    fn caches<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(
            py,
            &self.with(py, |stepper, _| Ok(postcard::to_stdvec(&stepper.caches())?))?,
        ))
    }

    fn restore(
        &self,
        py: Python<'_>,
        current: &Posterior,
        kept: Option<&Posterior>,
        caches: &[u8],
    ) -> PyResult<()> {
        let (current, kept) = (&current.0.model, kept.map(|kept| &kept.0.model));
        self.with(py, |stepper, workers| {
            stepper.restore(current, kept, postcard::from_bytes(caches)?, workers)
        })
    }
}
