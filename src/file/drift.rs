//! Converts the drift between the live types and the newest version's.

use std::sync::Arc;

use super::each::each;
use super::v5;
use crate::data::Clock;
use crate::model::drift::{Drift, Knots, Path, PathValues};
use crate::model::{ChainRecord, Model, TraceRow};
use crate::settings::DriftTerm;

pub fn freeze(model: &Model) -> Option<v5::Drift> {
    let Drift { clock, last_tick, terms, ceilings } = Drift::clone(model.drift.as_ref()?);
    let Clock { column, origin, step, changes, offsets } = clock;
    let terms =
        each(terms, |Knots { term: DriftTerm { group, period }, series, ends, ticks, .. }| {
            v5::Knots { group, period, series, ends, ticks }
        });
    let path = |path: &Path| {
        let PathValues { parameters, values, states } = PathValues::clone(&path.values);
        v5::Path { parameters, values, states }
    };
    let draw = |(index, row): (usize, &TraceRow)| v5::DriftDraw {
        factors: each(&row.paths, |path| [path.scale, path.spread]),
        paths: (index == 0).then(|| each(&row.paths, path)),
    };
    let runs = model.chains.iter().flat_map(|chain| chain.trace.chunk_by(TraceRow::shares_paths));
    let draws = each(runs.flat_map(|run| run.iter().enumerate()), draw);
    Some(v5::Drift { column, origin, step, changes, offsets, last_tick, terms, ceilings, draws })
}

/// Gives each draw of the `chains` its paths. Nothing if the knots are out of order.
pub fn thaw(drift: v5::Drift, chains: &mut [ChainRecord]) -> Option<Arc<Drift>> {
    let v5::Drift { column, origin, step, changes, offsets, last_tick, terms, ceilings, draws } =
        drift;
    let (rows, mut latest) = (chains.iter_mut().flat_map(|chain| &mut chain.trace), Vec::new());
    for (row, v5::DriftDraw { factors, paths }) in rows.zip(draws) {
        if let Some(paths) = paths {
            latest = each(paths, |v5::Path { parameters, values, states }| {
                Arc::new(PathValues { parameters, values, states })
            });
        }
        row.paths = each(factors.into_iter().zip(&latest), |([scale, spread], values)| Path {
            scale,
            spread,
            values: Arc::clone(values),
        });
    }
    let knots = |v5::Knots { group, period, series, ends, ticks }| {
        Knots::new(DriftTerm { group, period }, series, ends, ticks)
    };
    let terms = terms.into_iter().map(knots).collect::<Option<_>>()?;
    Some(
        Drift {
            clock: Clock { column, origin, step, changes, offsets },
            last_tick,
            terms,
            ceilings,
        }
        .into(),
    )
}
