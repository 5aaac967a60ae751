//! A fitted posterior, as Python sees it. Results are written into arrays that NumPy allocated,
//! so running out of memory is a `MemoryError` and not an abort.

use std::num::NonZero;

use numpy::{
    IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadonlyArrayDyn,
    PyReadwriteArrayDyn,
};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict};

use super::query::{Extrapolation, Part, Query, Rows};
use super::supervise::{Runtime, run_briefly};
use crate::data::Feature;
use crate::error::require;
use crate::file;
use crate::model::{ErrorShape, Link, Model, MoveCounts, NewLevels, NewTerm, TraceRow};
use crate::posterior::explain::{Effort, TreeFilter, TreeTable};
use crate::posterior::{self, Tails};

/// Predictions cheaper than this, a few milliseconds, run on the calling thread.
const BRIEF_COST: usize = 4_000_000;

#[pyclass(frozen, module = "motrbart._core")]
pub struct Posterior(pub(super) posterior::Posterior);

/// An output, a regressor, and values in the units of the output's latent.
type Term = (usize, Option<u32>, Vec<f64>);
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
        let models: Vec<_> = parts.iter().map(|part| &part.get().0.model).collect();
        Ok(Self(Model::join(&models)?.into()))
    }

    fn chain(&self, index: usize) -> PyResult<Self> {
        Ok(Self(self.0.model.chain(index)?.into()))
    }

    /// The arguments are those of [`Model::pool`].
    #[staticmethod]
    fn pool(
        members: Vec<Bound<'_, Self>>,
        chains: Vec<Vec<[usize; 2]>>,
        window: NonZero<u32>,
    ) -> PyResult<Self> {
        let models: Vec<_> = members.iter().map(|member| &member.get().0.model).collect();
        Ok(Self(Model::pool(&models, &chains, window)?.into()))
    }

    fn without_trees(&self) -> PyResult<Self> {
        Ok(Self(self.0.model.without_trees()?.into()))
    }

    /// One unit of the mean's sum, in those of its latent.
    #[getter]
    fn unit(&self) -> f64 {
        self.0.model.scale(0).deviation
    }

    #[getter]
    fn n_outputs(&self) -> usize {
        self.0.model.roles.len()
    }

    fn sums(&self, rows: Rows<'_>, mut out: Output<'_>, runtime: Runtime<'_>) -> PyResult<()> {
        let (rows, out) = (rows.view()?, out.as_slice_mut()?);
        runtime.supervise(|workers| self.0.sums(rows, out, workers))
    }

    fn predict_from_sums(
        &self,
        rows: Rows<'_>,
        sums: PyReadonlyArrayDyn<'_, f64>,
        query: &Query,
        mut out: Output<'_>,
    ) -> PyResult<()> {
        let (py, given, out) = (sums.py(), (rows.view()?, sums.as_slice()?), out.as_slice_mut()?);
        run_briefly(py, |workers| self.0.predict_from_sums(given, &query.0, out, workers))
    }

    /// The arguments are those of [`ErrorShape::new`].
    fn with_error_shape(&self, components: Vec<[f64; 3]>, scatter: f64) -> PyResult<Self> {
        let shape = ErrorShape::new(&components, scatter);
        Ok(Self(self.0.model.clone().with_error_shape(Some(shape))?.into()))
    }

    /// By stored draw: σ for a row of weight one, on the scale of the mean's forest and without
    /// the noise's trees.
    fn noise_scales<'py>(&self, py: Python<'py>) -> Vector<'py, f64> {
        let model = &self.0.model;
        let unit = model
            .link
            .continuous()
            .map_or(1.0, |link| link.scale.deviation * link.mean_weight.sqrt());
        PyArray1::from_iter(py, model.trace().map(|row| row.sigma * unit))
    }

    /// The link as JSON, for rebuilding it elsewhere.
    fn description(&self) -> String {
        let model = &self.0.model;
        let name = match model.link {
            Link::Continuous(_) | Link::Hurdle { .. } => "continuous",
            Link::Probit { .. } => "probit",
            Link::LargestLatent { .. } => "largest latent",
            Link::Logit { .. } => "logit",
            Link::Ordinal { .. } => "ordinal",
            Link::Counts { .. } => "counts",
        };
        let power = model.link.continuous().and_then(|link| link.power);
        let power = power.map(|power| [power.exponent, power.centre, power.ceiling]);
        serde_json::json!({ "link": name, "power": power, "rule": posterior::error_rule(model) })
            .to_string()
    }

    /// Of the first output, ramps included.
    fn n_trees(&self, part: Part) -> usize {
        let (model, part) = (&self.0.model, posterior::Part::from(part));
        part.outputs(model)
            .next()
            .map_or(0, |(output, _)| model.chains[0].histories[output].trees.len())
    }

    /// The arguments are those of [`Model::calibrated`].
    fn calibrated(
        &self,
        py: Python<'_>,
        factor: f64,
        shifts: Vec<f64>,
        gate: f64,
    ) -> PyResult<Self> {
        run_briefly(py, |_| {
            Ok(Self(self.0.model.clone().calibrated(factor, &shifts, gate)?.into()))
        })
    }

    fn with_drift_spread(&self, factor: f64) -> Self {
        Self(self.0.model.clone().with_drift_spread(factor).into())
    }

    /// Each group's output, column and slopes; and its covariances by draw, in the units of the
    /// output's latent and of standardised regressors.
    fn groups<'py>(&self, py: Python<'py>) -> Vec<(usize, u32, Vec<u32>, Vector<'py, f64>)> {
        let (model, mut found, mut first) = (&self.0.model, Vec::new(), 0);
        for (output, (_, part)) in model.chains[0].checkpoint.outputs().enumerate() {
            let unit = model.scale(output).deviation;
            for group in &part.groups {
                let entries = first..first + group.covariance.len();
                let draws = model.trace().flat_map(|row| row.covariances.get(entries.clone()));
                let draws =
                    PyArray1::from_iter(py, draws.flatten().map(|entry| entry * unit * unit));
                found.push((output, group.grouping.column, group.grouping.slopes.clone(), draws));
                first = entries.end;
            }
        }
        found
    }

    /// For each column, the terms of its new levels: an output, a regressor and the nodes.
    fn new_levels(&self) -> Vec<(u32, Vec<Term>)> {
        let model = &self.0.model;
        let term = |NewTerm { output, times, nodes }: &NewTerm| {
            let unit = model.scale(*output).deviation;
            (*output, *times, nodes.iter().map(|&node| unit * f64::from(node)).collect())
        };
        model.new_levels.iter().map(|of| (of.column, of.terms.iter().map(term).collect())).collect()
    }

    /// The reverse of `new_levels`. Each of the `centres` is a column, a code and a term, whose
    /// values by draw are added to that code's effect. Without any values, the effect is zero.
    fn with_new_levels(
        &self,
        new_levels: Vec<(u32, Vec<Term>)>,
        centres: Vec<(u32, usize, Term)>,
    ) -> PyResult<Self> {
        let mut model = self.0.model.clone();
        let standardised = |(output, times, values): Term| -> PyResult<NewTerm> {
            require(output < self.0.model.roles.len(), "there is no such output")?;
            let unit = self.0.model.scale(output).deviation;
            Ok(NewTerm { output, times, nodes: values.iter().map(|x| (x / unit) as f32).collect() })
        };
        for (column, code, term) in centres {
            let NewTerm { output, times, nodes: shifts } = standardised(term)?;
            model.map_level_effect((column, code), (output, times), |old, draws| {
                shifts
                    .get(draws)
                    .map_or(0.0, |own| old + own.iter().sum::<f32>() / own.len() as f32)
            });
        }
        let levels = |(column, terms): (u32, Vec<Term>)| {
            Ok(NewLevels {
                column,
                terms: terms.into_iter().map(standardised).collect::<PyResult<_>>()?,
            })
        };
        let new_levels = new_levels.into_iter().map(levels).collect::<PyResult<_>>()?;
        Ok(Self(model.with_new_levels(new_levels)?.into()))
    }

    #[getter]
    fn is_monotone(&self) -> bool {
        self.0.model.is_monotone()
    }

    /// The draws that each stored one stands for.
    #[getter]
    fn window(&self) -> u32 {
        self.0.model.recording.window.get()
    }

    /// By row and level, the quantiles of each row of `draws`, which holds `n_repeats` lists of
    /// the stored draws.
    fn quantiles<'py>(
        &self,
        draws: PyReadonlyArray2<'py, f64>,
        levels: Vec<f64>,
        n_repeats: usize,
    ) -> PyResult<Vector<'py, f64>> {
        let (py, draws, tails) = (draws.py(), draws.as_array(), Tails::of(&self.0.model));
        let (n_draws, mut found) =
            (draws.ncols() / n_repeats.max(1), vec![0.0; draws.nrows() * levels.len()]);
        run_briefly(py, |_| {
            for (row, out) in draws.rows().into_iter().zip(found.chunks_mut(levels.len().max(1))) {
                posterior::quantiles_of_scenarios(&mut row.to_vec(), n_draws, &levels, tails, out);
            }
            Ok(())
        })?;
        Ok(found.into_pyarray(py))
    }

    /// Chains, and stored draws per chain.
    #[getter]
    fn shape(&self) -> (usize, usize) {
        (self.0.model.chains.len(), self.0.model.n_draws())
    }

    /// Values per row and draw, or zero if the model has no such forest.
    fn width(&self, part: Part) -> usize {
        posterior::Part::from(part).width(&self.0.model)
    }

    #[getter]
    fn is_continuous(&self) -> bool {
        self.0.model.link.continuous().is_some()
    }

    #[getter]
    fn has_classes(&self) -> bool {
        !self.is_continuous() && !matches!(self.0.model.link, Link::Counts { .. })
    }

    /// The exponent and the centre of the transform of y.
    #[getter]
    fn power(&self) -> Option<(f64, f64)> {
        self.0.model.link.continuous()?.power.map(|power| (power.exponent, power.centre))
    }

    /// The most that a mean counts any value as, if y is transformed.
    #[getter]
    fn ceiling(&self) -> Option<f64> {
        self.0.model.link.continuous()?.power.map(|power| power.ceiling)
    }

    /// Values of y on the scale of the mean's forest.
    fn transform<'py>(&self, y: PyReadonlyArray1<'py, f64>) -> Vector<'py, f64> {
        let power = self.0.model.link.continuous().and_then(|link| link.power);
        y.as_array().mapv(|y| power.map_or(y, |power| power.forward(y))).into_pyarray(y.py())
    }

    fn features<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyDict>>> {
        let describe = |feature: &Feature| {
            let facts = PyDict::new(py);
            match feature {
                Feature::Categorical { n_levels, n_codes, has_missing } => {
                    facts.set_item("levels", (n_levels, n_codes))?;
                    facts.set_item("has_missing", has_missing)?;
                }
                Feature::Numeric(numeric) => {
                    facts.set_item("mean", numeric.scale.mean)?;
                    facts.set_item("deviation", numeric.scale.deviation)?;
                    facts.set_item("range", numeric.range)?;
                    facts.set_item("winsor_limits", numeric.winsor_limits)?;
                    let ways = [Extrapolation::Linear, Extrapolation::Clip, Extrapolation::Bounded];
                    facts.set_item("limits", ways.map(|way| numeric.limits(way.into())))?;
                    facts.set_item("has_missing", numeric.has_missing)?;
                    facts.set_item("rank_knots", &numeric.ranks.knots)?;
                }
            }
            Ok(facts)
        };
        self.0.model.features.iter().map(describe).collect()
    }

    fn trace<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (trace, model) = (PyDict::new(py), &self.0.model);
        let add = |name: &str, value: &dyn Fn(&TraceRow) -> f64| {
            trace.set_item(name, PyArray1::from_iter(py, model.trace().map(value)))
        };
        add("sigma", &|row| row.sigma * row.spread * model.link.noise_unit())?;
        add("log_likelihood", &|row| row.log_likelihood)?;
        add("tau_0", &|row| row.precisions[0])?;
        add("tau_1", &|row| row.precisions[1])?;
        add("leaves", &|row| row.n_leaves as f64)?;
        add("coefficients", &|row| row.n_coefficients as f64)?;
        for index in 0..model.chains[0].checkpoint.parameters.len() {
            add(&model.link.parameter_name(index), &|row| row.parameters[index])?;
        }
        Ok(trace)
    }

    fn moves(&self) -> Vec<MoveCounts> {
        self.0.model.chains.iter().map(|chain| chain.moves).collect()
    }

    fn compute_digest(&self, rows: Rows<'_>, runtime: Runtime<'_>) -> PyResult<()> {
        let rows = rows.view()?;
        runtime.supervise(|workers| self.0.compute_digest(rows, workers))
    }

    fn training_effects(&self) -> Option<Vec<f64>> {
        self.0.digest().map(|digest| digest.effects.clone())
    }

    fn probes<'py>(&self, py: Python<'py>) -> Vec<(u64, Vector<'py, f64>)> {
        let probes = self.0.digest().into_iter().flat_map(|digest| &digest.probes);
        probes
            .map(|probe| (probe.row, PyArray1::from_iter(py, probe.draws(&self.0.model.link))))
            .collect()
    }

    /// Of one row's answer.
    fn shape_of(&self, query: &Query) -> Vec<usize> {
        query.0.shape(&self.0.model)
    }

    fn predict(
        &self,
        rows: Rows<'_>,
        query: &Query,
        mut out: Output<'_>,
        runtime: Runtime<'_>,
    ) -> PyResult<()> {
        let (py, rows, out) = (rows.table.py(), rows.view()?, out.as_slice_mut()?);
        let job = |workers: &_| self.0.predict(rows, &query.0, out, workers);
        if rows.table.nrows().saturating_mul(self.0.cost(&query.0)) < BRIEF_COST {
            run_briefly(py, job)
        } else {
            runtime.supervise(job)
        }
    }

    fn slopes(
        &self,
        rows: Rows<'_>,
        part: Part,
        levels: Option<[f64; 2]>,
        mut out: Output<'_>,
        runtime: Runtime<'_>,
    ) -> PyResult<()> {
        let (rows, out) = (rows.view()?, out.as_slice_mut()?);
        runtime.supervise(|workers| self.0.slopes(rows, part.into(), levels, out, workers))
    }

    fn contributions(
        &self,
        rows: Rows<'_>,
        background: Rows<'_>,
        part: Part,
        levels: Option<[f64; 2]>,
        mut out: Output<'_>,
        runtime: Runtime<'_>,
    ) -> PyResult<()> {
        let (rows, background, out) = (rows.view()?, background.view()?, out.as_slice_mut()?);
        runtime.supervise(|workers| {
            self.0.contributions(rows, background, part.into(), levels, out, workers)
        })
    }

    fn effects<'py>(
        &self,
        rows: Rows<'py>,
        part: Part,
        max_draws: usize,
        pairs_of_rows: usize,
        runtime: Runtime<'_>,
    ) -> PyResult<Vec<Vector<'py, f64>>> {
        let (py, rows, effort) =
            (rows.table.py(), rows.view()?, Effort { max_draws, pairs_of_rows });
        let effects =
            runtime.supervise(|workers| self.0.effects(rows, part.into(), effort, workers))?;
        Ok(effects.into_iter().map(|draws| draws.into_pyarray(py)).collect())
    }

    fn split_shares<'py>(
        &self,
        py: Python<'py>,
        part: Part,
    ) -> PyResult<Vec<(usize, Vector<'py, f64>)>> {
        let shares = run_briefly(py, |_| Ok(self.0.split_shares(part.into())))?;
        Ok(shares.into_iter().map(|(column, draws)| (column, draws.into_pyarray(py))).collect())
    }

    fn tree_table_rows(&self, part: Part) -> usize {
        self.0.tree_table_rows(part.into())
    }

    fn tree_table<'py>(
        &self,
        py: Python<'py>,
        chain: Option<usize>,
        draw: Option<usize>,
        part: Part,
        extrapolation: Extrapolation,
    ) -> PyResult<(Bound<'py, PyDict>, Vec<Vec<u32>>)> {
        let filter =
            TreeFilter { chain, draw, part: part.into(), extrapolation: extrapolation.into() };
        let table = run_briefly(py, |_| Ok(self.0.tree_table(filter)))?;
        let columns = PyDict::new(py);
        for (index, name) in TreeTable::INTEGERS.iter().enumerate() {
            columns.set_item(
                name,
                PyArray1::from_iter(py, table.integers.iter().map(|row| row[index])),
            )?;
        }
        for (index, name) in TreeTable::REALS.iter().enumerate() {
            columns.set_item(
                name,
                PyArray1::from_iter(py, table.reals.iter().map(|row| row[index])),
            )?;
        }
        Ok((columns, table.level_sets))
    }
}
