//! What an explanation gives for each of its values.

use crate::error::{Result, require};
use crate::model::Model;
use crate::posterior::{Tails, quantiles};

#[derive(Clone, Copy)]
pub struct Report {
    /// The mean and the quantiles at these levels, or else every stored draw.
    levels: Option<[f64; 2]>,
    tails: Tails,
    pub width: usize,
}

impl Report {
    pub fn new(model: &Model, levels: Option<[f64; 2]>) -> Result<Self> {
        let are_valid = levels.iter().flatten().all(|level| (0.0..=1.0).contains(level));
        require(are_valid, "quantiles must lie between 0 and 1")?;
        let width = if levels.is_some() { 3 } else { model.trace().count() };
        Ok(Self { levels, tails: Tails::of(model), width })
    }

    /// May reorder the draws.
    pub fn write(self, draws: &mut [f64], out: &mut [f64]) {
        let Some(levels) = self.levels else { return out.copy_from_slice(draws) };
        out[0] = quantiles::mean(draws.iter().copied());
        out[1..]
            .copy_from_slice(&levels.map(|level| quantiles::quantile(draws, level, self.tails)));
    }
}
