//! Forward filtering and backward sampling (Carter and Kohn, 1994; Frühwirth-Schnatter, 1994).

use std::ops::Range;

use libm::log;

use super::prior::DEGREES;
use crate::math::Random;
use crate::model::drift::{Gaussian, Knots, Process, Transition, Vector, root};
use crate::sampler::mutation::term;

/// What the rows and the intercepts say of one term.
pub struct Evidence<'a> {
    pub knots: &'a Knots,
    /// By knot, the precision and the mean of what the rest of the model leaves of its rows.
    pub observed: Vec<[f64; 2]>,
    /// By level, the prior mean and variance of a change in its intercept.
    pub starts: Vec<[f64; 2]>,
}

/// Most gaps between knots are as long as the last.
pub struct Transitions<const N: usize> {
    process: Process,
    ticks: u32,
    last: Transition<N>,
}

impl<const N: usize> Transitions<N> {
    pub fn new(process: Process, knots: &Knots) -> Self {
        let ticks = knots.term.period.get();
        Self { process, ticks, last: process.transition(ticks) }
    }

    /// From the knot before `knot`.
    #[inline(always)]
    pub fn to(&mut self, knots: &Knots, factors: &[[f32; 3]], knot: usize) -> Transition<N> {
        let ticks = knots.ticks[knot] - knots.ticks[knot - 1];
        if ticks != self.ticks {
            (self.ticks, self.last) = (ticks, self.process.transition(ticks));
        }
        if N > 1 { self.last.scaled(factors[knot]) } else { self.last }
    }
}

impl Evidence<'_> {
    /// The log-likelihood of one series, up to a constant. `keep` is shown each filtered state.
    #[inline(always)]
    pub fn filter<const N: usize>(
        &self,
        series: usize,
        transitions: &mut Transitions<N>,
        factors: &[[f32; 3]],
        mut keep: impl FnMut(&Gaussian<N>),
    ) -> f64 {
        let (own, level) = (self.knots.of(series), self.knots.series[series][0]);
        let mut state = transitions.process.start(self.starts[level as usize]);
        let (mut squares, mut logs, mut product) = (0.0, 0.0, 1.0);
        for knot in own.clone() {
            if knot > own.start {
                state = state.after(&transitions.to(self.knots, factors, knot));
            }
            let [inflation, square] = state.observe(self.observed[knot]);
            (squares, product) = (squares + square, product * inflation);
            if product > 1e150 {
                (logs, product) = (logs + log(product), 1.0);
            }
            keep(&state);
        }
        -0.5 * (squares + term("innovation variance", logs + log(product)))
    }

    /// Of these `series`, with their paths integrated out.
    pub fn log_likelihood<const N: usize>(
        &self,
        series: Range<usize>,
        process: Process,
        factors: &[[f32; 3]],
    ) -> f64 {
        let transitions = &mut Transitions::<N>::new(process, self.knots);
        series.map(|series| self.filter(series, transitions, factors, |_| ())).sum()
    }

    /// Leaves the series' new states as the means of `path`, and draws its `factors` given them.
    /// Without `random`, they are the smoothed means.
    pub fn draw<const N: usize>(
        &self,
        series: usize,
        transitions: &mut Transitions<N>,
        factors: &mut [[f32; 3]],
        path: &mut Vec<Gaussian<N>>,
        mut random: Option<&mut Random>,
    ) {
        path.clear();
        self.filter(series, transitions, factors, |state| path.push(*state));
        let (mut next, mut normals) = (None::<Vector<N>>, Vector::<N>::zeros());
        for (state, knot) in path.iter_mut().zip(self.knots.of(series)).rev() {
            random.iter_mut().for_each(|random| random.fill_normal(normals.as_mut_slice()));
            let Some(next) = &mut next else {
                state.mean += root(&state.covariance) * normals;
                next = Some(state.mean);
                continue;
            };
            let transition = transitions.to(self.knots, factors, knot + 1);
            let [gain, covariance] = state.given_next(&transition);
            let pull = gain * (*next - transition.apply(&state.mean)) * term("backward gain", 1.0);
            state.mean += pull + root(&covariance) * normals;
            if let Some(random) = random.as_deref_mut().filter(|_| N > 1) {
                let innovation = *next - transition.apply(&state.mean);
                draw_factors(&transition, &innovation, &mut factors[knot + 1], random);
            }
            *next = state.mean;
        }
    }
}

/// A Student innovation is normal given an inverse gamma factor, whose mean is one. The level's
/// innovation also holds the slope's integral, so the walk's share of it is drawn first.
#[inline(always)]
fn draw_factors<const N: usize>(
    transition: &Transition<N>,
    innovation: &Vector<N>,
    factors: &mut [f32; 3],
    random: &mut Random,
) {
    let (covariance, walk) = (&transition.covariance, transition.walk);
    let on_slope = covariance[(1, 2)] / covariance[(2, 2)];
    let share = (walk / (covariance[(1, 1)] - on_slope * covariance[(1, 2)])).clamp(0.0, 1.0);
    let step = share * (innovation[1] - on_slope * innovation[2])
        + term("share of the walk", (walk * (1.0 - share)).sqrt()) * random.normal();
    let scores = [innovation[0] * innovation[0] / covariance[(0, 0)], step * step / walk];
    for (factor, score) in factors.iter_mut().zip(scores) {
        let square = term("student innovations", score * f64::from(*factor));
        *factor =
            (0.5 * (DEGREES - 2.0 + square) / random.gamma(0.5 * (DEGREES + 1.0))).min(1e12) as f32;
    }
}
