//! Ordered classes: one latent normal, cut by thresholds.

use libm::{exp, log};

use super::{Likelihood, Step, Target};
use crate::error::{Result, require};
use crate::kernels::Isa;
use crate::math::normal;
use crate::sampler::mutation::term;
use crate::sampler::working::Working;

/// The thresholds' prior is that of sorted normals with this standard deviation.
pub const THRESHOLD_DEVIATION: f64 = 3.0;

pub struct Ordinal {
    labels: Vec<u32>,
    counts: Vec<f64>,
    isa: Isa,
}

/// With an infinity at each end.
fn edges(thresholds: &[f64], factor: f64) -> Vec<f64> {
    let inner = thresholds.iter().map(|threshold| factor * threshold);
    [f64::NEG_INFINITY].into_iter().chain(inner).chain([f64::INFINITY]).collect()
}

fn log_prior(thresholds: &[f64], factor: f64) -> f64 {
    thresholds
        .iter()
        .map(|threshold| normal::log_pdf(factor * threshold / THRESHOLD_DEVIATION))
        .sum()
}

impl Ordinal {
    pub fn new(target: &Target<'_>, n_levels: usize, isa: Isa) -> Result<Self> {
        let (labels, mut counts) = (target.labels(), vec![0.0; n_levels]);
        require(labels.iter().all(|&label| (label as usize) < n_levels), "y has an unknown level")?;
        labels.iter().for_each(|&label| counts[label as usize] += 1.0);
        Ok(Self { labels, counts, isa })
    }

    #[inline(always)]
    fn interval(&self, edges: &[f64], row: usize, fit: f64) -> [f64; 2] {
        let label = self.labels[row] as usize;
        [edges[label] - fit, edges[label + 1] - fit]
    }

    fn log_likelihood_at(&self, mean: &Working, thresholds: &[f64], factor: f64) -> f64 {
        let edges = edges(thresholds, factor);
        self.isa.vectorize(
            #[inline(always)]
            || {
                normal::log_between_all(
                    self.labels.len(),
                    #[inline(always)]
                    |row| self.interval(&edges, row, factor * f64::from(mean.fit(row))),
                )
            },
        )
    }

    /// Moves every threshold at once with the latents integrated out (Cowles, 1996); given them,
    /// a threshold could move only as far as the nearest latent. The walk is on the first
    /// threshold and the logarithms of the gaps, so an empty level holds no other back.
    fn step_thresholds(&self, mean: &Working, Step { parameters, random, .. }: &mut Step<'_>) {
        let size = 2.0 * exp(-random.uniform()) / (parameters.len() as f64).sqrt();
        let (mut proposed, mut log_jacobian) = (parameters.to_vec(), 0.0);
        proposed[0] += size * random.normal() / (self.labels.len() as f64).sqrt();
        for level in 1..parameters.len() {
            let step = size * random.normal() / (1.0 + self.counts[level]).sqrt();
            proposed[level] =
                proposed[level - 1] + (parameters[level] - parameters[level - 1]) * exp(step);
            log_jacobian += term("threshold gaps", step);
        }
        let log_target = |thresholds: &[f64]| {
            log_prior(thresholds, 1.0) + self.log_likelihood_at(mean, thresholds, 1.0)
        };
        if proposed.is_sorted_by(|a, b| a + 1e-12 < *b)
            && random.accepts(log_target(&proposed) - log_target(parameters) + log_jacobian)
        {
            parameters.copy_from_slice(&proposed);
        }
    }
}

impl Likelihood for Ordinal {
    fn initial_parameters(&self) -> Vec<f64> {
        let total = self.labels.len() as f64 + 0.5 * self.counts.len() as f64;
        let thresholds = self.counts[..self.counts.len() - 1].iter().scan(0.0, |below, count| {
            *below += count + 0.5;
            Some(normal::quantile(*below / total))
        });
        thresholds.collect()
    }

    fn draw_latents(&self, working: &mut [Working], mut step: Step<'_>) {
        let mean = &mut working[0];
        self.step_thresholds(mean, &mut step);
        let edges = edges(step.parameters, 1.0);
        for row in 0..self.labels.len() {
            let [low, high] = self.interval(&edges, row, mean.fit(row).into());
            mean.set_noise(row, step.random.normal_between(low, high) as f32);
        }
    }

    fn log_likelihood(&self, working: &[Working], _: f64, thresholds: &[f64]) -> f64 {
        self.log_likelihood_at(&working[0], thresholds, 1.0)
    }

    fn log_stretched(&self, working: &[Working], thresholds: &[f64], factor: f64) -> Option<f64> {
        let log_prior = log_prior(thresholds, factor) + thresholds.len() as f64 * log(factor);
        Some(log_prior + self.log_likelihood_at(&working[0], thresholds, factor))
    }
}
