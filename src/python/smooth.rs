//! The Gaussian process behind the smooth spread and the smooth column.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::posterior::Posterior;
use super::supervise::run_briefly;
use crate::data::{Extrapolation, Scale, Table};
use crate::error::{Result, require};
use crate::math::wide::dot;
use crate::model::Spread;
use crate::posterior::{FarRow, Rows};
use crate::smooth::{Axis, Basis, Features, Functions, Kernel, N_FEATURES, Regression};

type Vector<'py, T = f64> = Bound<'py, PyArray1<T>>;
type Matrix<'py> = PyReadonlyArray2<'py, f64>;
/// A column, the mean and the standard deviation of a number, and the frequencies.
type PlainAxis<T> = (u32, Option<[f64; 2]>, T);

#[pyclass(frozen, module = "motrbart._core")]
pub struct GaussianProcess {
    regression: Regression,
    functions: Functions,
}

#[pymethods]
impl GaussianProcess {
    /// The arguments are those of [`Kernel::learn`]. The mean is that of the first target.
    #[new]
    fn new(table: Matrix<'_>, columns: Vec<(u32, usize)>, targets: Matrix<'_>) -> PyResult<Self> {
        let (py, table, targets) = (table.py(), table.as_array(), targets.as_array());
        let are_columns = columns.iter().all(|of| (of.0 as usize) < table.ncols());
        require(
            are_columns && table.nrows() == targets.nrows() && !targets.is_empty(),
            "the shapes do not agree",
        )?;
        let kernel = run_briefly(py, |workers| {
            Ok(workers.isa.vectorize(
                #[inline(always)]
                || Kernel::learn(table, &columns, targets),
            ))
        })?;
        let y = targets.column(0).to_vec();
        Self::fit(
            py,
            kernel,
            table,
            #[inline(always)]
            |kernel| Regression::new(kernel, table, &y),
        )
    }

    /// One that only measures the distance from these rows.
    fn for_distances(&self, table: Matrix<'_>) -> PyResult<Self> {
        let (py, table) = (table.py(), table.as_array());
        Self::fit(
            py,
            self.regression.kernel.clone(),
            table,
            #[inline(always)]
            |kernel| Regression::for_distances(kernel, table),
        )
    }

    #[getter]
    fn axes<'py>(&self, py: Python<'py>) -> Vec<PlainAxis<Vector<'py, f32>>> {
        let plain = |Axis { column, scale, frequencies }: &Axis| {
            let scale = scale.map(|of| [of.mean, of.deviation]);
            (*column, scale, PyArray1::from_slice(py, frequencies.as_flattened()))
        };
        self.regression.kernel.basis.axes.iter().map(plain).collect()
    }

    #[getter]
    fn weights<'py>(&self, py: Python<'py>) -> Vector<'py> {
        PyArray1::from_slice(py, &self.regression.weights)
    }

    /// The variance of the noise, and that of the function under the prior.
    #[getter]
    fn variances(&self) -> (f64, f64) {
        (self.regression.noise, self.regression.noise / self.regression.kernel.noise_ratio)
    }

    fn leverages<'py>(&self, table: Matrix<'py>) -> PyResult<Vector<'py>> {
        let (py, table) = (table.py(), table.as_array());
        let found = run_briefly(py, |workers| {
            check(&self.regression.kernel.basis, table)?;
            Ok(workers.isa.vectorize(
                #[inline(always)]
                || self.regression.leverages(table),
            ))
        })?;
        Ok(found.into_pyarray(py))
    }

    /// By row, the share of the prior's variance that is left.
    fn distances<'py>(&self, table: Matrix<'py>) -> PyResult<Vector<'py>> {
        distances(&self.regression.kernel.basis, &self.functions, &table)
    }
}

impl GaussianProcess {
    fn fit(
        py: Python<'_>,
        kernel: Kernel,
        table: Table<'_>,
        regress: impl FnOnce(Kernel) -> Regression + Send,
    ) -> PyResult<Self> {
        run_briefly(py, |workers| {
            check(&kernel.basis, table)?;
            Ok(workers.isa.vectorize(
                #[inline(always)]
                || {
                    let regression = regress(kernel);
                    Self { functions: regression.functions(), regression }
                },
            ))
        })
    }
}

