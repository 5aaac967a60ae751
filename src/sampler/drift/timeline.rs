//! How the rows of a fit fall on the knots of the drift.

use std::sync::Arc;

use super::prior;
use super::term::Term;
use crate::data::Dataset;
use crate::error::{Error, Result, require};
use crate::model::drift::{Drift, Knots, Path, PathValues};
use crate::model::{DriftState, State};
use crate::settings::Settings;

#[derive(Default)]
pub struct Timeline {
    /// Its knots are those of the whole table, so that runs on different rows can be pooled.
    pub drift: Option<Arc<Drift>>,
    /// By term, each fitted row's knot.
    knots_of_rows: Vec<Vec<u32>>,
    span: f64,
}

impl Timeline {
    /// `ceilings` has each row's, if the family has any; see [`Drift::ceilings`].
    pub fn new(
        data: &Dataset,
        rows: Option<&[usize]>,
        settings: &Settings,
        ceilings: impl Fn(usize) -> Option<f64>,
    ) -> Result<Self> {
        let Some((clock, ticks)) = data.times.as_ref().filter(|_| !settings.drift.is_empty())
        else {
            return require(settings.drift.is_empty(), "a drift needs a clock")
                .map(|()| Self::default());
        };
        let (mut terms, mut knots_of_rows, mut highest) = (Vec::new(), Vec::new(), Vec::new());
        for &term in &settings.drift {
            let level = |row: usize| match term.group {
                Some(column) => data.effects(column)[row],
                None => 0,
            };
            let is_grouped = |column| {
                let mut forests = settings.forests.iter().filter(|of| of.role.can_drift());
                forests.all(|forest| forest.groups.iter().any(|of| of.column == column))
            };
            require(term.group.is_none_or(is_grouped), "only a group can have its own drift")?;
            let keys = ticks.iter().enumerate().map(|(row, &tick)| [level(row), tick]);
            let (knots, all) =
                Knots::of_rows(term, keys).ok_or_else(|| Error::Input("X has no rows".into()))?;
            let mut own = vec![None; knots.n_levels(&data.features)];
            for row in (0..data.n_rows).filter(|_| term.is_trend()) {
                let most = &mut own[level(row) as usize];
                *most = most.iter().copied().chain(ceilings(row)).reduce(f64::max);
            }
            highest
                .push(own.iter().map(|most| most.map_or(f32::INFINITY, |of| of as f32)).collect());
            terms.push(knots);
            let picked = rows.map(|rows| rows.iter().map(|&row| all[row]).collect());
            knots_of_rows.push(picked.unwrap_or(all));
        }
        let mut distinct = ticks.clone();
        distinct.sort_unstable();
        distinct.dedup();
        // From the quartiles, so that a stray date does not set it.
        let [early, late] = [1, 3].map(|quarter| distinct[quarter * distinct.len() / 4]);
        let (span, last_tick) =
            (2.0 * f64::from(late - early).max(1.0), distinct[distinct.len() - 1]);
        let drift = Drift { clock: clock.clone(), last_tick, terms, ceilings: highest };
        Ok(Self { drift: Some(drift.into()), knots_of_rows, span })
    }

    pub fn terms(&self) -> impl Iterator<Item = Term<'_>> + Clone {
        self.drift.iter().flat_map(|drift| {
            let pairs = drift.terms.iter().zip(&self.knots_of_rows);
            pairs.map(|(knots, of_rows)| Term { knots, of_rows, span: self.span })
        })
    }

    /// Those of a draw.
    pub fn paths(&self, state: &State) -> Vec<Path> {
        let path = |(drift, term): (&DriftState, Term<'_>)| {
            let of_level = |own| prior::parameters(term, &drift.pooled, own).map(|of| of as f32);
            let values = PathValues {
                parameters: drift.own.iter().map(of_level).collect(),
                values: drift.values.clone(),
                states: drift.states.clone(),
            };
            Path { scale: 1.0, spread: 1.0, values: values.into() }
        };
        state
            .outputs()
            .flat_map(|(_, part)| part.drifts.iter().zip(self.terms()))
            .map(path)
            .collect()
    }
}
