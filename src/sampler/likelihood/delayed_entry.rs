//! Times that are seen only if they outlast their row's entry.
//!
//! Each row stands for itself and for a geometric number of like rows that ended too soon to be
//! seen (Turnbull, 1976). With those drawn, the forest sees their mean, weighted by their number.

use libm::{exp, log};

use super::{Likelihood, Step, Target};
use crate::data::Dataset;
use crate::kernels::{flat, flat_mut};
use crate::math::{Random, normal};
use crate::model;
use crate::sampler::mutation::term;
use crate::sampler::working::Working;

/// The sums of more unseen rows than this are drawn from their normal limit.
const MOST_DRAWN: f64 = 200.0;
const MOST_UNSEEN: f64 = 1e6;

pub struct DelayedEntry {
    /// By row, standardised: the entry, and the least and the most that the time can be.
    rows: Vec<[f64; 3]>,
    log_constant: f64,
}

impl DelayedEntry {
    pub fn new(target: &Target<'_>, entries: &[f64], link: &model::Continuous) -> Self {
        let mut log_constant = 0.0;
        let of_row = |(row, &entry): (usize, &f64)| {
            let [low, high] = target.bounds(row);
            log_constant += if low < high { 0.0 } else { link.log_slope(low) };
            [entry, low, high].map(|time| link.standardise(time))
        };
        Self { rows: entries.iter().enumerate().map(of_row).collect(), log_constant }
    }

    /// A row's three times, in standard deviations from its fit.
    fn distances(&self, mean: &Working, row: usize, deviation: f64) -> [f64; 3] {
        self.rows[row].map(|time| (time - f64::from(mean.fit(row))) / deviation)
    }
}

/// The number of standard normals that fall below `bound` before one does not, their sum, and
/// their sum of squares.
fn draw_unseen(bound: f64, random: &mut Random) -> [f64; 3] {
    if bound == f64::NEG_INFINITY {
        return [0.0; 3];
    }
    let count =
        (random.exponential() / -normal::log_cdf(bound).min(-1e-300)).floor().min(MOST_UNSEEN);
    if count <= MOST_DRAWN {
        let draws = (0..count as usize).map(|_| -random.normal_above(-bound));
        return draws
            .fold([count, 0.0, 0.0], |[count, sum, squares], z| [count, sum + z, squares + z * z]);
    }
    let ratio = exp(normal::log_pdf(bound) - normal::log_cdf(bound));
    let variance = 1.0 - ratio * (bound + ratio);
    let sum = (count * variance).sqrt() * random.normal() - count * ratio;
    [count, sum, sum * sum / count + 2.0 * variance * random.gamma(0.5 * (count - 1.0))]
}

impl Likelihood for DelayedEntry {
    fn start(&self, data: &Dataset, working: &mut Vec<Working>) {
        working.push(Working::latent(data));
    }

    fn draw_latents(&self, working: &mut [Working], Step { variance, random, .. }: Step<'_>) {
        let (mean, deviation) = (&mut working[0], variance.sqrt());
        mean.squares_within_rows = 0.0;
        for row in 0..self.rows.len() {
            let [entry, low, high] = self.distances(mean, row, deviation);
            let own = if low < high { random.normal_between(low, high) } else { low };
            let [count, sum, squares] =
                draw_unseen(entry, random).map(|sum| term("unseen rows", sum));
            let centre = (own + sum) / (1.0 + count);
            mean.squares_within_rows += variance * (own * own + squares - centre * (own + sum));
            mean.set_noise(row, (deviation * centre) as f32);
            flat_mut(mean.reweigh())[row] = 1.0 + count as f32;
        }
    }

    fn noise_squares(&self, working: &[Working]) -> Option<[f64; 2]> {
        let rows = flat(working[0].weights.as_ref()?).iter().zip(flat(&working[0].residual));
        let add = |[count, sum]: [f64; 2], (&weight, &error): (&f32, &f32)| {
            [count + f64::from(weight), sum + f64::from(weight * error * error)]
        };
        Some(rows.fold([0.0, working[0].squares_within_rows], add))
    }

    fn log_likelihood(&self, working: &[Working], variance: f64, _: &[f64]) -> f64 {
        let of_row = |row| {
            let [entry, low, high] = self.distances(&working[0], row, variance.sqrt());
            let own = if low < high {
                normal::log_between(low, high)
            } else {
                normal::log_pdf(low) - 0.5 * log(variance)
            };
            if entry.is_finite() { own - normal::log_cdf(-entry) } else { own }
        };
        self.log_constant + (0..self.rows.len()).map(of_row).sum::<f64>()
    }
}
