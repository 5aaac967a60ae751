//! What Python reads of a model's drift.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use super::posterior::Posterior;
use super::query::Part;
use super::supervise::run_briefly;
use crate::error::require;
use crate::model::drift::{Knots, PathValues};
use crate::posterior::{self, Forecast};

/// The columns on which a drift depends: the time, and then each group that has its own.
#[pyfunction]
pub fn drift_columns(posterior: &Posterior) -> Vec<u32> {
    let Some(drift) = &posterior.0.model.drift else { return Vec::new() };
    let groups = drift.terms.iter().filter(|of| of.term.is_trend()).filter_map(|of| of.term.group);
    [drift.clock.column].into_iter().chain(groups).collect()
}

/// By row, stored draw and sum, the mean and the variance of the terms of these `columns`, in
/// the units of the latents. The time's are those that all the rows share.
#[pyfunction]
pub fn drift_moments<'py>(
    posterior: &Posterior,
    table: PyReadonlyArray2<'py, f64>,
    part: Part,
    columns: Vec<u32>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (py, table, model) = (table.py(), table.as_array(), &posterior.0.model);
    let part = posterior::Part::from(part);
    let (n_sums, n_draws) = (part.n_sums(model), model.trace().count());
    let mut moments = vec![[0.0; 2]; table.nrows() * n_draws * n_sums];
    run_briefly(py, |_| {
        let Some(drift) = model.drift.as_ref().filter(|_| n_sums > 0) else { return Ok(()) };
        let wanted = |of: &Knots| columns.contains(&of.term.group.unwrap_or(drift.clock.column));
        let mut read = drift_columns(posterior).into_iter();
        require(read.all(|of| (of as usize) < table.ncols()), "X has too few columns")?;
        for (row, own) in table.rows().into_iter().zip(moments.chunks_mut(n_draws * n_sums)) {
            Forecast::new((model, drift), part, |of| row[of as usize], wanted)
                .moments(n_sums, true, own);
        }
        Ok(())
    })?;
    let units: Vec<_> =
        part.outputs(model).map(|of| model.scale(of.0).deviation).take(n_sums).collect();
    for ([mean, variance], unit) in moments.iter_mut().zip(units.iter().cycle()) {
        (*mean, *variance) = (*mean * unit, *variance * unit * unit);
    }
    Ok(moments.into_flattened().into_pyarray(py))
}

/// All that it takes to rebuild the drift's part in a mean elsewhere. The `paths` are by output
/// and term, and each one's arrays are by stored draw, in the units of the output's latent.
#[pyfunction]
pub fn drift_tables<'py>(py: Python<'py>, posterior: &Posterior) -> PyResult<Bound<'py, PyDict>> {
    let (found, model) = (PyDict::new(py), &posterior.0.model);
    let Some(drift) = &model.drift else { return Ok(found) };
    let clock = &drift.clock;
    found.set_item(
        "clock",
        (clock.column, clock.origin, clock.step, &clock.changes, &clock.offsets),
    )?;
    found.set_item("last_tick", drift.last_tick)?;
    let scale = model.scale(0);
    let restored = |own: &Vec<f32>| Vec::from_iter(own.iter().map(|&of| scale.restore(of.into())));
    found.set_item("ceilings", Vec::from_iter(drift.ceilings.iter().map(restored)))?;
    found.set_item("nodes", PyArray1::from_slice(py, &posterior.0.nodes(true).scores))?;
    let of_path = |(index, (output, knots)): (usize, (usize, &Knots))| {
        let (own, paths) = (PyDict::new(py), || model.trace().map(|row| &row.paths[index]));
        own.set_item("output", output)?;
        own.set_item("term", (knots.term.group, knots.term.period))?;
        let series = knots.series.as_flattened();
        for (name, values) in [
            ("series", series),
            ("ends", &knots.ends),
            ("ticks", &knots.ticks),
            ("edges", &knots.edges),
        ] {
            own.set_item(name, PyArray1::from_slice(py, values))?;
        }
        let unit = model.scale(output).deviation;
        own.set_item("scales", PyArray1::from_iter(py, paths().map(|of| unit * of.scale)))?;
        let by_draw = |get: fn(&PathValues) -> &[f32]| {
            PyArray1::from_iter(py, paths().flat_map(|path| get(&path.values)).copied())
        };
        own.set_item("parameters", by_draw(|of| of.parameters.as_flattened()))?;
        own.set_item("values", by_draw(|of| &of.values))?;
        own.set_item("states", by_draw(|of| of.states.as_flattened()))?;
        Ok(own)
    };
    let paths = model.drift_terms().enumerate().map(of_path).collect::<PyResult<Vec<_>>>()?;
    found.set_item("paths", paths)?;
    Ok(found)
}
