//! Answers for each row of a table, computed a tile at a time so that memory stays bounded.

use super::distribution::{self, Distribution};
use super::ensemble::Ensemble;
use super::tile::{Sums, Tile, WIDE};
use super::{Part, Posterior, Query, Rows, quantiles};
use crate::error::{Result, require};
use crate::math::Random;
use crate::model::{Link, Model};
use crate::settings::Role;
use crate::workers::Workers;

/// Space that one thread uses again for each tile.
#[derive(Default)]
pub(super) struct Scratch<const R: usize> {
    pub sums: Sums<R>,
    pub row: Vec<f64>,
    pub values: Vec<f64>,
}

/// Fills `width` values per row.
pub(super) trait TileTask: Sync {
    /// Whether its time goes in the branches of each shape, which more rows can share.
    const GAINS_FROM_WIDTH: bool = false;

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
    /// Roughly the multiplications that `query` takes per row.
    pub fn cost(&self, query: &Query) -> usize {
        let (ensemble, width) =
            (self.ensemble_for(query), query.shape(&self.model).iter().product::<usize>());
        ensemble.n_coefficients() + 200 * ensemble.n_draws * width.min(100 * ensemble.n_sums)
    }

    pub fn predict(
        &self,
        rows: Rows<'_>,
        query: &Query,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        query.check(&self.model, &rows)?;
        let task =
            Prediction { model: &self.model, ensemble: self.ensemble_for(query), rows, query };
        self.answer_rows(task.ensemble, rows, &task, out, workers)
    }

    fn ensemble_for(&self, query: &Query) -> &Ensemble {
        match (query, query.part(&self.model)) {
            (Query::Mean(_), part) if part != Part::Response => self.mean(part),
            (_, part) => self.all_draws(part),
        }
    }

