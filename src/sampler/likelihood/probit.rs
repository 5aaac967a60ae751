//! Two classes, by Albert and Chib's latent normal.

use super::{Likelihood, Linearised, Step};
use crate::kernels::{Isa, LANES, flat_mut};
use crate::math::{Random, normal};
use crate::model::Link;
use crate::sampler::working::Working;

/// Rows drawn together.
const BATCH: usize = 1024;

/// With fewer rows waiting, another round would waste most of its normals.
const STRAGGLERS: usize = LANES / 2;

/// Beyond this bound, plain rejection wastes more draws than the tail algorithm costs.
const TAIL: f32 = 1.5;

pub struct Probit {
    /// −1 or 1 for each row.
    signs: Vec<f32>,
    offset: f64,
    isa: Isa,
}

/// `share` is the second class's.
pub fn link(share: f64) -> Link {
    Link::Probit { offset: normal::quantile(share) }
}

impl Probit {
    /// Any positive value is the second class.
    pub fn new(values: &[f64], offset: f64, isa: Isa) -> Self {
        Self {
            signs: values.iter().map(|&y| if y > 0.0 { 1.0 } else { -1.0 }).collect(),
            offset,
            isa,
        }
    }

    /// With the fit times `factor`.
    fn log_likelihood_at(&self, working: &Working, factor: f32) -> f64 {
        let (table, offset) = (&*normal::TABLE, self.offset as f32);
        let (Working { response: latent, residual, .. }, (signs, last_signs)) =
            (working, self.signs.as_chunks::<LANES>());
        let mut totals = [0.0; LANES];
        self.isa.vectorize(
            #[inline(always)]
            || {
                for ((signs, latent), residual) in signs.iter().zip(latent).zip(residual) {
                    let mut margins = [0.0; LANES];
                    for i in 0..LANES {
                        margins[i] = signs[i] * (factor * (latent.0[i] - residual.0[i]) + offset);
                    }
                    table.add_log_cdfs(margins, &mut totals);
                }
            },
        );
        let last_rows = (signs.len() * LANES..).zip(last_signs);
        totals.iter().sum::<f64>()
            + last_rows
                .map(|(row, sign)| {
                    normal::log_cdf((sign * (factor * working.fit(row) + offset)).into())
                })
                .sum::<f64>()
    }
}

impl Linearised for Probit {
    fn linearise(&self, values: &mut [f32], curvatures: &mut [f32]) {
        let (table, offset) = (&*normal::TABLE, self.offset as f32);
        self.isa.vectorize(
            #[inline(always)]
            move || {
                for ((value, curvature), sign) in values.iter_mut().zip(curvatures).zip(&self.signs)
                {
                    let [slope, bend] = table.log_cdf_derivatives(sign * (*value + offset));
                    (*value, *curvature) = (sign * slope, bend);
                }
            },
        );
    }
}

impl Likelihood for Probit {
    fn linearised(&self) -> Option<&dyn Linearised> {
        Some(self)
    }

    fn draw_latents(&self, working: &mut [Working], Step { random, .. }: Step<'_>) {
        let Working { response: latent, residual, .. } = &mut working[0];
        let batches = flat_mut(latent).chunks_mut(BATCH).zip(flat_mut(residual).chunks_mut(BATCH));
        for (signs, (latent, residual)) in self.signs.chunks(BATCH).zip(batches) {
            self.isa.vectorize(
                #[inline(always)]
                || draw_batch(signs, self.offset as f32, latent, residual, random),
            );
        }
    }

    fn log_likelihood(&self, working: &[Working], _: f64, _: &[f64]) -> f64 {
        self.log_likelihood_at(&working[0], 1.0)
    }

    fn log_stretched(&self, working: &[Working], _: &[f64], factor: f64) -> Option<f64> {
        Some(self.log_likelihood_at(&working[0], factor as f32))
    }
}

