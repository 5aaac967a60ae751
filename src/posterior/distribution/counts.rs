//! Counts: a negative binomial for each draw, perhaps behind a gate that makes extra zeros.

use libm::{exp, floor, lgamma, log, log1p};

use super::{Displacement, Distribution, quadrature};
use crate::kernels::Isa;
use crate::math::{Random, beta, normal, wide};
use crate::model::Model;
use crate::posterior::quantiles;

/// The CDF is built count by count if the bulk of the distribution lies within this many steps.
const MOST_STEPS: f64 = 20_000.0;
/// Otherwise each value takes an incomplete beta function for each of about this many draws.
const FEW_DRAWS: usize = 200;

pub struct Counts {
    isa: Isa,
    offset: f64,
    /// See [`FEW_DRAWS`].
    stride: usize,
    /// By stored draw.
    stored_dispersions: Vec<f64>,
    /// By draw, as are the next four.
    dispersions: Vec<f64>,
    means: Vec<f64>,
    /// The chance that the count is not an extra zero.
    gates: Vec<f64>,
    has_gate: bool,
    /// μ / (μ + r).
    ratios: Vec<f64>,
    /// Of the first count that is not in `cumulative` yet.
    chances: Vec<f64>,
    /// The CDF from `first` on, as far as it has been needed.
    cumulative: Vec<f64>,
    first: f64,
    /// Nothing until it is known whether the recurrence can serve this row.
    can_step: Option<bool>,
}

fn log_chance(count: f64, mean: f64, r: f64) -> f64 {
    let ways = if count == 0.0 {
        0.0
    } else {
        lgamma(count + r) - lgamma(r) - lgamma(count + 1.0) - count * log1p(r / mean)
    };
    ways - r * log1p(mean / r)
}

impl Counts {
    pub fn new(model: &Model, offset: f64, n_repeats: usize, isa: Isa) -> Self {
        let stored: Vec<f64> = model.trace().map(|row| row.parameters[0]).collect();
        let dispersions = stored.repeat(n_repeats);
        let [means, ratios, chances] = [(); 3].map(|()| dispersions.clone());
        Self {
            isa,
            offset,
            // An odd stride takes in every draw and every repeat alike.
            stride: stored.len().div_ceil(FEW_DRAWS) | usize::from(n_repeats > 1),
            gates: vec![1.0; dispersions.len()],
            has_gate: model.gate().is_some(),
            stored_dispersions: stored,
            dispersions,
            means,
            ratios,
            chances,
            cumulative: Vec::new(),
            first: 0.0,
            can_step: None,
        }
    }

    fn draws(&self) -> impl ExactSizeIterator<Item = (f64, f64)> + use<'_> {
        self.means.iter().copied().zip(self.dispersions.iter().copied())
    }

    fn extra_zeros(&self) -> f64 {
        1.0 - quantiles::mean(self.gates.iter().copied())
    }

    /// Starts the recurrence below every draw's bulk, unless some draw would underflow there.
    fn can_step(&mut self) -> bool {
        if self.can_step.is_none() {
            let bulk = |(mean, r): (f64, f64)| {
                [-9.0, 9.0].map(|z| mean + z * (mean + mean * mean / r).sqrt())
            };
            let [low, high] = self
                .draws()
                .map(bulk)
                .fold([f64::MAX, 0.0], |[a, b], [c, d]| [a.min(c), f64::max(b, d)]);
            self.first = floor(low.max(0.0));
            for (draw, (&mean, &r)) in self.means.iter().zip(&self.dispersions).enumerate() {
                (self.chances[draw], self.ratios[draw]) =
                    (self.gates[draw] * exp(log_chance(self.first, mean, r)), mean / (mean + r));
            }
            self.can_step = Some(
                high - self.first < MOST_STEPS
                    && self.chances.iter().all(|&chance| chance > 1e-290),
            );
        }
        self.can_step == Some(true)
    }

    /// Extends the CDF by one count. Returns false once nothing is left to add.
    fn step(&mut self) -> bool {
        let (count, below) = (
            self.first + self.cumulative.len() as f64,
            self.cumulative.last().copied().unwrap_or_else(|| self.extra_zeros()),
        );
        let mass = self.isa.vectorize(
            #[inline(always)]
            || {
                let (mass, scale) =
                    (wide::sum(&self.chances) / self.chances.len() as f64, 1.0 / (count + 1.0));
                for ((chance, ratio), r) in
                    self.chances.iter_mut().zip(&self.ratios).zip(&self.dispersions)
                {
                    // Held above the subnormal numbers, which are slow.
                    let next = *chance * ratio * (count + r) * scale;
                    *chance = if next > 1e-295 { next } else { 1e-295 };
                }
                mass
            },
        );
        self.cumulative.push(below + mass);
        below < 0.999 || mass > 1e-15
    }

    fn cdf_of_few_draws(&self, count: f64) -> f64 {
        let few = self.draws().zip(&self.gates).step_by(self.stride);
        quantiles::mean(few.map(|((mean, r), gate)| {
            // Where the draws lie far apart, most are wholly on one side of the count.
            let below = match (count - mean) / (mean + mean * mean / r).sqrt() {
                ..-9.0 => 0.0,
                40.0.. if mean > 1.0 && r > 1.0 => 1.0,
                _ => beta::incomplete(r, count + 1.0, r / (mean + r), mean / (mean + r)),
            };
            (1.0 - gate) + gate * below
        }))
    }
}

impl Distribution for Counts {
    fn expose(&self, exposure: f64, sums: &mut [f64]) {
        let (shift, n_sums) = (log(exposure), sums.len() / self.means.len());
        sums.iter_mut().step_by(n_sums).for_each(|sum| *sum += shift);
    }

