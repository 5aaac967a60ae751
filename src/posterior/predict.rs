//! Answers for each row of a table.

use super::by_draw::{of_output, restore};
use super::distribution::{self, Distribution};
use super::double::ensemble::Ensemble;
use super::double::tile::Tile;
use super::double::tiling::{Scratch, TileTask};
use super::single::batch::{self, Batch};
use super::{Part, Posterior, Query, Rows, Tails, quantiles};
use crate::error::{Result, require};
use crate::math::Random;
use crate::model::Model;
use crate::workers::Workers;

/// More would not stay in cache.
const MOST_SUMS_IN_A_LONG_TILE: usize = 256;

impl Posterior {
    /// Roughly the multiplications that `query` takes per row.
    pub fn cost(&self, query: &Query) -> usize {
        let width = query.shape(&self.model).iter().product::<usize>();
        let (trees, n_draws, n_sums) = if self.in_single.includes(query) {
            let packed = self.packed(query.part(&self.model));
            (packed.cost(), packed.n_draws, packed.n_sums)
        } else {
            let ensemble = self.ensemble_for(query);
            (ensemble.n_coefficients(), ensemble.n_draws, ensemble.n_sums)
        };
        trees + 200 * n_draws * width.min(100 * n_sums)
    }

    pub fn predict(
        &self,
        rows: Rows<'_>,
        query: &Query,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        query.check(&self.model, &rows)?;
        if self.in_single.includes(query) {
            return self.predict_in_single_precision(rows, query, out, workers);
        }
        let ensemble = self.ensemble_for(query);
        let Ensemble { n_draws, n_sums, .. } = *ensemble;
        let prediction = Prediction {
            posterior: self,
            n_draws,
            n_sums,
            rows,
            query,
            tails: Tails::of(&self.model),
        };
        self.answer_rows(ensemble, rows, &(prediction, ensemble), out, workers)
    }

    fn predict_in_single_precision(
        &self,
        rows: Rows<'_>,
        query: &Query,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        let (model, packed) = (&self.model, self.packed(query.part(&self.model)));
        let prediction = Prediction {
            posterior: self,
            n_draws: packed.n_draws,
            n_sums: packed.n_sums,
            rows,
            query,
            tails: Tails::of(model),
        };
        let (width, length) = (prediction.width(), packed.rows_per_batch());
        rows.check(model)?;
        require(out.len() == rows.table.nrows() * width, "the output has the wrong size")?;
        let batches = out.chunks_mut((length * width).max(1)).enumerate().collect();
        let work = |(batch, spare): &mut (Batch, _), (index, out): (usize, &mut [f64])| {
            let (first, n_rows) = (index * length, out.len() / width);
            batch::evaluate(
                packed,
                &model.features,
                rows,
                first..first + n_rows,
                batch,
                workers.isa,
            );
            workers.advance(n_rows);
            workers.isa.vectorize(
                #[inline(always)]
                || {
                    prediction.answer_each(
                        first,
                        |row, sums| batch.row(row, sums),
                        spare,
                        out,
                        workers,
                    )
                },
            )
        };
        workers.map_with(batches, Default::default, work).map(drop)
    }

    fn ensemble_for(&self, query: &Query) -> &Ensemble {
        match (query, query.part(&self.model)) {
            (Query::Mean(_), part) if part != Part::Response => self.mean(part),
            (_, part) => self.all_draws(part),
        }
    }
}

struct Prediction<'a, 'r> {
    posterior: &'a Posterior,
    n_draws: usize,
    n_sums: usize,
    rows: Rows<'r>,
    query: &'a Query,
    tails: Tails,
}

impl TileTask for (Prediction<'_, '_>, &Ensemble) {
    fn takes_long_tiles(&self) -> bool {
        self.1.n_draws * self.1.n_sums <= MOST_SUMS_IN_A_LONG_TILE
    }

    fn width(&self) -> usize {
        self.0.width()
    }

    #[inline(always)]
    fn answer<const R: usize>(
        &self,
        tile: &Tile<R>,
        first_row: usize,
        Scratch { sums, spare }: &mut Scratch<R>,
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        tile.evaluate(self.1, None, sums);
        self.0.answer_each(first_row, |row, found| sums.row(row, found), spare, out, workers)
    }
}

impl Prediction<'_, '_> {
    fn model(&self) -> &Model {
        &self.posterior.model
    }

    fn width(&self) -> usize {
        self.query.shape(self.model()).iter().product()
    }

    /// `sums_of` gives the sums of a row, counted from `first_row`.
    #[inline(always)]
    fn answer_each(
        &self,
        first_row: usize,
        sums_of: impl Fn(usize, &mut Vec<f64>),
        [draws, values]: &mut [Vec<f64>; 2],
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        let part = self.query.part(self.model());
        let mut distribution =
            (part == Part::Response).then(|| self.posterior.distribution(workers.isa));
        let mut order = Vec::new();
        for (row, out) in (first_row..).zip(out.chunks_exact_mut(self.width())) {
            workers.check()?;
            sums_of(row - first_row, draws);
            let is_new = self.shuffle_new_levels(row, part, draws, &mut order);
            if let Some(distribution) = &mut distribution {
                distribution.keep_scatter(is_new);
                self.add_treatment(row, draws);
                if let Some(covariates) = self.rows.covariate {
                    distribution.expose(covariates[row], draws);
                }
                distribution.load(draws, self.rows.weights.map_or(1.0, |weights| weights[row]));
                self.answer_row(row, distribution.as_mut(), [draws, values], out);
            } else {
                restore(self.model(), part, draws);
                self.summarise(draws, values, out);
            }
        }
        Ok(())
    }

