//! Metropolis steps on the parameters of one term, with its paths integrated out.

use std::ops::Range;

use libm::{exp, log};

use super::kalman::Evidence;
use super::prior::{self, SCALE, SCALE_VARIANCE};
use super::term::Term;
use crate::math::Random;
use crate::model::DriftState;
use crate::model::drift::N_PARAMETERS;
use crate::sampler::additive_prior::draw_variance;
use crate::sampler::mutation;

/// A step in a pooled logarithm has a standard deviation between these.
const STEPS: [f64; 2] = [0.2, 2.0];

/// Updates the first `n_free` parameters. A group's term is the costliest, so only one of its
/// pooled ones gets a Metropolis step, and the others follow their levels.
pub fn draw<const N: usize>(
    term: Term<'_>,
    evidence: &Evidence<'_>,
    drift: &mut DriftState,
    n_free: usize,
    random: &mut Random,
) {
    if n_free == 0 {
        return;
    }
    let (DriftState { pooled, own, scale_variance, factors, .. }, is_shared) =
        (&mut *drift, term.is_shared());
    let levels: Vec<_> = term.levels().collect();
    let log_likelihood = |pooled: &_, own: &_, series: &Range<usize>| {
        let process = prior::parameters(term, pooled, own).into();
        evidence.log_likelihood::<N>(series.clone(), process, factors)
    };
    let of_levels = |pooled: &_| -> Vec<f64> {
        levels.iter().map(|(level, series)| log_likelihood(pooled, &own[*level], series)).collect()
    };
    let (mut current, picked) = (of_levels(pooled), random.below(n_free));
    for i in (0..n_free).filter(|&i| is_shared || i == picked) {
        let size = STEPS[0] * exp(log(STEPS[1] / STEPS[0]) * random.uniform());
        let (mut proposed, step) = (*pooled, size * random.normal());
        proposed[i] += step;
        let there = of_levels(&proposed);
        let gain: f64 = there.iter().zip(&current).map(|(there, here)| there - here).sum();
        if random.accepts(gain + prior::log_ratio(pooled[i], step, prior::pooled(term)[i])) {
            (*pooled, current) = (proposed, there);
        }
    }
    if is_shared {
        return;
    }
    for ((level, series), mut here) in levels.iter().zip(current) {
        for (i, deviation) in [(SCALE, scale_variance.sqrt()), (random.below(n_free), 1.0)] {
            let (mut proposed, step) = (own[*level], deviation.min(1.0) * random.normal());
            proposed[i] += step;
            let there = log_likelihood(pooled, &proposed, series);
            if random
                .accepts(there - here + prior::log_ratio(own[*level][i], step, [0.0, deviation]))
            {
                (own[*level], here) = (proposed, there);
            }
        }
    }
    draw_given_levels(term, drift, n_free, random);
}

/// Gibbs steps on what the levels share, with each level's own parameters held fixed.
fn draw_given_levels(term: Term<'_>, drift: &mut DriftState, n_free: usize, random: &mut Random) {
    let levels: Vec<_> = term.levels().map(|(level, _)| level).collect();
    let count = levels.len() as f64;
    for (i, [mean, deviation]) in prior::pooled(term).into_iter().enumerate().take(n_free) {
        let total: f64 = levels.iter().map(|&level| drift.own[level][i]).sum();
        let pull = mutation::term("pooled drift", (mean - drift.pooled[i]) / deviation.powi(2));
        let precision = count + deviation.powi(-2);
        let shift = (total + pull) / precision + random.normal() / precision.sqrt();
        drift.pooled[i] += shift;
        levels.iter().for_each(|&level| drift.own[level][i] -= shift);
    }
    let squares = levels.iter().map(|&level| drift.own[level][SCALE].powi(2)).sum();
    drift.scale_variance =
        draw_variance(drift.scale_variance, SCALE_VARIANCE, [count, squares], random);
}

/// Sets the variances in proportion to each level's noise. A trend then averages over about
/// `bandwidth` ticks, and a season takes a bandwidth of one.
pub fn match_noise(
    bandwidth: f64,
    term: Term<'_>,
    evidence: &Evidence<'_>,
    drift: &mut DriftState,
) {
    let knots = term.knots;
    let log_noise = |(level, series): (usize, Range<usize>)| {
        let own = knots.of(series.start).start..knots.of(series.end - 1).end;
        let span = || (knots.ticks[own.end - 1] - knots.ticks[own.start]) as usize + 1;
        let count = if knots.term.is_trend() { span() } else { own.len() };
        let precision: f64 = evidence.observed[own].iter().map(|[precision, _]| precision).sum();
        (precision > 0.0).then(|| (level, log(count as f64 / precision)))
    };
    let logs: Vec<_> = term.levels().filter_map(log_noise).collect();
    let count = logs.len().max(1) as f64;
    let typical = logs.iter().map(|(_, log)| log).sum::<f64>() / count;
    let powers: [_; N_PARAMETERS] = [Some(1.0), None, Some(2.0), Some(3.0), None];
    for (pooled, power) in drift.pooled.iter_mut().zip(powers) {
        *pooled = power.map_or(*pooled, |power| typical - power * log(bandwidth));
    }
    logs.iter().for_each(|&(level, log)| drift.own[level][SCALE] = log - typical);
    let squares: f64 = logs.iter().map(|(_, log)| (log - typical).powi(2)).sum();
    drift.scale_variance = (squares + SCALE_VARIANCE) / count;
}
