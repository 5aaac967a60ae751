//! The drift at one row.

use super::Nodes;
use super::wander::{self, N_PATHS};
use crate::math::Random;
use crate::model::drift::{Drift, Gaussian, Knots, PathValues, Place, Vector};
use crate::model::{MAX_REPEATS, Model};
use crate::posterior::scenarios::Layout;
use crate::posterior::{Part, Posterior, Query, Rows};

/// One of a draw's paths, and where the row lies on it.
struct Located<'a> {
    index: usize,
    output: usize,
    sum: usize,
    knots: &'a Knots,
    level: Option<u32>,
    place: Place,
    /// Tells the row's series from the term's others.
    series: u64,
}

pub struct Forecast<'a> {
    model: &'a Model,
    /// The ticks since training ended.
    age: u32,
    paths: Vec<Located<'a>>,
}

/// Adds the drift, if the model has one, to the `sums` of a row.
pub fn add_drift(
    posterior: &Posterior,
    (rows, row): (&Rows<'_>, usize),
    (query, layout): (&Query, Layout),
    sums: &mut Vec<f64>,
) {
    let (model, Some(drift)) = (&posterior.model, &posterior.model.drift) else { return };
    let value = |line, column: u32| rows.table[[row * rows.n_completions + line, column as usize]];
    let at = |line| Forecast::new((model, drift), layout.part, |of| value(line, of), |_| true);
    let tick = |line| drift.clock.tick(value(line, drift.clock.column));
    let (first, n_sums) = (at(0), layout.n_sums);
    let without: Vec<f64> = sums.iter().step_by(n_sums).copied().collect();
    if (1..rows.n_completions).all(|line| tick(line) == tick(0)) {
        first.add(posterior, (query, layout), sums);
    } else {
        // The times of training stand in for a missing one.
        let lines = sums.chunks_exact_mut(layout.n_draws * n_sums).enumerate();
        lines.for_each(|(line, sums)| drop(at(line).add_means((query, layout), sums)));
    }
    if layout.part == Part::Response {
        let own = first.paths.iter().zip(&drift.ceilings);
        let ceilings = own.filter_map(|(of, by_level)| by_level.get(of.level? as usize));
        let ceiling = f64::from(ceilings.copied().fold(f32::INFINITY, f32::min));
        let pairs = sums.iter_mut().step_by(n_sums).zip(without.iter().cycle());
        pairs.for_each(|(sum, without)| *sum = sum.min(ceiling.max(*without)));
    }
}

impl<'a> Forecast<'a> {
    /// Of the terms that are `wanted`, for a row with this `value` in each column.
    pub fn new(
        (model, drift): (&'a Model, &Drift),
        part: Part,
        value: impl Fn(u32) -> f64,
        wanted: impl Fn(&Knots) -> bool,
    ) -> Self {
        let tick = drift.clock.tick(value(drift.clock.column));
        let locate = |(index, (output, knots)): (usize, (usize, &'a Knots))| {
            let (_, sum) = part.outputs(model).find(|of| of.0 == output && wanted(knots))?;
            let level = knots.level(&model.features, &value);
            // A new label is known by its hash, since stand-ins may change its code.
            let hash = || knots.term.group.map_or(0, |column| value(column).fract().to_bits());
            let label = level.map_or_else(hash, u64::from);
            let series = Random::for_row(label, (tick % knots.term.period) as usize).bits();
            Some(Located {
                index,
                output,
                sum,
                knots,
                level,
                place: knots.place(level, tick),
                series,
            })
        };
        let paths = model.drift_terms().enumerate().filter_map(locate).collect();
        Self { model, age: tick.saturating_sub(drift.last_tick), paths }
    }

    /// Adds to `moments`, by draw and sum, the mean and the variance. Calibration's factor on the
    /// spread is left out of a mean, which it would rescale behind a link.
    pub fn moments(&self, n_sums: usize, is_mean: bool, moments: &mut [[f64; 2]]) {
        for (row, own) in self.model.trace().zip(moments.chunks_exact_mut(n_sums)) {
            for of in &self.paths {
                let path = &row.paths[of.index];
                let [mean, variance] = path.values.moments(of.knots, of.level, of.place, self.age);
                own[of.sum][0] += path.scale * mean;
                own[of.sum][1] +=
                    (path.scale * if is_mean { 1.0 } else { path.spread }).powi(2) * variance;
            }
        }
    }

    /// Adds the mean to each repeat in `sums`, and returns the moments.
    fn add_means(
        &self,
        (query, Layout { n_draws, n_sums, .. }): (&Query, Layout),
        sums: &mut [f64],
    ) -> Vec<[f64; 2]> {
        let n_stored = self.model.trace().count();
        let mut moments = vec![[0.0; 2]; n_stored * n_sums];
        self.moments(n_sums, query.is_mean(), &mut moments);
        // A layout of the mean has one draw, which stands for all.
        let (per_repeat, share) = (n_draws * n_sums, n_draws as f64 / n_stored as f64);
        for repeat in sums.chunks_exact_mut(per_repeat) {
            for own in moments.chunks_exact(per_repeat) {
                repeat.iter_mut().zip(own).for_each(|(sum, [mean, _])| *sum += share * mean);
            }
        }
        moments
    }

    /// Adds the drift to `sums`, which grow to hold its scenarios.
    fn add(&self, posterior: &Posterior, (query, layout): (&Query, Layout), sums: &mut Vec<f64>) {
        let (moments, Layout { part, n_draws, n_sums }) =
            (self.add_means((query, layout), sums), layout);
        let per_repeat = n_draws * n_sums;
        let is_known = self.paths.iter().all(|of| matches!(of.place, Place::Knot(_)));
        if is_known || query.is_mean() && part != Part::Response {
            return;
        }
        let (nodes, before) = (posterior.nodes(query.is_mean()), sums.len());
        // A mean takes every node with every earlier scenario.
        let length = nodes.n_repeats * if query.is_mean() { before } else { per_repeat };
        (1..length / before).for_each(|_| sums.extend_from_within(..before));
        if query.is_joint() {
            self.add_paths(n_sums, sums);
        } else {
            self.add_nodes(nodes, &moments, n_sums, sums);
        }
    }

    fn add_nodes(&self, nodes: &Nodes, moments: &[[f64; 2]], n_sums: usize, sums: &mut [f64]) {
        let (n_outputs, n_repeats) = (self.model.roles.len(), sums.len() / moments.len());
        let per_node = nodes.scores.len() / nodes.n_repeats;
        for of in self.paths.chunk_by(|a, b| a.output == b.output).map(|same| &same[0]) {
            let variances = moments[of.sum..].iter().step_by(n_sums);
            let deviations: Vec<f64> = variances.map(|[_, variance]| variance.sqrt()).collect();
            for (repeat, sums) in sums.chunks_exact_mut(moments.len()).enumerate() {
                let first = repeat * nodes.n_repeats / n_repeats * per_node + of.output;
                let scores = nodes.scores[first..].iter().step_by(n_outputs).zip(&deviations);
                let totals = sums[of.sum..].iter_mut().step_by(n_sums);
                totals
                    .zip(scores)
                    .for_each(|(total, (score, deviation))| *total += score * deviation);
            }
        }
    }

    /// Each scenario follows its own simulated path, so that rows move together as they should.
    fn add_paths(&self, n_sums: usize, sums: &mut [f64]) {
        let per_repeat = self.model.trace().count() * n_sums;
        for (draw, row) in self.model.trace().enumerate() {
            for of in self.paths.iter().filter(|of| !matches!(of.place, Place::Knot(_))) {
                let path = &row.paths[of.index];
                let seed = Random::for_row(of.series, draw * row.paths.len() + of.index).bits();
                let distances = match of.knots.term.is_trend() {
                    true => self.distances::<3>(of, &path.values, seed),
                    false => self.distances::<1>(of, &path.values, seed),
                };
                let totals = sums[draw * n_sums + of.sum..].iter_mut().step_by(per_repeat);
                for (repeat, total) in totals.enumerate() {
                    let sign = if repeat % 2 == 0 { 1.0 } else { -1.0 };
                    *total += sign * path.scale * path.spread * distances[repeat % MAX_REPEATS / 2];
                }
            }
        }
    }

    fn distances<const N: usize>(
        &self,
        of: &Located<'_>,
        path: &PathValues,
        seed: u64,
    ) -> [f64; N_PATHS] {
        let (process, known) = (path.process(of.level), Gaussian::<N>::known(Vector::zeros()));
        match of.place {
            Place::After(_, ticks) => wander::distances(&process, &known, ticks, seed),
            Place::Unseen => {
                wander::distances::<N>(&process, &process.start([0.0; 2]), self.age, seed)
            }
            // The rows of one gap move as one.
            Place::Knot(knot) | Place::Gap(knot, _) => {
                let [_, variance] = path.moments(of.knots, of.level, of.place, self.age);
                let mut random = Random::for_row(!seed, knot);
                std::array::from_fn(|_| variance.sqrt() * random.normal())
            }
        }
    }
}