    /// Gives each new label of a row its own effects, and returns whether it has any. A mean takes
    /// the stored order, so that it is the same for every new label.
    fn shuffle_new_levels(
        &self,
        row: usize,
        part: Part,
        sums: &mut [f64],
        order: &mut Vec<usize>,
    ) -> bool {
        let (model, mut is_new) = (self.model(), false);
        let value = |column: u32| self.rows.table[[row, column as usize]];
        let regressor = |column: u32| {
            let numeric = model.features[column as usize].numeric()?;
            let [low, high] = numeric.limits(self.rows.extrapolation);
            Some(numeric.regressor(value(column).clamp(low, high)))
        };
        for levels in model.new_levels.iter().filter(|_| !matches!(self.query, Query::Mean(_))) {
            if !levels.shuffle(value(levels.column), self.n_draws, order) {
                continue;
            }
            is_new = true;
            for term in &levels.terms {
                let Some((_, sum)) = part.outputs(model).find(|of| of.0 == term.output) else {
                    continue;
                };
                let x = term.times.and_then(regressor).unwrap_or(1.0);
                for (draw, total) in sums[sum..].iter_mut().step_by(self.n_sums).enumerate() {
                    *total += x * (f64::from(term.own[order[draw]]) - f64::from(term.own[draw]));
                }
            }
        }
        is_new
    }

    /// By draw. A time that was watched only from its entry is known to have outlasted that.
    fn log_densities(
        &self,
        row: usize,
        distribution: &mut dyn Distribution,
        spare: &mut Vec<f64>,
        out: &mut [f64],
    ) {
        distribution.log_densities(self.observed(row), out);
        let is_time = self.model().link.continuous().is_some_and(|link| link.is_time);
        if let Some(entries) = self.rows.covariate.filter(|entries| is_time && entries[row] > 0.0) {
            spare.resize(out.len(), 0.0);
            distribution.log_densities([entries[row], f64::INFINITY], spare);
            out.iter_mut().zip(&*spare).for_each(|(log, outlasted)| *log -= outlasted);
        }
    }

    fn observed(&self, row: usize) -> [f64; 2] {
        self.rows.observed.map_or([0.0; 2], |all| all.map(|bounds| bounds[row]))
    }

    /// Folds a row's treatment into its first sum.
    fn add_treatment(&self, row: usize, sums: &mut [f64]) {
        let (covariate, n_sums) = (self.rows.covariate.map(|all| all[row]), self.n_sums);
        for (output, role) in self.model().roles.iter().enumerate() {
            if let Some(multiplier) = role.multiplier(covariate.unwrap_or(0.0)) {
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
        let (y, n_draws) = (self.observed(row), self.n_draws);
        let mean_and_quantiles = |draws: &mut [f64], levels: &[f64], out: &mut [f64]| {
            out[0] = quantiles::mean(draws.iter().copied());
            out[1..]
                .iter_mut()
                .zip(levels)
                .for_each(|(out, &level)| *out = quantiles::quantile(draws, level, self.tails));
        };
        draws.resize(n_draws, 0.0);
        match self.query {
            Query::Mean(part) | Query::Draws(part) | Query::Quantiles(part, _) => {
                draws.resize(n_draws * part.width(self.model()), 0.0);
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
                self.log_densities(row, distribution, spare, draws);
                out[0] = distribution::log_mean_exp(draws);
            }
            Query::LogDensityDraws => self.log_densities(row, distribution, spare, out),
            Query::Cdf => out[0] = distribution.cdf(y[0]).clamp(0.0, 1.0),
            Query::Crps => out[0] = distribution.crps(y[0]),
            Query::Sample { size, seed } => {
                let mut random = Random::for_row(*seed, self.rows.first + row);
                // Every row makes the same picks, so a sample's total has the model's uncertainty.
                let mut picks = Random::for_row(*seed, usize::MAX);
                let window = self.model().recording.window.get() as usize;
                for (index, out) in out.iter_mut().enumerate() {
                    let draw = size.map_or(index / window, |_| picks.below(n_draws));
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
        let width = draws.len() / self.n_draws;
        match self.query {
            Query::Draws(_) => out.copy_from_slice(draws),
            Query::Quantiles(_, levels) => {
                for (output, out) in out.chunks_exact_mut(levels.len()).enumerate() {
                    spare.clear();
                    spare.extend(of_output(draws, output, width));
                    out.iter_mut().zip(levels).for_each(|(out, &level)| {
                        *out = quantiles::quantile(spare, level, self.tails)
                    });
                }
            }
            _ => (0..width)
                .for_each(|output| out[output] = quantiles::mean(of_output(draws, output, width))),
        }
    }
}
