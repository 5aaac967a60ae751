//! The questions that Python can put to a posterior.

use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::response::Response;
use crate::data;
use crate::posterior;

#[pyclass(frozen, eq, hash, from_py_object, module = "motrbart._core")]
#[derive(Clone, Copy, PartialEq, Hash)]
pub enum Part {
    Response,
    Mean,
    Noise,
    Zero,
    Effect,
}

impl From<Part> for posterior::Part {
    fn from(part: Part) -> Self {
        match part {
            Part::Response => Self::Response,
            Part::Mean => Self::Mean,
            Part::Noise => Self::Noise,
            Part::Zero => Self::Zero,
            Part::Effect => Self::Effect,
        }
    }
}

#[pyclass(frozen, from_py_object, module = "motrbart._core")]
#[derive(Clone, Copy)]
pub enum Extrapolation {
    Linear,
    Clip,
    Bounded,
}

impl From<Extrapolation> for data::Extrapolation {
    fn from(extrapolation: Extrapolation) -> Self {
        match extrapolation {
            Extrapolation::Linear => Self::Linear,
            Extrapolation::Clip => Self::Clip,
            Extrapolation::Bounded => Self::Bounded,
        }
    }
}

/// Mirrors `motrbart._fitted.Rows`.
#[derive(FromPyObject)]
pub struct Rows<'py> {
    pub table: PyReadonlyArray2<'py, f64>,
    extrapolation: Extrapolation,
    given: Response<'py>,
    positions: Option<PyReadonlyArray1<'py, i64>>,
    n_completions: usize,
}

impl Rows<'_> {
    pub fn view(&self) -> PyResult<posterior::Rows<'_>> {
        let given = self.given.target()?;
        Ok(posterior::Rows {
            table: self.table.as_array(),
            extrapolation: self.extrapolation.into(),
            weights: given.weights,
            covariate: given.covariate,
            observed: (given.values.len() * self.n_completions == self.table.as_array().nrows())
                .then(|| [given.values, given.upper.unwrap_or(given.values)]),
            positions: self.positions.as_ref().map(|of| of.as_slice()).transpose()?,
            n_completions: self.n_completions,
        })
    }
}

#[pyclass(frozen, module = "motrbart._core")]
pub struct Query(pub posterior::Query);

#[pymethods]
impl Query {
    #[getter]
    fn is_joint(&self) -> bool {
        self.0.is_joint()
    }

    #[staticmethod]
    fn mean(part: Part) -> Self {
        Self(posterior::Query::Mean(part.into()))
    }

    #[staticmethod]
    fn draws(part: Part) -> Self {
        Self(posterior::Query::Draws(part.into()))
    }

    #[staticmethod]
    fn scenarios(part: Part, count: usize) -> Self {
        Self(posterior::Query::Scenarios(part.into(), count))
    }

    #[staticmethod]
    fn quantiles(part: Part, levels: Vec<f64>, scatter: f64) -> Self {
        Self(posterior::Query::Quantiles(part.into(), levels, scatter))
    }

    #[staticmethod]
    fn deviation() -> Self {
        Self(posterior::Query::Deviation)
    }

    #[staticmethod]
    fn noisy_quantiles(levels: Vec<f64>) -> Self {
        Self(posterior::Query::NoisyQuantiles(levels))
    }

    #[staticmethod]
    fn log_density() -> Self {
        Self(posterior::Query::LogDensity)
    }

    #[staticmethod]
    fn log_density_draws() -> Self {
        Self(posterior::Query::LogDensityDraws)
    }

    #[staticmethod]
    fn cdf() -> Self {
        Self(posterior::Query::Cdf)
    }

    #[staticmethod]
    fn crps() -> Self {
        Self(posterior::Query::Crps)
    }

    #[staticmethod]
    fn sample(size: Option<usize>, seed: u64) -> Self {
        Self(posterior::Query::Sample { size, seed })
    }

    #[staticmethod]
    fn survival(times: Vec<f64>, levels: Vec<f64>) -> Self {
        Self(posterior::Query::Survival { times, levels })
    }

    #[staticmethod]
    fn restricted_mean(horizon: f64, levels: Vec<f64>) -> Self {
        Self(posterior::Query::RestrictedMean { horizon, levels })
    }
}
