//! A continuous y: a mixture on the standardised scale, perhaps behind a transform and a gate.
//!
//! Where the gate is shut, an amount is zero and a time never comes.

use libm::{asinh, cosh, exp, log, sinh};

use super::mixture::Mixture;
use super::transformed_mean::{Quadrature, TransformedMean};
use super::{Displacement, Distribution, quadrature};
use crate::kernels::Isa;
use crate::math::student::Student;
use crate::math::{Random, normal, wide};
use crate::model::{self, Component, Link, Model};
use crate::posterior::by_draw::of_output;
use crate::posterior::quantiles;
use crate::settings::Role;

/// Where the CRPS is cut into pieces, as the asinh of a distance from the centre.
const CRPS_ENDS: [f64; 9] = [-7.0, -3.5, -2.0, -1.0, 0.0, 1.0, 2.0, 3.5, 7.0];

pub struct Continuous<'a> {
    model: &'a Model,
    link: &'a model::Continuous,
    isa: Isa,
    /// The errors' components, which are one unless they have a learned shape.
    components: &'a [Component],
    /// One member for each component and then each draw. It is filled only when needed.
    mixture: Mixture,
    /// See [`model::ErrorShape`].
    scatter: f64,
    /// The variance that every member gains from [`Distribution::widen`].
    spread: f64,
    is_mixed: bool,
    is_summarised: bool,
    transformed: Option<TransformedMean<'a>>,
    /// By draw: the location, σ, σ without the noise's trees, and the chance of an open gate.
    means: Vec<f64>,
    sigmas: Vec<f64>,
    plain_sigmas: Vec<f64>,
    chances: Vec<f64>,
    chance: f64,
    /// `[level, quantile]` of the standard normal, since every row asks for the same few.
    known_quantiles: Vec<[f64; 2]>,
    spare: Vec<f64>,
}

impl<'a> Continuous<'a> {
    pub fn new(
        model: &'a Model,
        link: &'a model::Continuous,
        quadrature: Option<&'a Quadrature>,
        n_repeats: usize,
        isa: Isa,
    ) -> Self {
        let trace = std::iter::repeat_n(model.trace(), n_repeats).flatten();
        let sigmas: Vec<f64> = trace.clone().map(|row| row.sigma).collect();
        let mut mixture = Mixture::default();
        mixture.students.extend(trace.filter_map(|row| Student::of(*row.parameters.first()?)));
        let components = model.error_components();
        Self {
            model,
            link,
            isa,
            components,
            transformed: quadrature.and_then(|shared| TransformedMean::new(link, shared, isa)),
            mixture,
            scatter: model.error_shape.as_ref().map_or(1.0, |shape| shape.scatter),
            spread: 0.0,
            is_mixed: false,
            is_summarised: false,
            means: Vec::new(),
            chances: vec![1.0; sigmas.len()],
            plain_sigmas: sigmas.clone(),
            sigmas,
            chance: 1.0,
            known_quantiles: Vec::new(),
            spare: Vec::new(),
        }
    }

    fn mix(&mut self) {
        if std::mem::replace(&mut self.is_mixed, true) {
            return;
        }
        let (scatter, spread) = (self.scatter, self.spread / self.mixture.widening.powi(2));
        let Self { mixture, components, means, sigmas, chances, chance, spare, .. } = self;
        let (count, is_shaped) = (components.len() as f64, components.len() > 1);
        self.isa.vectorize(
            #[inline(always)]
            || {
                spare.clear();
                mixture.means.clear();
                mixture.shares.clear();
                for part in *components {
                    let shift = part.mean * mixture.widening;
                    let shifted = |(mean, sigma): (&f64, &f64)| {
                        if is_shaped { mean + shift * sigma } else { *mean }
                    };
                    mixture.means.extend(means.iter().zip(&*sigmas).map(shifted));
                    mixture
                        .shares
                        .extend(chances.iter().map(|open| open / *chance * (part.share * count)));
                    spare.extend(sigmas.iter().map(|sigma| sigma * part.deviation));
                }
                if spread > 0.0 {
                    spare.iter_mut().for_each(|sigma| *sigma = (*sigma * *sigma + spread).sqrt());
                }
                mixture.set_sigmas(spare);
                if scatter < 1.0 {
                    let centre = quantiles::mean(means.iter().copied());
                    for members in mixture.means.chunks_exact_mut(means.len()) {
                        for (member, mean) in members.iter_mut().zip(&*means) {
                            *member -= (1.0 - scatter) * (mean - centre);
                        }
                    }
                }
            },
        );
    }

