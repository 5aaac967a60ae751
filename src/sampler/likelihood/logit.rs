//! Classes whose rows carry weights, by the logistic link and Pólya-Gamma latents.
//!
//! A weight raises a row's likelihood to a power. The probit has no latent for a fractional
//! power, but here the weight is just the latent's first parameter.

use libm::log;

use super::{Likelihood, Linearised, Step, Target, root_mean_square};
use crate::data::Dataset;
use crate::error::{Result, require};
use crate::kernels::{Isa, flat};
use crate::math::{Random, polya_gamma, single, wide};
use crate::model::Link;
use crate::sampler::mutation::term;
use crate::sampler::working::Working;

pub struct Logit {
    labels: Vec<u32>,
    weights: Vec<f64>,
    offsets: Vec<f64>,
    isa: Isa,
}

/// The logarithm of a factor for each class, as a shift of each output.
fn shifts(factors: &[f64]) -> Vec<f64> {
    match *factors {
        [first, second] => vec![log(second / first)],
        _ => factors.iter().map(|&factor| log(factor)).collect(),
    }
}

fn shifted(offsets: &[f64], class_weights: &[f64], sign: f64) -> Vec<f64> {
    let shifts = shifts(class_weights).into_iter().chain(std::iter::repeat(0.0));
    offsets.iter().zip(shifts).map(|(offset, shift)| offset + sign * shift).collect()
}

/// Reweighting the classes of a population only shifts its log odds. So the answers are shifted and
/// the sampler is not: to count a rare class's rows many times over would only fit their noise.
pub fn link(shares: &[f64], class_weights: &[f64]) -> Result<Link> {
    require([0, shares.len()].contains(&class_weights.len()), "a class has no weight")?;
    Ok(Link::Logit { offsets: shifted(&shifts(shares), class_weights, 1.0) })
}

impl Logit {
    pub fn new(target: &Target<'_>, offsets: &[f64], class_weights: &[f64], isa: Isa) -> Self {
        let weights = (0..target.values.len()).map(|row| target.weight(row)).collect();
        Self {
            labels: target.labels(),
            weights,
            offsets: shifted(offsets, class_weights, -1.0),
            isa,
        }
    }

    /// The first of two classes has no output, and a score of zero.
    fn output_of(&self, row: usize) -> Option<usize> {
        (self.labels[row] as usize).checked_sub(usize::from(self.offsets.len() == 1))
    }

    /// Adds e to each row's score for one output, with the fit times `factor`.
    fn add_exponentials(&self, output: usize, of: &Working, factor: f64, totals: &mut [f64]) {
        let (offset, fits) =
            (self.offsets[output], flat(&of.response).iter().zip(flat(&of.residual)));
        self.isa.vectorize(
            #[inline(always)]
            || {
                for (total, (response, residual)) in totals.iter_mut().zip(fits) {
                    *total += wide::exp(offset + factor * f64::from(response - residual));
                }
            },
        );
    }

    /// That of a class without an output, if there is one.
    fn first_totals(&self) -> Vec<f64> {
        vec![f64::from(self.offsets.len() == 1); self.labels.len()]
    }

    fn take_logs(&self, values: &mut [f64]) {
        self.isa.vectorize(
            #[inline(always)]
            || {
                for value in values {
                    *value = wide::ln(*value);
                }
            },
        );
    }

    /// For each row, the logarithm of the sum of e to the scores of the other classes. The outputs
    /// must come in turn. The first sums the later ones from the last back, and the earlier ones
    /// are added as they finish, so a sweep is linear in the classes and nothing is subtracted.
    fn log_rivals(&self, output: usize, working: &mut [Working]) -> Vec<f64> {
        let mut earlier = std::mem::take(&mut working[0].rivals);
        if output == 0 {
            let mut later = self.first_totals();
            for (output, of) in working.iter_mut().enumerate().skip(1).rev() {
                of.rivals.clone_from(&later);
                self.add_exponentials(output, of, 1.0, &mut later);
            }
            working[0].rivals = vec![0.0; later.len()];
            self.take_logs(&mut later);
            return later;
        }
        self.add_exponentials(output - 1, &working[output - 1], 1.0, &mut earlier);
        let mut rivals = std::mem::take(&mut working[output].rivals);
        rivals.iter_mut().zip(&earlier).for_each(|(later, earlier)| *later += earlier);
        working[0].rivals = earlier;
        self.take_logs(&mut rivals);
        rivals
    }
}

