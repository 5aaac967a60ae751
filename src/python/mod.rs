//! The `motrbart._core` extension module. `python/motrbart/_core.pyi` is its typed outline.

mod coefficients;
mod drift;
mod fit;
mod posterior;
mod query;
mod response;
mod smooth;
mod stepper;
mod supervise;
mod text;

use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

use crate::Error;

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        let message = error.to_string();
        match error {
            Error::Input(_) | Error::File(_) => PyValueError::new_err(message),
            Error::Memory(_) => PyMemoryError::new_err(message),
            Error::Threads(_) => PyRuntimeError::new_err(message),
            Error::Cancelled => PyKeyboardInterrupt::new_err(message),
        }
    }
}

#[pymodule]
mod _core {
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::coefficients::{coefficients, term_sums, with_coefficients};
    #[pymodule_export]
    use super::drift::{drift_columns, drift_moments, drift_tables};
    #[pymodule_export]
    use super::fit::{Binned, fit};
    #[pymodule_export]
    use super::posterior::Posterior;
    #[pymodule_export]
    use super::query::{Extrapolation, Part, Query};
    #[pymodule_export]
    use super::smooth::{GaussianProcess, are_far, novelty, waves, with_spread};
    #[pymodule_export]
    use super::stepper::Stepper;
    #[pymodule_export]
    use super::text::{Corpus, Lexicon, words};
    use crate::error::require;
    use crate::file;
    use crate::kernels::Isa;
    use crate::math::eigenpairs;
    use crate::model::ErrorShape;
    use numpy::{IntoPyArray, PyArrayDyn, PyReadonlyArrayDyn};

    #[pymodule_export]
    const HEADER_LENGTH: usize = file::HEADER_LENGTH;
    #[pymodule_export]
    const MAX_REPEATS: usize = crate::model::MAX_REPEATS;
    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn check_header(start: &[u8], file_length: u64) -> PyResult<()> {
        file::check_header(start, file_length)?;
        Ok(())
    }

    /// Each component's share, mean and standard deviation; and the gain in log density per error.
    #[pyfunction]
    fn fit_error_shape(errors: Vec<f64>) -> (Vec<[f64; 3]>, f64) {
        let (shape, gain) = ErrorShape::fit(&errors);
        (
            shape.components.iter().map(|part| [part.share, part.mean, part.deviation]).collect(),
            gain,
        )
    }

    /// Unlike NumPy's, these two have the same bits on every processor.
    #[pyfunction]
    fn exp<'py>(values: PyReadonlyArrayDyn<'py, f64>) -> Bound<'py, PyArrayDyn<f64>> {
        values.as_array().mapv(libm::exp).into_pyarray(values.py())
    }

    #[pyfunction]
    fn log<'py>(values: PyReadonlyArrayDyn<'py, f64>) -> Bound<'py, PyArrayDyn<f64>> {
        values.as_array().mapv(libm::log).into_pyarray(values.py())
    }

    /// Of a symmetric matrix: each eigenvalue with its vector, from the largest down.
    #[pyfunction]
    fn eigen(rows: Vec<Vec<f64>>) -> PyResult<Vec<(f64, Vec<f64>)>> {
        let is_sound =
            |row: &Vec<f64>| row.len() == rows.len() && row.iter().all(|x| x.is_finite());
        require(
            !rows.is_empty() && rows.iter().all(is_sound),
            "the matrix is not square and finite",
        )?;
        Ok(eigenpairs(rows.len(), |i, j| rows[i][j]))
    }

    #[pyfunction]
    fn instruction_sets() -> Vec<&'static str> {
        Isa::available().into_iter().map(Isa::name).collect()
    }
}