#[inline(always)]
fn draw_batch(
    signs: &[f32],
    offset: f32,
    latent: &mut [f32],
    residual: &mut [f32],
    random: &mut Random,
) {
    let (latent, residual) = (&mut latent[..signs.len()], &mut residual[..signs.len()]);
    // Rows past the end are never rejected.
    let (mut bounds, mut draws) = ([f32::NEG_INFINITY; BATCH], [0.0; BATCH]);
    for row in 0..signs.len() {
        latent[row] -= residual[row];
        bounds[row] = -signs[row] * (latent[row] + offset);
    }
    draw_above(&bounds, signs.len(), &mut draws, random);
    for row in 0..signs.len() {
        residual[row] = signs[row] * draws[row];
        latent[row] += residual[row];
    }
}

/// Standard normals above their bounds, by rounds of rejection over the rows still waiting.
/// Drawing row by row would mispredict a branch at every rejection.
#[inline(always)]
fn draw_above(bounds: &[f32; BATCH], n_rows: usize, draws: &mut [f32; BATCH], random: &mut Random) {
    let mut normals = [0.0; BATCH];
    // Above a positive bound the half-normal is a closer envelope.
    let fold = |normal: f32, bound: f32| if bound > 0.0 { normal.abs() } else { normal };
    fill_normals(&mut normals, n_rows, random);
    for row in 0..n_rows {
        draws[row] = fold(normals[row], bounds[row]);
    }
    let (mut waiting, mut n_waiting) = ([0_u16; BATCH], 0);
    // A bit mask lets the comparison vectorise, and only the rejected rows cost a step.
    for first in (0..n_rows).step_by(64) {
        let (draws, bounds, mut rejected) = (&draws[first..][..64], &bounds[first..][..64], 0_u64);
        for bit in 0..64 {
            rejected |= u64::from(draws[bit] <= bounds[bit]) << bit;
        }
        while rejected != 0 {
            waiting[n_waiting] = first as u16 + rejected.trailing_zeros() as u16;
            n_waiting += 1;
            rejected &= rejected - 1;
        }
    }
    while n_waiting >= STRAGGLERS {
        let round = std::mem::take(&mut n_waiting);
        fill_normals(&mut normals, round, random);
        for index in 0..round {
            let row = usize::from(waiting[index]);
            if bounds[row] > TAIL {
                draws[row] = random.normal_above(bounds[row].into()) as f32;
                continue;
            }
            draws[row] = fold(normals[index], bounds[row]);
            waiting[n_waiting] = row as u16;
            n_waiting += usize::from(draws[row] <= bounds[row]);
        }
    }
    for row in waiting[..n_waiting].iter().map(|&row| usize::from(row)) {
        draws[row] = random.normal_above(bounds[row].into()) as f32;
    }
}

#[inline(always)]
fn fill_normals(normals: &mut [f32; BATCH], count: usize, random: &mut Random) {
    for chunk in &mut normals.as_chunks_mut().0[..count.div_ceil(LANES)] {
        *chunk = random.single_normals();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each draw's place in its own truncated normal must be uniform, whichever round gave it.
    #[test]
    fn draws_follow_their_truncated_normals() {
        const BOUNDS: [f32; 7] = [-3.0, -0.7, 0.0, 0.4, 1.4, 1.6, 30.0];
        let mut random = Random::stream(0, 0);
        // Batches that are all stragglers, that end inside a vector, and that are full.
        for n_rows in [7, 150, BATCH] {
            let mut bounds = [f32::NEG_INFINITY; BATCH];
            bounds.iter_mut().take(n_rows).zip(BOUNDS.iter().cycle()).for_each(|(a, b)| *a = *b);
            let (mut levels, mut draws) = (vec![Vec::new(); BOUNDS.len()], [0.0; BATCH]);
            for _ in 0..400_000 / n_rows {
                draw_above(&bounds, n_rows, &mut draws, &mut random);
                for row in 0..n_rows {
                    let [draw, bound] =
                        [draws[row], bounds[row]].map(|x| normal::log_cdf((-x).into()));
                    levels[row % BOUNDS.len()].push(libm::exp(draw - bound));
                }
            }
            levels.into_iter().for_each(crate::math::assert_uniform);
        }
    }
}