    fn load(&mut self, sums: &[f64], _: f64) {
        self.isa.vectorize(
            #[inline(always)]
            || {
                for (mean, sum) in
                    self.means.iter_mut().zip(sums.iter().step_by(1 + usize::from(self.has_gate)))
                {
                    *mean = wide::exp((self.offset + sum).clamp(-100.0, 100.0));
                }
            },
        );
        if self.has_gate {
            let probits = sums[1..].iter().step_by(2);
            self.gates.iter_mut().zip(probits).for_each(|(gate, &probit)| *gate = probit);
            normal::TABLE.replace_by_cdfs(&mut self.gates);
        }
        let repeats = self.dispersions.chunks_exact_mut(self.stored_dispersions.len());
        repeats.for_each(|own| own.copy_from_slice(&self.stored_dispersions));
        self.cumulative.clear();
        self.can_step = None;
    }

    /// A gamma with the same variance stands for the lognormal.
    fn widen(&mut self, variance: f64) {
        let factor = exp(variance.min(100.0));
        self.dispersions.iter_mut().for_each(|r| *r = 1.0 / (factor / *r + (factor - 1.0)));
    }

    fn displace(&mut self, &Displacement { variance, offsets, .. }: &Displacement<'_>) {
        let offsets = offsets.iter().step_by(1 + usize::from(self.has_gate));
        for (mean, offset) in self.means.iter_mut().zip(offsets) {
            *mean *= wide::exp((offset - 0.5 * variance).max(-100.0));
        }
    }

    fn responses(&mut self, out: &mut [f64]) {
        out.iter_mut()
            .zip(&self.means)
            .zip(&self.gates)
            .for_each(|((out, mean), gate)| *out = gate * mean);
    }

    fn deviation(&mut self) -> f64 {
        let within = |((mean, r), gate): ((f64, f64), &f64)| {
            gate * (mean + mean * mean / r + (1.0 - gate) * mean * mean)
        };
        let (within, mut means) =
            (quantiles::mean(self.draws().zip(&self.gates).map(within)), self.means.clone());
        self.responses(&mut means);
        (within + quantiles::mean_and_variance(&means)[1]).sqrt()
    }

    fn log_densities(&mut self, [y, _]: [f64; 2], out: &mut [f64]) {
        if y < 0.0 || y.fract() != 0.0 {
            return out.fill(f64::NEG_INFINITY);
        }
        out.iter_mut().zip(self.draws()).for_each(|(out, (mean, r))| *out = log_chance(y, mean, r));
        for (out, &gate) in out.iter_mut().zip(&self.gates).filter(|_| self.has_gate) {
            *out = if y == 0.0 { log(1.0 - gate + gate * exp(*out)) } else { *out + log(gate) };
        }
    }

    fn cdf(&mut self, y: f64) -> f64 {
        if y < 0.0 || (self.can_step() && y < self.first) {
            return if y < 0.0 { 0.0 } else { self.extra_zeros() };
        }
        if !self.can_step() {
            return self.cdf_of_few_draws(floor(y));
        }
        let index = (y - self.first) as usize;
        while self.cumulative.len() <= index && self.step() {}
        self.cumulative[index.min(self.cumulative.len() - 1)]
    }

    fn quantile(&mut self, level: f64) -> f64 {
        if level <= self.extra_zeros() {
            return 0.0;
        }
        if self.can_step() {
            while self.cumulative.last().is_none_or(|&last| last < level) && self.step() {}
            return self.first + self.cumulative.partition_point(|&below| below < level) as f64;
        }
        // Markov's inequality bounds the search.
        let largest = self.means.iter().copied().fold(0.0, f64::max);
        let (mut low, mut high) = (-1.0, floor(largest / (1.0 - level)) + 1.0);
        loop {
            let middle = floor(0.5 * (low + high));
            if !(low < middle && middle < high) {
                return high;
            }
            *(if self.cdf_of_few_draws(middle) < level { &mut low } else { &mut high }) = middle;
        }
    }

    /// As for a continuous y: a point forecast at the median, and how much the integrand differs.
    fn crps(&mut self, y: f64) -> f64 {
        let [low, centre, high] = [1e-7, 0.5, 1.0 - 1e-7].map(|level| self.quantile(level));
        let nodes: Vec<[f64; 2]> = if self.can_step() || high - low < 100.0 {
            let cells = (0..(high - low) as usize).map(|step| low + step as f64);
            // The part of each unit cell before y, and the part after it.
            cells
                .flat_map(|k| {
                    [[k, (y - k).clamp(0.0, 1.0)], [k.max(y), (k + 1.0 - y).clamp(0.0, 1.0)]]
                })
                .collect()
        } else {
            let inner = [1e-3, 0.05, 0.25, 0.75, 0.95, 0.999].map(|level| self.quantile(level));
            let mut ends = [&inner[..], &[low, centre, high, y.clamp(low, high)]].concat();
            ends.sort_by(f64::total_cmp);
            quadrature::piecewise(&ends).collect()
        };
        let difference = |[x, weight]: [f64; 2]| {
            let is_past = f64::from(x >= y);
            weight * ((self.cdf(x) - is_past).powi(2) - (f64::from(x >= centre) - is_past).powi(2))
        };
        (y - centre).abs()
            + nodes.into_iter().filter(|node| node[1] > 0.0).map(difference).sum::<f64>()
    }

    fn sample(&mut self, draw: usize, random: &mut Random) -> f64 {
        if self.has_gate && !random.chance(self.gates[draw]) {
            return 0.0;
        }
        let r = self.dispersions[draw];
        let mean = self.means[draw] * random.gamma(r) / r;
        random.poisson(mean)
    }
}
