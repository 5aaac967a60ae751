//! Samples the ramps, through which a constrained column acts.
//!
//! Each of a forest's slots is empty or holds a [`Ramp`], whose height is half-normal. A move is
//! judged with the height integrated out. A ramp that is constant on the training rows of its
//! region is outside the prior's support, as is one whose conditions hold in too few rows.

mod basis;
mod shapes;

use std::f64::consts::LN_2;

use basis::Basis;
use libm::log;
pub use shapes::Shapes;

use super::Problem;
use super::additive_prior::{RAMP_VARIANCE, draw_variance};
use super::working::Working;
use crate::kernels::Precision;
use crate::math::{Random, normal};
use crate::model::Additive;
use crate::tree::Ramp;

/// A visit costs one more pass over the rows than it makes moves.
const MOVES_PER_VISIT: usize = 4;

/// A half-normal's posterior draw, from the sums of its weights and weighted responses.
pub fn draw_positive(prior_variance: f64, [weight, total]: [f64; 2], random: &mut Random) -> f64 {
    let deviation = 1.0 / (weight + 1.0 / prior_variance).sqrt();
    let bound = -deviation * total;
    deviation * (random.normal_above(bound) - bound).max(0.0)
}

/// Over that of an empty slot, whose sums are zero.
fn log_evidence(prior_variance: f64, [weight, total]: [f64; 2]) -> f64 {
    let z = total / (weight + 1.0 / prior_variance).sqrt();
    0.5 * (z * z - log(1.0 + weight * prior_variance)) + (LN_2 + normal::log_cdf(z))
}

pub fn draw_height_variance(part: &Additive, random: &mut Random) -> f64 {
    let squares = || part.ramps.iter().flatten().map(|ramp| f64::from(ramp.height).powi(2));
    draw_variance(
        part.ramp_variance,
        RAMP_VARIANCE,
        [squares().count() as f64, squares().sum()],
        random,
    )
}

pub fn subtract(problem: &Problem, ramp: &Ramp, working: &mut Working) {
    let mut basis = Basis::default();
    basis.fill(problem, ramp);
    basis.add_to(problem, working, -ramp.height);
}

pub struct Ramps<'a> {
    problem: &'a Problem,
    shapes: Shapes<'a>,
    variance: f64,
    height_variance: f64,
    current: Basis,
    candidate: Basis,
}

impl<'a> Ramps<'a> {
    pub fn new(
        problem: &'a Problem,
        shapes: Shapes<'a>,
        variance: f64,
        height_variance: f64,
    ) -> Self {
        Self {
            problem,
            shapes,
            variance,
            height_variance,
            current: Basis::default(),
            candidate: Basis::default(),
        }
    }

    /// Some Metropolis–Hastings moves on one slot, and then a draw of its height.
    pub fn visit(&mut self, slot: &mut Option<Ramp>, working: &mut Working, random: &mut Random) {
        let mut sums = [0.0; 2];
        if let Some(ramp) = slot {
            self.current.fill(self.problem, ramp);
            self.current.add_to(self.problem, working, ramp.height);
            sums = self.sums(&self.current, working);
        }
        for _ in 0..MOVES_PER_VISIT {
            let Some((mut proposed, log_ratio)) = self.shapes.propose(slot, random) else {
                continue;
            };
            let mut new_sums = [0.0; 2];
            if let Some(ramp) = &mut proposed {
                if !self.stage(ramp) {
                    continue;
                }
                new_sums = self.sums(&self.candidate, working);
            }
            if random.accepts(
                log_evidence(self.height_variance, new_sums)
                    - log_evidence(self.height_variance, sums)
                    + log_ratio,
            ) {
                (*slot, sums) = (proposed, new_sums);
                std::mem::swap(&mut self.current, &mut self.candidate);
            }
        }
        if let Some(ramp) = slot {
            ramp.height = draw_positive(self.height_variance, sums, random) as f32;
            self.current.add_to(self.problem, working, -ramp.height);
        }
    }

    /// Takes `ramp` as the candidate and sets its mean. Returns whether the prior allows it.
    pub fn stage(&mut self, ramp: &mut Ramp) -> bool {
        let columns = ramp.conditions().map(|condition| condition.rule.column);
        if !self.shapes.prior.allows(columns.chain([ramp.column])) {
            return false;
        }
        let n_held;
        (ramp.mean, n_held) = self.candidate.fill(self.problem, ramp);
        let least = self.shapes.prior.settings.splits.least_rows();
        n_held >= least && ramp.mean != 0.0 && ramp.mean.abs() != 1.0
    }

    fn sums(&self, basis: &Basis, working: &Working) -> [f64; 2] {
        let pairs = [[&basis.values[..]; 2], [&basis.values, &working.residual]];
        self.problem
            .isa
            .dots(Precision::Single, working.weights.as_deref(), pairs)
            .map(|sum| sum / self.variance)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_evidence_integrates_the_height_over_its_half_normal_prior() {
        for [weight, total] in [[0.0, 0.0], [9.0, 7.0], [9.0, -7.0]] {
            let density =
                |h: f64| 4.0 * normal::pdf(2.0 * h) * (total * h - 0.5 * weight * h * h).exp();
            let integral: f64 =
                (0..40_000).map(|i| 1e-4 * density(1e-4 * (f64::from(i) + 0.5))).sum();
            assert!((log_evidence(0.25, [weight, total]) - integral.ln()).abs() < 1e-6);
        }
    }
}
