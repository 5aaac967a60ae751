//! From the sums of a row's forests to the answer that was asked for.

use std::collections::BTreeMap;

use super::by_draw::{of_output, restore};
use super::distribution::{self, Displacement, Distribution};
use super::drift::add_drift;
use super::quantiles::{self, Tails, quantiles_of_scenarios};
use super::scenarios::{self, Layout};
use super::{FarRow, Part, Posterior, Query, Rows};
use crate::error::Result;
use crate::math::Random;
use crate::model::{MAX_REPEATS, Model};
use crate::workers::Workers;

const SUMS_PER_TASK: usize = 4096;

pub struct Answers<'a, 'r> {
    posterior: &'a Posterior,
    rows: Rows<'r>,
    query: &'a Query,
    layout: Layout,
    tails: Tails,
    /// The values in one row's answer.
    pub width: usize,
}

impl<'a, 'r> Answers<'a, 'r> {
    pub fn new(posterior: &'a Posterior, rows: Rows<'r>, query: &'a Query, layout: Layout) -> Self {
        let model = &posterior.model;
        let (tails, width) = (Tails::of(model), query.shape(model).iter().product());
        Self { posterior, rows, query, layout, tails, width }
    }

    fn model(&self) -> &Model {
        &self.posterior.model
    }

    /// `sums` has those of every row.
    pub fn answer_all(&self, sums: &[f64], out: &mut [f64], workers: &Workers) -> Result<()> {
        let per_row = self.rows.n_completions * self.layout.n_draws * self.layout.n_sums;
        let step = (SUMS_PER_TASK / per_row).max(1);
        let tasks = out.chunks_mut((step * self.width).max(1)).enumerate().collect();
        let answer = |spare: &mut _, (index, out): (usize, &mut [f64])| {
            let own = &sums[index * step * per_row..];
            let sums_of =
                |row: usize, found: &mut _| own[row * per_row..][..per_row].clone_into(found);
            workers.isa.vectorize(
                #[inline(always)]
                || self.answer_each(index * step, sums_of, spare, out, workers),
            )
        };
        workers.map_with(tasks, Default::default, answer).map(drop)
    }

    /// `sums_of` gives the sums of a row, counted from `first_row`.
    #[inline(always)]
    pub fn answer_each(
        &self,
        first_row: usize,
        sums_of: impl Fn(usize, &mut Vec<f64>),
        [sums, spare]: &mut [Vec<f64>; 2],
        out: &mut [f64],
        workers: &Workers,
    ) -> Result<()> {
        let (model, Layout { part, n_draws, n_sums }) = (self.model(), self.layout);
        // By the number of repeats.
        let (mut distributions, mut order) = (BTreeMap::new(), Vec::new());
        for (row, out) in (first_row..).zip(out.chunks_exact_mut(self.width)) {
            workers.check()?;
            sums_of(row - first_row, sums);
            let asked = (self.query, self.layout);
            let is_new =
                scenarios::add_new_levels(model, (&self.rows, row), asked, sums, &mut order);
            add_drift(self.posterior, (&self.rows, row), asked, sums);
            let n_distinct = sums.len() / n_sums;
            // The spread changes no mean.
            let can_spread = !self.query.is_mean() && matches!(part, Part::Response | Part::Mean);
            let far = if can_spread { FarRow::of(model, (&self.rows, row)) } else { None };
            if let Some(far) = far.as_ref().filter(|_| !self.query.is_marginal()) {
                self.repeat(sums);
                spare.clear();
                spare.resize(sums.len(), 0.0);
                let offsets = if part == Part::Response { &mut *spare } else { &mut *sums };
                far.add(self.layout, self.posterior.nodes(false).n_repeats, offsets);
            }
            if part != Part::Response {
                restore(model, part, sums);
                self.summarise(sums, n_sums, spare, out);
                continue;
            }
            let n_repeats = sums.len() / (n_draws * n_sums);
            let distribution = distributions
                .entry(n_repeats)
                .or_insert_with(|| self.posterior.distribution(n_repeats, workers.isa));
            distribution.keep_scatter(is_new || n_repeats > 1);
            self.add_treatment(row, sums);
            if let Some(covariates) = self.rows.covariate {
                distribution.expose(covariates[row], sums);
            }
            distribution.load(sums, self.rows.weights.map_or(1.0, |weights| weights[row]));
            match far.map(|far| far.variance()) {
                Some(variance) if self.query.is_marginal() => distribution.widen(variance),
                Some(variance) => {
                    distribution.displace(&Displacement { variance, offsets: spare, n_distinct });
                }
                None => {}
            }
            sums.truncate(n_repeats * n_draws);
            self.answer_row(row, distribution.as_mut(), [sums, spare], out);
        }
        Ok(())
    }

    /// Repeats a far row's `sums` for the scenarios of its spread. Those of a row that is otherwise
    /// known are first narrowed as its credible interval would be, so that this has no jump.
    fn repeat(&self, sums: &mut Vec<f64>) {
        let (Layout { n_draws, n_sums, .. }, before) = (self.layout, sums.len());
        if let (&Query::Quantiles(.., scatter), true) = (self.query, before == n_draws * n_sums) {
            for sum in 0..n_sums {
                let mean = quantiles::mean(of_output(sums, sum, n_sums));
                sums[sum..]
                    .iter_mut()
                    .step_by(n_sums)
                    .for_each(|x| *x = mean + scatter * (*x - mean));
            }
        }
        let length = self.posterior.nodes(false).n_repeats * n_draws * n_sums;
        (1..length / before).for_each(|_| sums.extend_from_within(..before));
    }

