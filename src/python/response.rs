//! What Python knows of each row besides X.

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

use crate::sampler::Target;

/// Mirrors `motrbart._types.Target`.
#[derive(FromPyObject)]
pub struct Response<'py> {
    values: Column<'py>,
    upper: Column<'py>,
    weights: Column<'py>,
    covariate: Column<'py>,
}

type Column<'py> = Option<PyReadonlyArray1<'py, f64>>;

impl Response<'_> {
    pub fn target(&self) -> PyResult<Target<'_>> {
        let [values, upper, weights, covariate] =
            [&self.values, &self.upper, &self.weights, &self.covariate]
                .map(|column| column.as_ref().map(|column| column.as_slice()).transpose());
        Ok(Target {
            groups: None,
            values: values?.unwrap_or_default(),
            upper: upper?,
            weights: weights?,
            covariate: covariate?,
            mean_weight: None,
        })
    }
}
