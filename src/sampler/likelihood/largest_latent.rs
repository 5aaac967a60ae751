//! Three or more classes: each has a forest and a unit-variance latent, and the largest wins.

use std::f64::consts::FRAC_1_SQRT_2;

use super::{Likelihood, Step, Target};
use crate::data::Dataset;
use crate::kernels::Isa;
use crate::math::{Random, argmax, normal};
use crate::model::Link;
use crate::sampler::working::Working;

/// About as many plain tries as cost one use of [`draw_winner`].
const PLAIN_TRIES: usize = 32;

/// A try succeeds at least about once in √classes, so only means so large that rounding swamps
/// the density, as in a forged checkpoint, ever use these up.
const MAX_TRIES: usize = 2000;

pub struct LargestLatent {
    labels: Vec<u32>,
    offsets: Vec<f64>,
    isa: Isa,
}

/// With two classes, these offsets would reproduce the class shares exactly.
pub fn link(shares: &[f64]) -> Link {
    Link::LargestLatent {
        offsets: shares.iter().map(|&share| FRAC_1_SQRT_2 * normal::quantile(share)).collect(),
    }
}

impl LargestLatent {
    pub fn new(target: &Target<'_>, offsets: &[f64], isa: Isa) -> Self {
        Self { labels: target.labels(), offsets: offsets.to_vec(), isa }
    }

    fn means(&self, working: &[Working], row: usize, means: &mut [f64]) {
        for ((mean, forest), offset) in means.iter_mut().zip(working).zip(&self.offsets) {
            *mean = offset + f64::from(forest.fit(row));
        }
    }
}

impl Likelihood for LargestLatent {
    fn start(&self, data: &Dataset, working: &mut Vec<Working>) {
        working.resize(self.offsets.len(), Working::latent(data));
    }

    fn draw_latents(&self, working: &mut [Working], Step { random, .. }: Step<'_>) {
        let (mut means, mut noise) = (self.offsets.clone(), self.offsets.clone());
        for (row, &label) in self.labels.iter().enumerate() {
            self.means(working, row, &mut means);
            draw_noise(&means, label as usize, PLAIN_TRIES, &mut noise, random);
            working
                .iter_mut()
                .zip(&noise)
                .for_each(|(forest, &noise)| forest.set_noise(row, noise as f32));
        }
    }

    fn log_likelihood(&self, working: &[Working], _: f64, _: &[f64]) -> f64 {
        self.log_stretched(working, &[], 1.0).unwrap_or(f64::NAN)
    }

    fn log_stretched(&self, working: &[Working], _: &[f64], factor: f64) -> Option<f64> {
        let (mut means, mut total, mut product) = (vec![0.0; self.offsets.len()], 0.0, 1.0);
        self.isa.vectorize(
            #[inline(always)]
            || {
                for (row, &label) in self.labels.iter().enumerate() {
                    for ((mean, output), &offset) in
                        means.iter_mut().zip(working).zip(&self.offsets)
                    {
                        *mean = offset as f32 + factor as f32 * output.fit(row);
                    }
                    // A running product needs few logarithms.
                    product *= f64::from(argmax::probability(&means, label as usize).max(1e-30));
                    if product < 1e-250 {
                        total += libm::log(std::mem::replace(&mut product, 1.0));
                    }
                }
            },
        );
        Some(total + libm::log(product))
    }
}

/// An exact joint draw of the latents minus their means, given that `winner`'s is the largest.
fn draw_noise(
    means: &[f64],
    winner: usize,
    plain_tries: usize,
    noise: &mut [f64],
    random: &mut Random,
) {
    for _ in 0..plain_tries {
        random.fill_normal(noise);
        let top = means[winner] + noise[winner];
        if means.iter().zip(&*noise).fold(true, |wins, (mean, noise)| wins & (mean + noise <= top))
        {
            return;
        }
    }
    let top = draw_winner(means, winner, random);
    for (class, (mean, noise)) in means.iter().zip(noise).enumerate() {
        *noise = if class == winner { top - mean } else { -random.normal_above(mean - top) };
    }
}

/// The winner's latent has a density proportional to φ(z − m) ∏ Φ(z − mₖ). The product is
/// log-concave, so its tangent near the mode turns φ into a shifted normal that covers it.
fn draw_winner(means: &[f64], winner: usize, random: &mut Random) -> f64 {
    let rivals = || {
        means.iter().enumerate().filter(move |&(class, _)| class != winner).map(|(_, &mean)| mean)
    };
    let log_product = |z: f64| rivals().map(|mean| normal::log_cdf(z - mean)).sum::<f64>();
    let (mut mode, mut slope) = (means[winner], 0.0);
    for steps_left in (0..MAX_TRIES).rev() {
        let curvature;
        (slope, curvature) = rivals().fold((0.0, 1.0), |(slope, curvature), mean| {
            let ratio = normal::log_cdf_slope(mode - mean);
            (slope + ratio, curvature + (ratio * (mode - mean + ratio)).clamp(0.0, 1.0))
        });
        let gradient = means[winner] - mode + slope;
        if gradient.abs() < 0.3 || steps_left == 0 {
            break;
        }
        mode += gradient / curvature;
    }
    let at_mode = log_product(mode);
    let attempt = |_| {
        let z = means[winner] + slope + random.normal();
        random.accepts(log_product(z) - at_mode - slope * (z - mode)).then_some(z)
    };
    (0..MAX_TRIES).find_map(attempt).unwrap_or(mode)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_envelope_and_plain_rejection_draw_alike() {
        const DRAWS: usize = 200_000;
        let mut random = Random::stream(0, 0);
        let mut moments = |plain_tries| {
            let (mut noise, mut sums) = ([0.0; 4], [0.0; 8]);
            for _ in 0..DRAWS {
                draw_noise(&[0.3, -0.8, 1.0, -2.0], 1, plain_tries, &mut noise, &mut random);
                for (class, noise) in noise.iter().enumerate() {
                    sums[class] += noise / DRAWS as f64;
                    sums[4 + class] += noise * noise / DRAWS as f64;
                }
            }
            sums
        };
        // No summand has a standard deviation above 2.5.
        let four_errors = 4.0 * 2.5 * (2.0 / DRAWS as f64).sqrt();
        for (envelope, plain) in moments(0).into_iter().zip(moments(usize::MAX)) {
            assert!((envelope - plain).abs() < four_errors, "{envelope} {plain}");
        }
    }

    #[test]
    fn a_hopeless_winner_is_still_drawn() {
        let (means, mut noise) = ([-300.0, 200.0, 190.0], [0.0; 3]);
        draw_noise(&means, 0, PLAIN_TRIES, &mut noise, &mut Random::stream(0, 0));
        assert!(means[0] + noise[0] >= (means[1] + noise[1]).max(means[2] + noise[2]));
    }
}
