//! The jumps of the shared trend: a few steps of its walk whose variance is far larger.
//!
//! A Student factor cannot find a step that the rows show only together, since it is drawn given
//! the path. So each jump's place and size get a Gibbs step with the path integrated out.

use libm::{exp, log};
use nalgebra::{Matrix3, Vector3};

use super::kalman::{Evidence, Transitions};
use super::prior::{self, N_JUMPS};
use super::term::Term;
use crate::math::Random;
use crate::model::DriftState;
use crate::sampler::mutation;

/// The prior odds against each jump, so that a trend is expected to have one.
pub const ODDS_OF_ABSENCE: f64 = 3.0;

/// The factors that a jump may put on the variance of a step. The least makes it as large as the
/// whole walk. They are powers of two, so that one is taken out exactly.
pub fn sizes(term: Term<'_>) -> [f32; 3] {
    [1.0, 32.0, 1024.0].map(|size| size * (term.span as u32).next_power_of_two() as f32)
}

/// Redraws one jump. Under the prior it is as likely at one knot as at another.
pub fn draw(term: Term<'_>, evidence: &Evidence<'_>, drift: &mut DriftState, random: &mut Random) {
    let (slot, sizes) = (random.below(N_JUMPS), sizes(term));
    if let Some((knot, size)) = drift.jumps[slot].take() {
        drift.factors[knot][2] /= size;
    }
    let scores = scores(term, evidence, drift);
    let log_ratio = |[walk, score, information]: [f64; 3], size: f32| {
        let added = walk * (f64::from(size) - 1.0);
        let inflation = 1.0 + added * information.max(0.0);
        0.5 * (added * score * score / inflation - mutation::term("jump", log(inflation)))
    };
    let mut logs: Vec<f64> =
        scores.iter().flat_map(|&of| sizes.map(|size| log_ratio(of, size))).collect();
    logs.push(log(ODDS_OF_ABSENCE * logs.len().max(1) as f64));
    let largest = logs.iter().copied().fold(f64::MIN, f64::max);
    let picked = random.weighted(&Vec::from_iter(logs.iter().map(|log| exp(log - largest))));
    if picked + 1 < logs.len() {
        let (knot, size) = (scores.len() - picked / sizes.len(), sizes[picked % sizes.len()]);
        drift.factors[knot][2] *= size;
        drift.jumps[slot] = Some((knot, size));
    }
}

/// From the last knot back to the second: the variance of the walk's step, and the slope and the
/// curvature of the log-likelihood in a shift of it. This is the disturbance smoother (Koopman, 1993).
fn scores(term: Term<'_>, evidence: &Evidence<'_>, drift: &DriftState) -> Vec<[f64; 3]> {
    let process = prior::parameters(term, &drift.pooled, &drift.own[0]).into();
    let (transitions, mut filtered) = (&mut Transitions::<3>::new(process, term.knots), Vec::new());
    evidence.filter(0, transitions, &drift.factors, |state| filtered.push(*state));
    let (mut score, mut information) = (Vector3::zeros(), Matrix3::zeros());
    let seen = Vector3::new(1.0, 1.0, 0.0);
    let step_back = |knot: usize| {
        let transition = transitions.to(term.knots, &drift.factors, knot);
        let (predicted, [precision, observed]) =
            (filtered[knot - 1].after(&transition), evidence.observed[knot]);
        let [mean, variance] = predicted.value();
        let weight = precision / (1.0 + precision * variance);
        let left = Matrix3::identity() - predicted.covariance * seen * seen.transpose() * weight;
        score = left.tr_mul(&score) + seen * (weight * (observed - mean));
        information = left.tr_mul(&information) * left + seen * seen.transpose() * weight;
        let (found, map) = (
            [transition.walk, score[1], information[(1, 1)]],
            transition.apply(&Matrix3::identity()),
        );
        (score, information) = (map.tr_mul(&score), map.tr_mul(&information) * map);
        found
    };
    (1..filtered.len()).rev().map(step_back).collect()
}