impl Linearised for Logit {
    fn classes(&self) -> Option<&[u32]> {
        (self.offsets.len() > 1).then_some(&self.labels)
    }

    fn linearise(&self, values: &mut [f32], curvatures: &mut [f32]) {
        let (n_rows, is_binary) = (self.labels.len(), self.offsets.len() == 1);
        let mut totals = vec![f32::from(is_binary); n_rows];
        self.isa.vectorize(
            #[inline(always)]
            || {
                for (scores, &offset) in values.chunks_mut(n_rows).zip(&self.offsets) {
                    for (score, total) in scores.iter_mut().zip(&mut totals) {
                        *score = single::exp((*score + offset as f32).clamp(-30.0, 30.0));
                        *total += *score;
                    }
                }
                let outputs = values.chunks_mut(n_rows).zip(curvatures.chunks_mut(n_rows));
                for (class, (values, curvatures)) in (u32::from(is_binary)..).zip(outputs) {
                    let rows = totals.iter().zip(self.labels.iter().zip(&self.weights));
                    for ((value, curvature), (total, (&label, &weight))) in
                        values.iter_mut().zip(curvatures).zip(rows)
                    {
                        let (chance, weight) = (*value / total, weight as f32);
                        *value = weight * (f32::from(label == class) - chance);
                        *curvature = weight * chance * (1.0 - chance);
                    }
                }
            },
        );
    }
}

impl Likelihood for Logit {
    fn linearised(&self) -> Option<&dyn Linearised> {
        Some(self)
    }

    fn typical_weight(&self) -> f64 {
        0.25 * root_mean_square(&self.weights)
    }

    fn start(&self, data: &Dataset, working: &mut Vec<Working>) {
        working.resize(self.offsets.len(), Working::latent(data));
    }

    /// A class's latents depend on the other classes' latest trees, so they wait for its turn.
    fn draw_latents(&self, _: &mut [Working], _: Step<'_>) {}

    fn before_output(&self, output: usize, working: &mut [Working], _: f64, random: &mut Random) {
        let rivals = self.log_rivals(output, working);
        for (row, (rivals, &weight)) in rivals.into_iter().zip(&self.weights).enumerate() {
            let shift = self.offsets[output] - term("rival classes", rivals);
            let latent =
                polya_gamma::draw(weight, shift + f64::from(working[output].fit(row)), random);
            let pull = weight * if self.output_of(row) == Some(output) { 0.5 } else { -0.5 };
            working[output].set_quadratic(row, pull - latent * shift, latent);
        }
    }

    fn log_likelihood(&self, working: &[Working], _: f64, _: &[f64]) -> f64 {
        self.log_stretched(working, &[], 1.0).unwrap_or(f64::NAN)
    }

    fn log_stretched(&self, working: &[Working], _: &[f64], factor: f64) -> Option<f64> {
        let of_row = |(row, total): (usize, f64)| {
            let score =
                |output: usize| self.offsets[output] + factor * f64::from(working[output].fit(row));
            self.weights[row] * (self.output_of(row).map_or(0.0, score) - total)
        };
        let mut totals = self.first_totals();
        for (output, of) in working.iter().enumerate().take(self.offsets.len()) {
            self.add_exponentials(output, of, factor, &mut totals);
        }
        self.take_logs(&mut totals);
        Some(totals.into_iter().enumerate().map(of_row).sum())
    }
}
