//! Classes, ordered or not. The CDF and what follows from it take them in their numbered order.

use super::{Displacement, Distribution};
use crate::kernels::Isa;
use crate::math::{Random, argmax, normal, wide};
use crate::model::{Link, Model};
use crate::posterior::by_draw::{of_output, restore};
use crate::posterior::{Part, quantiles};

/// The least probability, about where the normal's table ends.
const TINY: f64 = 1e-19;
/// The logistic curve is about the probit's, stretched by this much.
const LOGIT_SCALE: f64 = 1.7;

pub struct Classes<'a> {
    model: &'a Model,
    isa: Isa,
    /// By draw and class, or of the second class alone if there are two.
    chances: Vec<f64>,
    width: usize,
    latents: Vec<f64>,
}

impl<'a> Classes<'a> {
    pub fn new(model: &'a Model, isa: Isa) -> Self {
        Self {
            model,
            isa,
            chances: Vec::new(),
            width: Part::Response.width(model),
            latents: Vec::new(),
        }
    }

    fn n_classes(&self) -> usize {
        self.width.max(2)
    }

    fn chance(&self, draw: usize, class: usize) -> f64 {
        match (self.width, class) {
            (1, 0) => 1.0 - self.chances[draw],
            (1, _) => self.chances[draw],
            _ => self.chances[draw * self.width + class],
        }
    }

    /// Each class, with its probability over all the draws.
    fn masses(&self) -> impl Iterator<Item = (f64, f64)> + Clone {
        let draws = 0..self.chances.len() / self.width;
        let mass = move |class| quantiles::mean(draws.clone().map(|draw| self.chance(draw, class)));
        (0..self.n_classes()).map(move |class| (class as f64, mass(class)))
    }

    #[inline(always)]
    fn cut_at_thresholds(&mut self) {
        self.chances.clear();
        for (row, latent) in self.model.trace().cycle().zip(&self.latents) {
            // From above, so that two levels give the second one's probability as it is.
            self.chances.extend((self.width > 1).then_some(f64::INFINITY));
            self.chances.extend(row.parameters.iter().map(|threshold| latent - threshold));
        }
        normal::TABLE.replace_by_cdfs(&mut self.chances);
        for draw in self.chances.chunks_exact_mut(self.width) {
            for level in 1..self.width {
                draw[level - 1] = (draw[level - 1] - draw[level]).max(TINY);
            }
        }
    }
}

/// Of each draw's `width` scores. The exponentials go in one long loop, which vectorises.
#[inline(always)]
fn softmax(scores: &mut [f64], width: usize) {
    for draw in scores.chunks_exact_mut(width) {
        let largest = draw.iter().fold(f64::NEG_INFINITY, |a, &b| if b > a { b } else { a });
        draw.iter_mut().for_each(|score| *score -= largest);
    }
    for score in &mut *scores {
        *score = wide::exp(*score);
    }
    for draw in scores.chunks_exact_mut(width) {
        let scale = 1.0 / draw.iter().sum::<f64>();
        draw.iter_mut().for_each(|score| *score *= scale);
    }
}

