//! Answers for each row of a table, computed a tile at a time so that memory stays bounded.

use super::ensemble::Ensemble;
use super::quantiles::{self, Mixture, Noise};
use super::tile::{Sums, Tile, WIDE};
use super::{Link, Posterior};
use crate::data::Table;
use crate::error::{Result, require};
use crate::math::normal;
use crate::workers::Workers;

/// The rows to answer for.
#[derive(Clone, Copy)]
pub struct Rows<'a> {
    pub table: Table<'a>,
    /// Whether regressors are held to their training range.
    pub clip: bool,
}

/// What to compute for each row. `weights` are the rows' precision weights, one if absent.
#[derive(Clone, Copy)]
pub enum Query<'a> {
    /// By output.
    Mean,
    /// By draw and output; with `latent`, before the link.
    Draws { latent: bool },
    /// Of the mean function, by output and level.
    Quantiles { levels: &'a [f64] },
    /// Of a new observation.
    NoisyDeviation { weights: Option<&'a [f64]> },
    /// Of a new observation, by level.
    NoisyQuantiles { levels: &'a [f64], weights: Option<&'a [f64]> },
}

/// Space that one thread uses again for each tile.
#[derive(Default)]
pub(super) struct Scratch<const R: usize> {
    pub sums: Sums<R>,
    pub row: Vec<f64>,
    pub one_output: Vec<f64>,
}

/// Fills `width` values per row.
pub(super) trait TileTask: Sync {
    fn width(&self) -> usize;

    fn answer<const R: usize>(
        &self,
        tile: &Tile<R>,
        first_row: usize,
        scratch: &mut Scratch<R>,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()>;
}

impl Posterior {
    /// Values per row that `query` gives.
    pub fn width(&self, query: Query<'_>) -> usize {
        match query {
            Query::Mean => self.link.n_outputs(),
            Query::Draws { .. } => self.chains.len() * self.n_draws() * self.link.n_outputs(),
            Query::Quantiles { levels } | Query::NoisyQuantiles { levels, .. } => {
                levels.len() * self.link.n_outputs()
            }
            Query::NoisyDeviation { .. } => 1,
        }
    }

    /// Roughly the multiplications that `query` takes per row.
    pub fn cost(&self, query: Query<'_>) -> usize {
        let ensemble = self.ensemble_for(query);
        ensemble.n_coefficients()
            + 50 * ensemble.n_draws * self.width(query).min(100 * ensemble.n_outputs)
    }

    pub fn predict(
        &self,
        rows: Rows<'_>,
        query: Query<'_>,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        let (levels, weights) = match query {
            Query::Quantiles { levels } => (levels, None),
            Query::NoisyQuantiles { levels, weights } => (levels, weights),
            Query::NoisyDeviation { weights } => (&[][..], weights),
            Query::Mean | Query::Draws { .. } => (&[][..], None),
        };
        require(
            levels.iter().all(|&level| 0.0 < level && level < 1.0),
            "quantiles must lie between 0 and 1",
        )?;
        require(
            weights.is_none_or(|weights| weights.len() == rows.table.nrows()),
            "X and sample_weight differ in length",
        )?;
        let is_noisy = matches!(query, Query::NoisyDeviation { .. } | Query::NoisyQuantiles { .. });
        require(
            !is_noisy || matches!(self.link, Link::Identity { .. }),
            "a classifier has no noise to add",
        )?;
        let noisy_draws = self.chains.iter().filter(|_| is_noisy).flat_map(|chain| &chain.trace);
        let task = Prediction {
            posterior: self,
            ensemble: self.ensemble_for(query),
            query,
            noise: Noise::new(&noisy_draws.map(|row| row.sigma).collect::<Vec<_>>()),
            normal_quantiles: levels.iter().map(|&level| normal::quantile(level)).collect(),
        };
        self.answer_rows(task.ensemble, rows, &task, out, workers)
    }

    fn ensemble_for(&self, query: Query<'_>) -> &Ensemble {
        match (query, &self.link) {
            (Query::Mean, Link::Identity { .. }) => self.mean(),
            _ => self.all_draws(),
        }
    }

    pub(super) fn check_columns(&self, table: Table<'_>) -> Result<()> {
        require(
            table.ncols() == self.features.len(),
            "X does not have the model's number of columns",
        )
    }

    pub(super) fn answer_rows(
        &self,
        ensemble: &Ensemble,
        rows: Rows<'_>,
        task: &impl TileTask,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        self.check_columns(rows.table)?;
        require(out.len() == rows.table.nrows() * task.width(), "the output has the wrong size")?;
        match rows.table.nrows() {
            _ if out.is_empty() => Ok(()),
            ..=2 => self.answer_tiles::<1>(ensemble, rows, task, out, workers),
            _ => self.answer_tiles::<WIDE>(ensemble, rows, task, out, workers),
        }
    }

    fn answer_tiles<const R: usize>(
        &self,
        ensemble: &Ensemble,
        rows: Rows<'_>,
        task: &impl TileTask,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        let scratch = || (Tile::<R>::new(self.features.len()), Scratch::default());
        let tiles = out.chunks_mut(R * task.width()).enumerate().collect();
        workers.map_with(
            tiles,
            scratch,
            |(tile, scratch), (index, out): (usize, &mut [f64])| {
                let (first, n_rows) = (index * R, out.len() / task.width());
                tile.load(ensemble, &self.features, rows.table, first..first + n_rows, rows.clip);
                workers.isa.vectorize(
                    #[inline(always)]
                    || task.answer(tile, first, scratch, out, workers),
                )?;
                workers.advance(n_rows);
                Ok(())
            },
        )?;
        Ok(())
    }
}

struct Prediction<'a> {
    posterior: &'a Posterior,
    ensemble: &'a Ensemble,
    query: Query<'a>,
    noise: Noise,
    normal_quantiles: Vec<f64>,
}

