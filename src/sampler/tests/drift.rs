//! The drift's prior, simulated from its definition, and the statistics that Geweke's test compares.

use nalgebra::{Matrix2, Vector2};

use super::fixtures::{self, NORMAL, Sample, full_forest, grouped};
use super::simulator::half_t_variance;
use crate::math::Random;
use crate::model::DriftState;
use crate::model::drift::{N_PARAMETERS, Process};
use crate::sampler::drift::prior::{self, DEGREES, SCALE, SCALE_VARIANCE};
use crate::sampler::drift::{Term, jumps};
use crate::settings::{Role, Settings};

/// Simpson's rule takes this many pairs of intervals.
const N_PAIRS: usize = 8;

/// The covariance that a fading slope gives the level and itself, by integrating its definition.
fn of_slope(process: &Process, ticks: f64) -> Matrix2<f64> {
    let (time, width) = (process.slope_time, ticks / (2 * N_PAIRS) as f64);
    let at = |i: usize| {
        let kept = (-(i as f64) * width / time).exp();
        let weight = if i.is_multiple_of(2 * N_PAIRS) { 1.0 } else { [2.0, 4.0][i % 2] };
        let response = Vector2::new(time * (1.0 - kept), kept);
        weight * width / 3.0 * response * response.transpose()
    };
    2.0 * process.slope_variance / time * (0..=2 * N_PAIRS).map(at).sum::<Matrix2<f64>>()
}

pub fn draw(term: Term<'_>, drift: &mut DriftState, random: &mut Random) {
    let (n_parameters, knots) = (prior::n_parameters(term), term.knots);
    for (pooled, [mean, deviation]) in
        drift.pooled.iter_mut().zip(prior::pooled(term)).take(n_parameters)
    {
        *pooled = mean + deviation * random.normal();
    }
    drift.is_free = true;
    if !term.is_shared() {
        drift.scale_variance = half_t_variance(SCALE_VARIANCE, random);
    }
    for slot in drift.jumps.iter_mut().filter(|_| term.is_shared() && knots.term.is_trend()) {
        let (knot, size) =
            (1 + random.below(knots.ticks.len() - 1), jumps::sizes(term)[random.below(3)]);
        *slot = random.chance(1.0 / (1.0 + jumps::ODDS_OF_ABSENCE)).then_some((knot, size));
    }
    for (level, series) in term.levels() {
        if !term.is_shared() {
            drift.own[level][..n_parameters].fill_with(|| random.normal());
            drift.own[level][SCALE] = drift.scale_variance.sqrt() * random.normal();
        }
        let process = Process::from(prior::parameters(term, &drift.pooled, &drift.own[level]));
        for own in series.map(|series| knots.of(series)) {
            let mut deviation = process.deviation_variance.sqrt() * random.normal();
            let (mut level, mut slope) = (0.0, process.slope_variance.sqrt() * random.normal());
            drift.values[own.start] = deviation as f32;
            for knot in own.skip(1) {
                let ticks = f64::from(knots.ticks[knot] - knots.ticks[knot - 1]);
                let mut factors = [1.0; 2];
                if knots.term.is_trend() {
                    factors.fill_with(|| 0.5 * (DEGREES - 2.0) / random.gamma(0.5 * DEGREES));
                    let own = drift.jumps.iter().flatten().filter(|jump| jump.0 == knot);
                    let jump: f32 = own.map(|jump| jump.1).product();
                    drift.factors[knot] = [factors[0] as f32, factors[1] as f32, jump];
                    factors[1] *= f64::from(jump);
                    let root = of_slope(&process, ticks).cholesky().unwrap().l();
                    let noise = root * Vector2::new(random.normal(), random.normal());
                    let kept = (-ticks / process.slope_time).exp();
                    level += process.slope_time * (1.0 - kept) * slope + noise[0];
                    level += (factors[1] * process.level_variance * ticks).sqrt() * random.normal();
                    slope = kept * slope + noise[1];
                }
                let kept = (-ticks / process.deviation_time).exp();
                let variance = factors[0] * process.deviation_variance * (1.0 - kept * kept);
                deviation = kept * deviation + variance.sqrt() * random.normal();
                drift.values[knot] = (deviation + level) as f32;
            }
        }
    }
}

pub fn statistics(term: Term<'_>, drift: &DriftState) -> Vec<f64> {
    let centred = |i: usize| drift.pooled[i] - prior::pooled(term)[i][0];
    let logs = (0..N_PARAMETERS).map(centred).chain(drift.own[0]);
    let mut found: Vec<f64> = logs.flat_map(|log| [log.tanh(), log.abs().ln_1p()]).collect();
    let size = |value: f32| f64::from(value.abs() + 1e-4).ln();
    found.extend([drift.scale_variance.ln(), size(drift.values[0])]);
    found.extend(drift.values.windows(2).take(4).map(|pair| size(pair[1] - pair[0])));
    found.extend([0, 1, 2].map(|i| drift.factors.iter().map(|of| size(of[i])).sum::<f64>()));
    found
}

/// The other priors pin a stretch too tightly for Geweke's test to see these wide ones.
#[test]
fn a_stretch_has_the_ratio_of_the_priors() {
    let (sample, random) = (Sample::timed(12), &mut Random::stream(0, 0));
    let settings = fixtures::settings(NORMAL, vec![grouped(full_forest(Role::Mean))]);
    let problem =
        sample.problem_with(&sample.target(), Settings { drift: fixtures::drift(), ..settings });
    for term in problem.timeline.terms() {
        let mut before = prior::initial(term, &problem.data.features);
        draw(term, &mut before, random);
        let mut after = before.clone();
        prior::stretch(term, &mut after, 0.3_f64.exp());
        let log_density = |of: &DriftState| {
            let scores =
                of.pooled.iter().zip(prior::pooled(term)).map(|(x, [mean, sd])| (x - mean) / sd);
            -0.5 * scores.map(|z| z * z).sum::<f64>()
        };
        let ratio = prior::log_stretch_ratio(term, &before, 0.3);
        assert!((log_density(&after) - log_density(&before) - ratio).abs() < 1e-12);
        // A path's density cancels its Jacobian only if every variance grows with its square.
        let [old, new] =
            [&before, &after].map(|of| prior::parameters(term, &of.pooled, &of.own[0]));
        for (i, power) in [2.0, 0.0, 2.0, 2.0, 0.0].into_iter().enumerate() {
            assert!((new[i] - old[i] * f64::exp(0.3 * power)).abs() <= 1e-12 * new[i]);
        }
    }
}
