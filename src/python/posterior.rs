//! A fitted posterior, as Python sees it. Results are written into arrays that NumPy allocated,
//! so running out of memory is a `MemoryError` and not an abort.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArrayDyn};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use super::supervise::{Runtime, run_briefly};
use crate::data::Feature;
use crate::posterior::explain::{Effort, TreeFilter, TreeTable};
use crate::posterior::{self, Query, Rows, TraceRow, file};

/// Predictions cheaper than this, a few milliseconds, run on the calling thread.
const BRIEF_COST: usize = 4_000_000;

#[pyclass(frozen, module = "motrbart._core")]
pub struct Posterior(pub(super) posterior::Posterior);

/// A table, and whether to clip its regressors.
#[derive(FromPyObject)]
struct Input<'py>(PyReadonlyArray2<'py, f64>, bool);

impl Input<'_> {
    fn rows(&self) -> Rows<'_> {
        Rows { table: self.0.as_array(), clip: self.1 }
    }
}

type Output<'py> = PyReadwriteArrayDyn<'py, f64>;
type Vector<'py, T> = Bound<'py, PyArray1<T>>;

#[pymethods]
impl Posterior {
    #[staticmethod]
    fn decode(py: Python<'_>, payload: &[u8]) -> PyResult<(Self, String)> {
        run_briefly(py, |_| file::decode(payload))
            .map(|(posterior, metadata)| (Self(posterior), metadata))
    }