impl Distribution for Classes<'_> {
    fn load(&mut self, sums: &[f64], _: f64) {
        let model = self.model;
        self.latents.clear();
        match model.link.n_means() {
            1 => self.latents.extend(of_output(sums, 0, model.roles.len())),
            _ => self.latents.extend(sums),
        }
        restore(model, Part::Mean, &mut self.latents);
        self.chances.clone_from(&self.latents);
        self.isa.vectorize(
            #[inline(always)]
            || match model.link {
                Link::Ordinal { .. } => self.cut_at_thresholds(),
                Link::Logit { .. } if self.width == 1 => {
                    self.chances
                        .iter_mut()
                        .for_each(|score| *score = 1.0 / (1.0 + wide::exp(-*score)));
                }
                Link::Logit { .. } => softmax(&mut self.chances, self.width),
                Link::LargestLatent { .. } => {
                    for draw in self.chances.chunks_exact_mut(self.width) {
                        argmax::probabilities(draw);
                    }
                }
                _ => normal::TABLE.replace_by_cdfs(&mut self.chances),
            },
        );
    }

    /// The probabilities are the whole distribution, and they stay as they are.
    fn widen(&mut self, _: f64) {}

    /// A probability p becomes Φ(√(1 + v) Φ⁻¹(p) + offset), whose mean is still p. Ordered classes
    /// do so for each level and above. Others break a stick, each with an offset of its own.
    fn displace(&mut self, &Displacement { variance, offsets, n_distinct }: &Displacement<'_>) {
        let (width, link) = (self.width, &self.model.link);
        let unit = if matches!(link, Link::Logit { .. }) { 1.0 / LOGIT_SCALE } else { 1.0 };
        let (stretch, is_ordered) = ((1.0 + unit * unit * variance).sqrt(), link.n_means() == 1);
        let mut probits = self.chances[..n_distinct * width].to_vec();
        for own in probits.chunks_exact_mut(width) {
            let mut later = 0.0;
            for chance in own.iter_mut().rev() {
                later += *chance;
                let share = if is_ordered { later } else { *chance / later.max(TINY) };
                *chance = stretch * normal::quantile(share.clamp(TINY, 1.0 - f64::EPSILON));
            }
        }
        let offsets = offsets.chunks_exact(self.model.roles.len());
        let scenarios = probits.chunks_exact(width).cycle().zip(offsets);
        for (own, (probits, offsets)) in self.chances.chunks_exact_mut(width).zip(scenarios) {
            let share = |class: usize, output: usize| {
                normal::TABLE.cdf_and_pdf(probits[class] + unit * offsets[output])[0]
            };
            let mut left = if width == 1 { share(0, 0) } else { 1.0 };
            for (class, chance) in own[..width - 1].iter_mut().enumerate() {
                *chance = match is_ordered {
                    true => left - share(class + 1, 0),
                    false => left * share(class, class),
                }
                .max(TINY);
                left = (left - *chance).max(TINY);
            }
            own[width - 1] = left;
        }
    }

    fn responses(&mut self, out: &mut [f64]) {
        out.copy_from_slice(&self.chances);
    }

    fn deviation(&mut self) -> f64 {
        let mean: f64 = self.masses().map(|(class, mass)| class * mass).sum();
        self.masses()
            .map(|(class, mass)| (class - mean) * (class - mean) * mass)
            .sum::<f64>()
            .sqrt()
    }

    fn log_densities(&mut self, [y, _]: [f64; 2], out: &mut [f64]) {
        if y.fract() != 0.0 || !(0.0..self.n_classes() as f64).contains(&y) {
            return out.fill(f64::NEG_INFINITY);
        }
        (0..)
            .zip(out)
            .for_each(|(draw, out)| *out = wide::ln(self.chance(draw, y as usize).max(TINY)));
    }

    fn cdf(&mut self, y: f64) -> f64 {
        self.masses().take_while(|&(class, _)| class <= y).map(|(_, mass)| mass).sum()
    }

    fn quantile(&mut self, level: f64) -> f64 {
        first_past(self.masses().map(|(_, mass)| mass), level, self.n_classes())
    }

    /// The ranked probability score.
    fn crps(&mut self, y: f64) -> f64 {
        let add = |(below, score): (f64, f64), (class, mass): (f64, f64)| {
            (below + mass, score + (below + mass - f64::from(class >= y)).powi(2))
        };
        self.masses().fold((0.0, 0.0), add).1
    }

    fn sample(&mut self, draw: usize, random: &mut Random) -> f64 {
        let n_classes = self.n_classes();
        first_past(
            (0..n_classes).map(|class| self.chance(draw, class)),
            random.uniform(),
            n_classes,
        )
    }
}

/// The first class at which the running total of `masses` reaches `level`.
fn first_past(mut masses: impl Iterator<Item = f64>, mut level: f64, n_classes: usize) -> f64 {
    let slope_ranges = |mass| {
        level -= mass;
        level <= 0.0
    };
    masses.position(slope_ranges).unwrap_or(n_classes - 1) as f64
}