    /// Adds up values by component and draw into `out`, by draw.
    fn pool(&self, values: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (part, values) in self.components.iter().zip(values.chunks(self.means.len())) {
            out.iter_mut().zip(values).for_each(|(out, value)| *out += part.share * value);
        }
    }

    /// The same for logarithms.
    fn pool_logs(&self, logs: &[f64], out: &mut [f64]) {
        if self.components.len() == 1 {
            return out.copy_from_slice(logs);
        }
        for (draw, out) in out.iter_mut().enumerate() {
            let own = || logs[draw..].iter().step_by(self.means.len());
            let largest = own().copied().fold(f64::MIN, f64::max);
            let terms =
                own().zip(self.components).map(|(log, part)| part.share * wide::exp(log - largest));
            *out = largest + log(terms.sum());
        }
    }

    fn normal_quantile(&mut self, level: f64) -> f64 {
        if let Some([_, z]) = self.known_quantiles.iter().find(|known| known[0] == level) {
            return *z;
        }
        let z = normal::quantile(level);
        // Behind a gate, each row has levels of its own.
        if self.chance == 1.0 {
            self.known_quantiles.push([level, z]);
        }
        z
    }

    fn has_hurdle(&self) -> bool {
        matches!(self.model.link, Link::Hurdle { .. })
    }

    fn chance_of_zero(&self) -> f64 {
        if self.has_hurdle() { 1.0 - self.chance } else { 0.0 }
    }

    fn summarised(&mut self) -> &Mixture {
        self.mix();
        if !std::mem::replace(&mut self.is_summarised, true) {
            self.isa.vectorize(
                #[inline(always)]
                || self.mixture.summarise(),
            );
        }
        &self.mixture
    }

    /// By draw, the mean of y or of its square. Returns false if y is not transformed.
    fn transformed_moments(&mut self, is_squared: bool, out: &mut [f64]) -> bool {
        let Some(transformed) = &mut self.transformed else { return false };
        let draws = [&self.means[..], &self.sigmas, &self.chances];
        transformed.moments_with_spread(draws, self.mixture.widening, self.spread, is_squared, out);
        true
    }

    /// Lowers the first draws, and their copies, until a spread leaves their means as they were.
    fn keep_means(&mut self, variance: f64, n_distinct: usize) {
        let Some(transformed) = self.transformed.as_mut().filter(|_| !self.link.is_time) else {
            return;
        };
        let draws = [&self.means, &self.sigmas, &self.chances].map(|of| &of[..n_distinct]);
        let shifts = transformed.shifts_that_keep_means(draws, self.mixture.widening, variance);
        self.means.iter_mut().zip(shifts.iter().cycle()).for_each(|(mean, shift)| *mean += shift);
    }

    /// The CDF at a standardised amount.
    fn cdf_at(&self, x: f64) -> f64 {
        let amount = if x.is_infinite() {
            f64::from(x > 0.0)
        } else {
            self.isa.vectorize(
                #[inline(always)]
                || self.mixture.cdf(x),
            )
        };
        self.chance_of_zero() + self.chance * amount
    }
}