    /// By scenario. A time that was watched only from its entry is known to have outlasted that.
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
        let (covariate, n_sums) = (self.rows.covariate.map(|all| all[row]), self.layout.n_sums);
        for (output, role) in self.model().roles.iter().enumerate() {
            if let Some(multiplier) = role.multiplier(covariate.unwrap_or(0.0)) {
                sums.chunks_exact_mut(n_sums).for_each(|draw| draw[0] += multiplier * draw[output]);
            }
        }
    }

    /// `values` has room for each scenario.
    fn answer_row(
        &self,
        row: usize,
        distribution: &mut dyn Distribution,
        [values, spare]: [&mut Vec<f64>; 2],
        out: &mut [f64],
    ) {
        let (y, n_draws) = (self.observed(row), self.layout.n_draws);
        let mean_and_quantiles = |values: &mut [f64], levels: &[f64], out: &mut [f64]| {
            out[0] = quantiles::mean(values.iter().copied());
            quantiles_of_scenarios(values, n_draws, levels, self.tails, &mut out[1..]);
        };
        match self.query {
            Query::Mean(part)
            | Query::Draws(part)
            | Query::Scenarios(part, _)
            | Query::Quantiles(part, ..) => {
                let width = part.width(self.model());
                values.resize(values.len() * width, 0.0);
                distribution.responses(values);
                self.summarise(values, width, spare, out);
            }
            Query::Deviation => out[0] = distribution.deviation(),
            Query::NoisyQuantiles(levels) => {
                out.iter_mut()
                    .zip(levels)
                    .for_each(|(out, &level)| *out = distribution.quantile(level));
            }
            Query::LogDensity => {
                self.log_densities(row, distribution, spare, values);
                out[0] = distribution::log_mean_exp(values);
            }
            Query::LogDensityDraws if values.len() == n_draws => {
                self.log_densities(row, distribution, spare, out);
            }
            Query::LogDensityDraws => {
                self.log_densities(row, distribution, spare, values);
                for (draw, out) in out.iter_mut().enumerate() {
                    spare.clear();
                    spare.extend(of_output(values, draw, n_draws));
                    *out = distribution::log_mean_exp(spare);
                }
            }
            Query::Cdf => out[0] = distribution.cdf(y[0]).clamp(0.0, 1.0),
            Query::Crps => out[0] = distribution.crps(y[0]),
            &Query::Sample { size, seed } => {
                let position = self.rows.positions.map_or(row, |all| all[row] as usize);
                let mut random = Random::for_row(seed, position);
                // Every row makes the same picks, so a sample's total has the model's uncertainty.
                let mut picks = Random::for_row(seed, usize::MAX);
                let window = self.model().recording.window.get() as usize;
                for (index, out) in out.iter_mut().enumerate() {
                    let (draw, repeat) = match size {
                        Some(_) => (picks.below(n_draws), picks.below(MAX_REPEATS)),
                        None => (index / window, index),
                    };
                    *out =
                        distribution.sample((repeat * n_draws + draw) % values.len(), &mut random);
                }
            }
            Query::Survival { times, levels } => {
                for (&time, out) in times.iter().zip(out.chunks_exact_mut(1 + levels.len())) {
                    distribution.chances_above(time, values);
                    mean_and_quantiles(values, levels, out);
                }
            }
            Query::RestrictedMean { horizon, levels } => {
                distribution::restricted_means(distribution, *horizon, values, spare);
                mean_and_quantiles(values, levels, out);
            }
        }
    }

    /// `values` has `width` for each scenario.
    #[inline(always)]
    fn summarise(&self, values: &[f64], width: usize, spare: &mut Vec<f64>, out: &mut [f64]) {
        let n_draws = self.layout.n_draws;
        match self.query {
            Query::Draws(_) => scenarios::integrate(values, out),
            &Query::Scenarios(_, count) => {
                let n_repeats = values.len() / (n_draws * width);
                for (place, out) in out.chunks_exact_mut(width).enumerate() {
                    let scenario = place % n_repeats * n_draws + place / count;
                    out.copy_from_slice(&values[scenario * width..][..width]);
                }
            }
            Query::Quantiles(_, levels, scatter) => {
                for (output, out) in out.chunks_exact_mut(levels.len()).enumerate() {
                    spare.clear();
                    spare.extend(of_output(values, output, width));
                    if *scatter < 1.0 && spare.len() == n_draws {
                        let mean = quantiles::mean(spare.iter().copied());
                        spare.iter_mut().for_each(|x| *x = mean + scatter * (*x - mean));
                    }
                    quantiles_of_scenarios(spare, n_draws, levels, self.tails, out);
                }
            }
            _ => (0..width)
                .for_each(|output| out[output] = quantiles::mean(of_output(values, output, width))),
        }
    }
}