impl TileTask for Prediction<'_> {
    fn width(&self) -> usize {
        self.posterior.width(self.query)
    }

    #[inline(always)]
    fn answer<const R: usize>(
        &self,
        tile: &Tile<R>,
        first_row: usize,
        scratch: &mut Scratch<R>,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        tile.evaluate(self.ensemble, 0..self.ensemble.n_runs(), &mut scratch.sums);
        for (lane, out) in out.chunks_exact_mut(self.width()).enumerate() {
            workers.check()?;
            scratch.sums.row(lane, &mut scratch.row);
            self.answer_row(first_row + lane, &mut scratch.row, &mut scratch.one_output, out);
        }
        Ok(())
    }
}

impl Prediction<'_> {
    #[inline(always)]
    fn answer_row(
        &self,
        row: usize,
        draws: &mut [f64],
        one_output: &mut Vec<f64>,
        out: &mut [f64],
    ) {
        let (link, n_outputs) = (&self.posterior.link, self.ensemble.n_outputs);
        let widening = |weights: Option<&[f64]>| {
            link.noise_unit()
                / link.scale(0).deviation
                / weights.map_or(1.0, |weights| weights[row].sqrt())
        };
        match self.query {
            Query::Mean => {
                self.apply_link(draws, false);
                for (output, out) in out.iter_mut().enumerate() {
                    *out = quantiles::mean(of_output(draws, output, n_outputs));
                }
            }
            Query::Draws { latent } => {
                self.apply_link(draws, latent);
                out.copy_from_slice(draws);
            }
            Query::Quantiles { levels } => {
                self.apply_link(draws, false);
                for (output, out) in out.chunks_exact_mut(levels.len()).enumerate() {
                    one_output.clear();
                    one_output.extend(of_output(draws, output, n_outputs));
                    out.iter_mut()
                        .zip(levels)
                        .for_each(|(out, &level)| *out = quantiles::empirical(one_output, level));
                }
            }
            Query::NoisyDeviation { weights } => {
                out[0] = link.scale(0).deviation
                    * Mixture::new(draws, &self.noise, widening(weights)).deviation;
            }
            Query::NoisyQuantiles { levels, weights } => {
                let mixture = Mixture::new(draws, &self.noise, widening(weights));
                for ((out, &level), &z) in out.iter_mut().zip(levels).zip(&self.normal_quantiles) {
                    *out = link.scale(0).restore(mixture.quantile(level, z));
                }
            }
        }
    }

    #[inline(always)]
    fn apply_link(&self, draws: &mut [f64], latent: bool) {
        let link = &self.posterior.link;
        link.restore(draws);
        if !latent {
            link.respond(draws);
        }
    }
}

pub(super) fn of_output(
    draws: &[f64],
    output: usize,
    n_outputs: usize,
) -> impl ExactSizeIterator<Item = f64> {
    draws[output..].iter().step_by(n_outputs).copied()
}