impl Distribution for Continuous<'_> {
    fn keep_scatter(&mut self, is_kept: bool) {
        let shape = self.model.error_shape.as_ref().filter(|_| !is_kept);
        self.scatter = shape.map_or(1.0, |shape| shape.scatter);
    }

    fn load(&mut self, sums: &[f64], weight: f64) {
        let (link, roles) = (&self.model.link, &self.model.roles);
        let output = |role| {
            Some(of_output(sums, roles.iter().position(|&found| found == role)?, roles.len()))
        };
        self.means.clear();
        self.means.extend(of_output(sums, 0, roles.len()));
        self.mixture.widening = link.noise_unit() / link.unit() / weight.sqrt();
        (self.spread, self.is_mixed, self.is_summarised) = (0.0, false, false);
        if let Some(logs) = output(Role::Noise) {
            self.sigmas
                .iter_mut()
                .zip(logs)
                .for_each(|(slot, log)| *slot = log.clamp(-100.0, 100.0));
            self.isa.vectorize(
                #[inline(always)]
                || {
                    for (slot, sigma) in self.sigmas.iter_mut().zip(&self.plain_sigmas) {
                        *slot = sigma * wide::exp(*slot);
                    }
                },
            );
        }
        if let Some(sums) = output(Role::Zero) {
            let offset = if let Link::Hurdle { offset, .. } = link { *offset } else { 0.0 };
            self.chances.iter_mut().zip(sums).for_each(|(chance, sum)| *chance = offset + sum);
            self.isa.vectorize(
                #[inline(always)]
                || normal::TABLE.replace_by_cdfs(&mut self.chances),
            );
            self.chance = wide::sum(&self.chances) / self.chances.len() as f64;
        }
    }

    fn widen(&mut self, variance: f64) {
        self.keep_means(variance, self.means.len());
        self.spread = variance;
    }

    fn displace(&mut self, displacement: &Displacement<'_>) {
        self.keep_means(displacement.variance, displacement.n_distinct);
        let offsets = of_output(displacement.offsets, 0, self.model.roles.len());
        self.means.iter_mut().zip(offsets).for_each(|(mean, offset)| *mean += offset);
        self.scatter = 1.0;
    }

    fn responses(&mut self, out: &mut [f64]) {
        if !self.link.is_time && self.transformed_moments(false, out) {
            return;
        }
        for (draw, out) in out.iter_mut().enumerate() {
            // The median of all the times is a later quantile of those that come.
            *out = match 0.5 / self.chances[draw] {
                0.5 => self.link.restore(self.means[draw]),
                1.0.. => f64::INFINITY,
                level => self
                    .link
                    .restore(self.means[draw] + self.sigmas[draw] * normal::quantile(level)),
            };
        }
    }

    fn deviation(&mut self) -> f64 {
        let mut moments = vec![0.0; self.sigmas.len()];
        if self.transformed_moments(false, &mut moments) {
            let mean = wide::sum(&moments) / moments.len() as f64;
            self.transformed_moments(true, &mut moments);
            return (wide::sum(&moments) / moments.len() as f64 - mean * mean).max(0.0).sqrt();
        }
        let Some(shape) = &self.model.error_shape else {
            return self.link.scale.deviation * self.summarised().deviation;
        };
        let noise = quantiles::mean(
            self.sigmas.iter().map(|sigma| (sigma * self.mixture.widening).powi(2)),
        );
        let scatter = self.scatter * self.scatter * quantiles::mean_and_variance(&self.means)[1];
        self.link.scale.deviation * (scatter + self.spread + noise * shape.variance()).sqrt()
    }

    fn log_densities(&mut self, [low, high]: [f64; 2], out: &mut [f64]) {
        if low == 0.0 && self.has_hurdle() {
            return out
                .iter_mut()
                .zip(&self.chances)
                .for_each(|(out, chance)| *out = log((1.0 - chance).max(1e-17)));
        }
        if low == high && low <= 0.0 && self.link.power.is_some() {
            return out.fill(f64::NEG_INFINITY);
        }
        self.mix();
        let (mixture, logs) = (&self.mixture, &mut self.spare);
        mixture.distances(self.link.standardise(low), logs);
        if low < high {
            mixture.distances(self.link.standardise(high), out);
            for ((out, &lower), &chance) in out.iter_mut().zip(&*logs).zip(&self.chances) {
                *out = normal::log_between(lower, *out);
                if chance < 1.0 {
                    *out = if high.is_finite() {
                        *out + log(chance)
                    } else {
                        log(1.0 - chance + chance * exp(*out))
                    };
                }
            }
            return;
        }
        let constant = self.link.log_slope(low) - log(mixture.widening);
        self.isa.vectorize(
            #[inline(always)]
            || {
                if mixture.students.is_empty() {
                    logs.iter_mut().for_each(|z| *z = normal::log_pdf(*z));
                }
                logs.iter_mut()
                    .zip(&mixture.students)
                    .for_each(|(z, student)| *z = student.log_pdf(*z));
                let parts = logs.chunks_mut(out.len()).zip(mixture.reciprocals.chunks(out.len()));
                for (logs, reciprocals) in parts {
                    for ((log, reciprocal), chance) in
                        logs.iter_mut().zip(reciprocals).zip(&self.chances)
                    {
                        *log += constant + wide::ln(reciprocal * chance);
                    }
                }
            },
        );
        self.pool_logs(&self.spare, out);
    }

    fn cdf(&mut self, y: f64) -> f64 {
        self.mix();
        if y < 0.0 && self.link.power.is_some() {
            0.0
        } else {
            self.cdf_at(self.link.standardise(y))
        }
    }

    fn quantile(&mut self, level: f64) -> f64 {
        let level = (level - self.chance_of_zero()) / self.chance;
        if level <= 0.0 {
            return 0.0;
        }
        if level >= 1.0 {
            return f64::INFINITY;
        }
        let z = self.normal_quantile(level);
        let (isa, link, mixture) = (self.isa, self.link, self.summarised());
        link.restore(isa.vectorize(
            #[inline(always)]
            || mixture.quantile(level, z),
        ))
    }

    /// The CRPS of a point forecast at the centre, which is exact, plus the integral of how much
    /// the true integrand differs. That difference fades in the tails however far out y lies.
    fn crps(&mut self, y: f64) -> f64 {
        let (link, chance) = (self.link, self.chance);
        let (centre, width) = (self.summarised().mean, self.mixture.core_width());
        let (point, observed) = (link.restore(centre), link.standardise(y));
        let mut total = chance * (point - y).abs() + (1.0 - chance) * (y.abs() - chance * point);
        let mut ends = CRPS_ENDS.to_vec();
        let kink = asinh((observed - centre) / width);
        if kink.abs() < CRPS_ENDS[8] {
            ends.insert(ends.partition_point(|&end| end < kink), kink);
        }
        for [u, weight] in quadrature::piecewise(&ends) {
            let x = centre + width * sinh(u);
            let value = link.restore(x);
            if link.power.is_some_and(|power| {
                !(1e-100 * power.centre..power.ceiling.max(y)).contains(&value)
            }) {
                continue;
            }
            let (step, is_past) =
                (if u > 0.0 { 1.0 } else { 1.0 - chance }, f64::from(x >= observed));
            let difference = (self.cdf_at(x) - is_past).powi(2) - (step - is_past).powi(2);
            total += weight * width * cosh(u) * exp(-link.log_slope(value)) * difference;
        }
        total
    }

    fn sample(&mut self, draw: usize, random: &mut Random) -> f64 {
        if self.model.gate().is_some() && !random.chance(self.chances[draw]) {
            return if self.has_hurdle() { 0.0 } else { f64::INFINITY };
        }
        self.mix();
        let mut member = draw;
        if self.components.len() > 1 {
            let shares: smallvec::SmallVec<[f64; 4]> =
                self.components.iter().map(|part| part.share).collect();
            member += self.means.len() * random.weighted(&shares);
        }
        let mixture = &self.mixture;
        let stretch = mixture
            .students
            .get(draw)
            .map_or(1.0, |t| (0.5 * t.df / random.gamma(0.5 * t.df)).sqrt());
        let noise = stretch * random.normal() * mixture.widening / mixture.reciprocals[member];
        self.link.restore(mixture.means[member] + noise)
    }

    fn chances_above(&mut self, y: f64, out: &mut [f64]) {
        self.mix();
        let (mixture, tails) = (&self.mixture, &mut self.spare);
        mixture.distances(self.link.standardise(y), tails);
        tails.iter_mut().for_each(|z| *z = -*z);
        if mixture.students.is_empty() {
            self.isa.vectorize(
                #[inline(always)]
                || normal::TABLE.replace_by_cdfs(tails),
            );
        }
        tails
            .iter_mut()
            .zip(&mixture.students)
            .for_each(|(z, student)| *z = student.cdf_and_pdf(*z)[0]);
        self.pool(&self.spare, out);
        let never = f64::from(!self.has_hurdle());
        out.iter_mut()
            .zip(&self.chances)
            .for_each(|(out, chance)| *out = *out * chance + never * (1.0 - chance));
    }
}