    fn encode<'py>(&self, py: Python<'py>, metadata: &str) -> PyResult<Bound<'py, PyBytes>> {
        Ok(PyBytes::new(py, &run_briefly(py, |_| file::encode(&self.0, metadata))?))
    }

    #[staticmethod]
    fn join(parts: Vec<Bound<'_, Self>>) -> PyResult<Self> {
        Ok(Self(posterior::Posterior::join(
            &parts.iter().map(|part| &part.get().0).collect::<Vec<_>>(),
        )?))
    }

    fn chain(&self, index: usize) -> PyResult<Self> {
        Ok(Self(self.0.chain(index)?))
    }

    /// Chains, draws per chain, forests, and trees per forest.
    #[getter]
    fn shape(&self) -> (usize, usize, usize, usize) {
        (self.0.chains().len(), self.0.n_draws(), self.0.link().n_outputs(), self.0.n_trees())
    }

    #[getter]
    fn is_regression(&self) -> bool {
        matches!(self.0.link(), posterior::Link::Identity { .. })
    }

    fn features<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyDict>>> {
        let describe = |feature: &Feature| {
            let facts = PyDict::new(py);
            match feature {
                Feature::Categorical { n_levels, .. } => facts.set_item("n_levels", n_levels)?,
                Feature::Numeric(numeric) => {
                    facts.set_item("mean", numeric.scale.mean)?;
                    facts.set_item("range", numeric.range)?;
                    facts.set_item("has_missing", numeric.has_missing)?;
                    facts.set_item("rank_knots", numeric.ranks.knots().to_vec())?;
                }
            }
            Ok(facts)
        };
        self.0.features().iter().map(describe).collect()
    }

    fn trace<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let trace = PyDict::new(py);
        let add = |name: &str, value: &dyn Fn(&TraceRow) -> f64| {
            let rows = self.0.chains().iter().flat_map(|chain| &chain.trace);
            trace.set_item(name, PyArray1::from_iter(py, rows.map(value)))
        };
        add("sigma", &|row| row.sigma * self.0.link().noise_unit())?;
        add("log_likelihood", &|row| row.log_likelihood)?;
        add("tau_0", &|row| row.precisions[0])?;
        add("tau_1", &|row| row.precisions[1])?;
        add("leaves", &|row| row.n_leaves as f64)?;
        add("coefficients", &|row| row.n_coefficients as f64)?;
        Ok(trace)
    }

    fn moves(&self) -> Vec<[[u64; 2]; 5]> {
        self.0.chains().iter().map(|chain| chain.moves).collect()
    }

    fn compute_digest(
        &self,
        table: PyReadonlyArray2<'_, f64>,
        runtime: Runtime<'_>,
    ) -> PyResult<()> {
        let table = table.as_array();
        runtime.supervise(|workers| self.0.compute_digest(table, workers))
    }

    fn training_effects(&self) -> Option<Vec<f64>> {
        self.0.digest().map(|digest| digest.effects.clone())
    }

    fn probes<'py>(&self, py: Python<'py>) -> Vec<(u64, Vector<'py, f64>)> {
        let probes = self.0.digest().into_iter().flat_map(|digest| &digest.probes);
        probes
            .map(|probe| (probe.row, PyArray1::from_iter(py, probe.draws(self.0.link()))))
            .collect()
    }

    fn predict(
        &self,
        input: Input<'_>,
        query: &str,
        levels: Vec<f64>,
        weights: Option<PyReadonlyArray1<'_, f64>>,
        mut out: Output<'_>,
        runtime: Runtime<'_>,
    ) -> PyResult<()> {
        let weights = weights.as_ref().map(|weights| weights.as_slice()).transpose()?;
        let query = match query {
            "mean" => Query::Mean,
            "draws" => Query::Draws { latent: false },
            "latent_draws" => Query::Draws { latent: true },
            "quantiles" => Query::Quantiles { levels: &levels },
            "noisy_deviation" => Query::NoisyDeviation { weights },
            "noisy_quantiles" => Query::NoisyQuantiles { levels: &levels, weights },
            _ => return Err(PyValueError::new_err(format!("unknown query {query:?}"))),
        };
        let (py, rows) = (input.0.py(), input.rows());
        let out = out.as_slice_mut()?;
        let job = |workers: &_| self.0.predict(rows, query, out, workers);
        if rows.table.nrows().saturating_mul(self.0.cost(query)) < BRIEF_COST {
            run_briefly(py, job)
        } else {
            runtime.supervise(job)
        }
    }

    fn slopes(
        &self,
        input: Input<'_>,
        levels: [f64; 2],
        mut out: Output<'_>,
        runtime: Runtime<'_>,
    ) -> PyResult<()> {
        let (rows, out) = (input.rows(), out.as_slice_mut()?);
        runtime.supervise(|workers| self.0.slopes(rows, levels, out, workers))
    }

    fn contributions(
        &self,
        input: Input<'_>,
        background: Input<'_>,
        levels: [f64; 2],
        mut out: Output<'_>,
        runtime: Runtime<'_>,
    ) -> PyResult<()> {
        let (rows, background, out) = (input.rows(), background.rows(), out.as_slice_mut()?);
        runtime.supervise(|workers| self.0.contributions(rows, background, levels, out, workers))
    }

    fn effects<'py>(
        &self,
        input: Input<'py>,
        max_draws: usize,
        pairs_of_rows: usize,
        runtime: Runtime<'_>,
    ) -> PyResult<Vec<Vector<'py, f64>>> {
        let rows = input.rows();
        let effects = runtime.supervise(|workers| {
            self.0.effects(rows, Effort { max_draws, pairs_of_rows }, workers)
        })?;
        Ok(effects.into_iter().map(|draws| draws.into_pyarray(input.0.py())).collect())
    }

    fn split_shares<'py>(&self, py: Python<'py>) -> PyResult<Vec<(usize, Vector<'py, f64>)>> {
        let shares = run_briefly(py, |_| Ok(self.0.split_shares()))?;
        Ok(shares.into_iter().map(|(column, draws)| (column, draws.into_pyarray(py))).collect())
    }

    fn tree_table_rows(&self) -> usize {
        self.0.tree_table_rows()
    }

    fn tree_table<'py>(
        &self,
        py: Python<'py>,
        chain: Option<usize>,
        draw: Option<usize>,
    ) -> PyResult<(Bound<'py, PyDict>, Vec<Vec<u32>>)> {
        let table = run_briefly(py, |_| Ok(self.0.tree_table(TreeFilter { chain, draw })))?;
        let columns = PyDict::new(py);
        for (index, name) in TreeTable::INTEGERS.iter().enumerate() {
            columns.set_item(
                name,
                PyArray1::from_iter(py, table.integers.iter().map(|row| row[index])),
            )?;
        }
        for (index, name) in ["value", "bandwidth"].iter().enumerate() {
            columns.set_item(
                name,
                PyArray1::from_iter(py, table.reals.iter().map(|row| row[index])),
            )?;
        }
        Ok((columns, table.level_sets))
    }
}
