//! Draws a group's effects and their covariance, given the rest of the model.

use libm::exp;

use super::covariance;
use crate::data::Dataset;
use crate::kernels::{flat, flat_mut, packed};
use crate::leaf::Shrinkage;
use crate::math::Random;
use crate::model::Group;
use crate::sampler::hard::leaf;
use crate::sampler::working::Working;

/// The rounds of updates that share one pass over the rows.
const ROUNDS: usize = 2;

fn regressors<'d>(data: &'d Dataset, group: &Group) -> Vec<&'d [f32]> {
    let all = data.all_rows();
    let of_term =
        |times: Option<u32>| times.map_or(data.intercept(all), |of| data.regressor(of, all));
    group.grouping.terms().map(of_term).map(flat).collect()
}

/// Takes the group's effects, times `sign`, out of the residual.
pub fn subtract(data: &Dataset, group: &Group, sign: f32, working: &mut Working) {
    for (values, x) in group.values.iter().zip(regressors(data, group)) {
        let rows = data.effects(group.grouping.column).iter().zip(x);
        for (residual, (&level, x)) in flat_mut(&mut working.residual).iter_mut().zip(rows) {
            *residual -= sign * values[level as usize] * x;
        }
    }
}

pub fn draw(
    data: &Dataset,
    group: &mut Group,
    working: &mut Working,
    variance: f64,
    random: &mut Random,
) {
    subtract(data, group, -1.0, working);
    let sums = Sums::of(data, group, working, variance);
    // A level without evidence would only hold the covariance in place, so it is integrated out.
    let (seen, unseen): (Vec<_>, Vec<_>) =
        (0..group.values[0].len()).partition(|&level| sums.level(level)[packed(1, 1)] > 0.0);
    for _ in 0..ROUNDS {
        sums.draw_levels(group, &seen, random);
        covariance::draw(group, &seen, random);
        (0..group.values.len()).for_each(|term| sums.stretch(group, term, &seen, random));
    }
    sums.draw_levels(group, &unseen, random);
    subtract(data, group, 1.0, working);
}

/// By level, laid out as a leaf's are, and in units of the noise's variance.
struct Sums {
    values: Vec<f64>,
    stride: usize,
}

impl Sums {
    fn of(data: &Dataset, group: &Group, working: &Working, variance: f64) -> Self {
        let mut columns = regressors(data, group);
        let weights = working.weights.as_deref().map_or(columns[0], flat);
        columns.insert(0, flat(&working.residual));
        let (stride, levels) = (packed(columns.len(), 0), data.effects(group.grouping.column));
        let mut values = vec![0.0; stride * group.values[0].len()];
        for (i, j) in (1..columns.len()).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let rows = weights.iter().zip(columns[i].iter().zip(columns[j]));
            for (&level, (weight, (a, b))) in levels.iter().zip(rows) {
                values[level as usize * stride + packed(i, j)] += f64::from(weight * a * b);
            }
        }
        values.iter_mut().for_each(|sum| *sum /= variance);
        Self { values, stride }
    }

    fn level(&self, level: usize) -> &[f64] {
        &self.values[level * self.stride..][..self.stride]
    }

    fn draw_levels(&self, group: &mut Group, levels: &[usize], random: &mut Random) {
        let (size, precision) = (1 + group.values.len(), covariance::precision(group));
        let mut prior = vec![0.0; self.stride];
        for (i, j) in (1..size).flat_map(|i| (1..=i).map(move |j| (i, j))) {
            prior[packed(i, j)] = precision[(i - 1, j - 1)];
        }
        // The prior is in the sums, so the factorisation adds none of its own.
        let (none, tiny) = (vec![1e-30; size], [1e-30; 2]);
        let shrinkage = Shrinkage { variance: 1.0, precisions: tiny, rounding: 1e-13 };
        let (mut sums, mut factor, mut values) =
            (prior.clone(), prior.clone(), vec![0.0; size - 1]);
        for &level in levels {
            for (sum, (prior, own)) in sums.iter_mut().zip(prior.iter().zip(self.level(level))) {
                *sum = prior + own;
            }
            leaf::factor(size, &sums, &none, &shrinkage, &mut factor);
            random.fill_normal(&mut values);
            leaf::draw(size, &factor, 1.0, &mut values);
            group
                .values
                .iter_mut()
                .zip(&values)
                .for_each(|(all, &value)| all[level] = value as f32);
        }
    }

    /// A step that scales one term's effects together with their standard deviation. Where levels
    /// have few rows, each of those would hold the other in place.
    fn stretch(&self, group: &mut Group, term: usize, levels: &[usize], random: &mut Random) {
        let (n_terms, [mut square, mut cross]) = (group.values.len(), [0.0; 2]);
        for &level in levels {
            let (sums, value) = (self.level(level), |k: usize| f64::from(group.values[k][level]));
            let product = |k: usize| sums[packed(1 + k.max(term), 1 + k.min(term))] * value(k);
            let others: f64 = (0..n_terms).filter(|&k| k != term).map(product).sum();
            square += value(term) * product(term);
            cross += value(term) * (sums[packed(1 + term, 0)] - others);
        }
        let step = 2.0 * random.normal() / (1.0 + levels.len() as f64).sqrt();
        let factor = exp(step);
        let gain = cross * (factor - 1.0) - 0.5 * square * (factor * factor - 1.0);
        if random.accepts(gain + covariance::log_stretch_ratio(group, term..term + 1, step)) {
            group.stretch(term, factor);
        }
    }
}