fn check(basis: &Basis, table: Table<'_>) -> Result<()> {
    require(basis.is_valid(table.ncols()), "the basis does not suit X")
}

/// What `write` makes of each row's features.
#[inline(always)]
fn by_row<'py>(
    basis: &Basis,
    table: &Matrix<'py>,
    write: impl Fn(&Features, &mut Vec<f64>) + Sync,
) -> PyResult<Vector<'py>> {
    let (py, table, mut found) = (table.py(), table.as_array(), Vec::new());
    run_briefly(py, |workers| {
        check(basis, table)?;
        workers.isa.vectorize(
            #[inline(always)]
            || {
                for row in table.rows() {
                    write(&basis.features(|column| row[column]), &mut found);
                }
            },
        );
        Ok(())
    })?;
    Ok(found.into_pyarray(py))
}

fn distances<'py>(basis: &Basis, of: &Functions, table: &Matrix<'py>) -> PyResult<Vector<'py>> {
    by_row(
        basis,
        table,
        #[inline(always)]
        |features, found| found.push(Functions::variance(&of.at(features))),
    )
}

/// By row: its features, or their sum under some `weights`.
#[pyfunction]
#[pyo3(signature = (axes, table, weights=None))]
pub fn waves<'py>(
    axes: Vec<PlainAxis<PyReadonlyArray1<'py, f32>>>,
    table: Matrix<'py>,
    weights: Option<PyReadonlyArray1<'py, f64>>,
) -> PyResult<Vector<'py>> {
    let mut basis = Basis { axes: Vec::new() };
    for (column, scale, frequencies) in axes {
        let scale = scale.map(|[mean, deviation]| Scale { mean, deviation });
        let frequencies = frequencies.as_slice()?.as_chunks().0.to_vec();
        basis.axes.push(Axis { column, scale, frequencies });
    }
    let weights = weights.as_ref().map(|of| of.as_slice()).transpose()?;
    require(weights.is_none_or(|of| of.len() == N_FEATURES), "each feature needs one weight")?;
    by_row(
        &basis,
        &table,
        #[inline(always)]
        |features, found| match weights {
            Some(weights) => found.push(dot(features, weights)),
            None => found.extend(features),
        },
    )
}

/// Each of the `terms` has a process and the rest of a [`Spread`].
#[pyfunction]
pub fn with_spread(
    posterior: &Posterior,
    terms: Vec<(Bound<'_, GaussianProcess>, Vec<f64>, [f64; 3])>,
) -> PyResult<Posterior> {
    let (model, mut spreads) = (&posterior.0.model, Vec::new());
    for (process, usual, [floor, factor, ceiling]) in terms {
        let GaussianProcess { regression, functions } = process.get();
        let (basis, functions) = (regression.kernel.basis.clone(), functions.clone());
        spreads.push(Spread { basis, functions, usual, floor, factor, ceiling });
    }
    let widened = crate::posterior::Posterior::from(model.clone().with_spreads(spreads)?);
    posterior.0.digest().map(|digest| widened.set_digest(digest.clone())).transpose()?;
    Ok(Posterior(widened))
}

/// The distance of each row in all the columns that matter, and the quantiles of usual ones.
#[pyfunction]
pub fn novelty<'py>(
    posterior: &Posterior,
    table: Matrix<'py>,
) -> PyResult<Option<(Vector<'py>, Vec<f64>)>> {
    let Some(Spread { basis, functions, usual, .. }) = posterior.0.model.spreads.first() else {
        return Ok(None);
    };
    Ok(Some((distances(basis, functions, &table)?, usual.clone())))
}

/// By row, whether its draws have any spread.
#[pyfunction]
pub fn are_far<'py>(posterior: &Posterior, table: Matrix<'py>) -> PyResult<Vector<'py, bool>> {
    let (py, model) = (table.py(), &posterior.0.model);
    let (rows, mut found) = (Rows::new(table.as_array(), Extrapolation::Linear), Vec::new());
    run_briefly(py, |workers| {
        model.spreads.iter().try_for_each(|of| check(&of.basis, rows.table))?;
        workers.isa.vectorize(
            #[inline(always)]
            || {
                for row in 0..rows.n_rows() {
                    found.push(FarRow::of(model, (&rows, row)).is_some());
                }
            },
        );
        Ok(())
    })?;
    Ok(found.into_pyarray(py))
}