    pub(super) fn answer_rows<T: TileTask>(
        &self,
        ensemble: &Ensemble,
        rows: Rows<'_>,
        task: &T,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        rows.check(&self.model)?;
        require(out.len() == rows.table.nrows() * task.width(), "the output has the wrong size")?;
        match rows.table.nrows() {
            _ if out.is_empty() => Ok(()),
            ..=2 => self.answer_tiles::<1>(ensemble, rows, task, out, workers),
            512.. if const { T::GAINS_FROM_WIDTH } && workers.isa.has_wide_registers() => {
                self.answer_tiles::<{ 2 * WIDE }>(ensemble, rows, task, out, workers)
            }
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
        let scratch = || (Tile::<R>::new(self.model.features.len()), Scratch::default());
        let tiles = out.chunks_mut(R * task.width()).enumerate().collect();
        workers.map_with(
            tiles,
            scratch,
            |(tile, scratch), (index, out): (usize, &mut [f64])| {
                let (first, n_rows) = (index * R, out.len() / task.width());
                tile.load(ensemble, &self.model.features, rows, first..first + n_rows);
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

struct Prediction<'a, 'r> {
    model: &'a Model,
    ensemble: &'a Ensemble,
    rows: Rows<'r>,
    query: &'a Query,
}

impl TileTask for Prediction<'_, '_> {
    const GAINS_FROM_WIDTH: bool = true;

    fn width(&self) -> usize {
        self.query.shape(self.model).iter().product()
    }

    #[inline(always)]
    fn answer<const R: usize>(
        &self,
        tile: &Tile<R>,
        first_row: usize,
        Scratch { sums, row: draws, values }: &mut Scratch<R>,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        tile.evaluate(self.ensemble, None, sums);
        let part = self.query.part(self.model);
        let mut distribution =
            (part == Part::Response).then(|| distribution::of(self.model, workers.isa));
        for (row, out) in (first_row..).zip(out.chunks_exact_mut(self.width())) {
            workers.check()?;
            sums.row(row - first_row, draws);
            if let Some(distribution) = &mut distribution {
                self.add_covariate(row, draws);
                distribution.load(draws, self.rows.weights.map_or(1.0, |weights| weights[row]));
                self.answer_row(row, distribution.as_mut(), [draws, values], out);
            } else {
                restore(self.model, part, draws);
                self.summarise(draws, values, out);
            }
        }
        Ok(())
    }
}

impl Prediction<'_, '_> {
    /// Folds a row's treatment or exposure into its first sum.
    fn add_covariate(&self, row: usize, sums: &mut [f64]) {
        let (covariate, n_sums) = (self.rows.covariate.map(|all| all[row]), self.ensemble.n_sums);
        if let (Link::Counts { .. }, Some(exposure)) = (&self.model.link, covariate) {
            let shift = libm::log(exposure);
            sums.iter_mut().for_each(|sum| *sum += shift);
        }
        for (output, role) in self.model.roles.iter().enumerate() {
            if let Role::Effect { centre, unit } = role {
                let multiplier = (covariate.unwrap_or(0.0) - centre) / unit;
                sums.chunks_exact_mut(n_sums).for_each(|draw| draw[0] += multiplier * draw[output]);
            }
        }
    }

    fn answer_row(
        &self,
        row: usize,
        distribution: &mut dyn Distribution,
        [draws, spare]: [&mut Vec<f64>; 2],
        out: &mut [f64],
    ) {
        let (y, n_draws) = (
            self.rows.observed.map_or([0.0; 2], |all| all.map(|bounds| bounds[row])),
            self.ensemble.n_draws,
        );
        let mean_and_quantiles = |draws: &mut [f64], levels: &[f64], out: &mut [f64]| {
            out[0] = quantiles::mean(draws.iter().copied());
            out[1..]
                .iter_mut()
                .zip(levels)
                .for_each(|(out, &level)| *out = quantiles::empirical(draws, level));
        };
        draws.resize(n_draws, 0.0);
        match self.query {
            Query::Mean(part) | Query::Draws(part) | Query::Quantiles(part, _) => {
                draws.resize(n_draws * part.width(self.model), 0.0);
                distribution.responses(draws);
                self.summarise(draws, spare, out);
            }
            Query::Deviation => out[0] = distribution.deviation(),
            Query::NoisyQuantiles(levels) => {
                out.iter_mut()
                    .zip(levels)
                    .for_each(|(out, &level)| *out = distribution.quantile(level));
            }
            Query::LogDensity => {
                distribution.log_densities(y, draws);
                out[0] = distribution::log_mean_exp(draws);
            }
            Query::LogDensityDraws => distribution.log_densities(y, out),
            Query::Cdf => out[0] = distribution.cdf(y[0]).clamp(0.0, 1.0),
            Query::Crps => out[0] = distribution.crps(y[0]),
            Query::Sample { size, seed } => {
                let mut random = Random::for_row(*seed, self.rows.first + row);
                for (index, out) in out.iter_mut().enumerate() {
                    let draw = size.map_or(index, |_| random.below(n_draws));
                    *out = distribution.sample(draw, &mut random);
                }
            }
            Query::Survival { times, levels } => {
                for (&time, out) in times.iter().zip(out.chunks_exact_mut(1 + levels.len())) {
                    distribution.chances_above(time, draws);
                    mean_and_quantiles(draws, levels, out);
                }
            }
            Query::RestrictedMean { horizon, levels } => {
                distribution::restricted_means(distribution, *horizon, draws, spare);
                mean_and_quantiles(draws, levels, out);
            }
        }
    }

    /// `draws` are by draw and then by value.
    #[inline(always)]
    fn summarise(&self, draws: &[f64], spare: &mut Vec<f64>, out: &mut [f64]) {
        let width = draws.len() / self.ensemble.n_draws;
        match self.query {
            Query::Draws(_) => out.copy_from_slice(draws),
            Query::Quantiles(_, levels) => {
                for (output, out) in out.chunks_exact_mut(levels.len()).enumerate() {
                    spare.clear();
                    spare.extend(of_output(draws, output, width));
                    out.iter_mut()
                        .zip(levels)
                        .for_each(|(out, &level)| *out = quantiles::empirical(spare, level));
                }
            }
            _ => (0..width)
                .for_each(|output| out[output] = quantiles::mean(of_output(draws, output, width))),
        }
    }
}

/// Turns a part's sums, by draw and sum, into its latents.
#[inline(always)]
pub(super) fn restore(model: &Model, part: Part, sums: &mut [f64]) {
    let n_sums = part.n_sums(model);
    for index in 0..n_sums {
        let scale = part.scale(model, index);
        sums[index..].iter_mut().step_by(n_sums).for_each(|sum| *sum = scale.restore(*sum));
    }
}

pub(super) fn of_output(
    draws: &[f64],
    output: usize,
    n_outputs: usize,
) -> impl ExactSizeIterator<Item = f64> {
    draws[output..].iter().step_by(n_outputs).copied()
}
