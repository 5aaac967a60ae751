//! A continuous y: a mixture on the standardised scale, perhaps behind a transform and a hurdle.

use libm::{asinh, cosh, exp, log, sinh};

use super::Distribution;
use super::mixture::Mixture;
use super::quadrature::{self, HERMITE};
use crate::kernels::Isa;
use crate::math::student::{DEGREES, Student};
use crate::math::{Random, normal, wide};
use crate::model::{self, Link, Model, Power};
use crate::posterior::predict::of_output;
use crate::settings::Role;

/// Where the CRPS is cut into pieces, as the asinh of a distance from the centre.
const CRPS_ENDS: [f64; 9] = [-7.0, -3.5, -2.0, -1.0, 0.0, 1.0, 2.0, 3.5, 7.0];

/// For each of [`DEGREES`], its quantiles at the levels of the normal's Gauss nodes.
static STUDENT_NODES: std::sync::LazyLock<Vec<[f64; HERMITE.len()]>> =
    std::sync::LazyLock::new(|| {
        let nodes = |student: &Student| {
            HERMITE.map(|[z, _]| student.lower_quantile(normal::cdf(-z.abs())).copysign(z))
        };
        DEGREES.into_iter().filter_map(Student::of).map(nodes).collect()
    });

pub struct Continuous<'a> {
    model: &'a Model,
    link: &'a model::Continuous,
    isa: Isa,
    mixture: Mixture,
    is_summarised: bool,
    /// By draw: σ without the noise's trees, and the chance that y is not a hurdle's zero.
    sigmas: Vec<f64>,
    chances: Vec<f64>,
    chance: f64,
    spare: Vec<f64>,
}

impl<'a> Continuous<'a> {
    pub fn new(model: &'a Model, link: &'a model::Continuous, isa: Isa) -> Self {
        let sigmas: Vec<f64> = model.trace().map(|row| row.sigma).collect();
        let (ones, mut spare, mut mixture) =
            (vec![1.0; sigmas.len()], sigmas.clone(), Mixture::default());
        mixture
            .students
            .extend(model.trace().filter_map(|row| Student::of(*row.parameters.first()?)));
        mixture.shares.clone_from(&ones);
        mixture.set_sigmas(&mut spare);
        Self {
            model,
            link,
            isa,
            mixture,
            is_summarised: false,
            sigmas,
            chances: ones,
            chance: 1.0,
            spare,
        }
    }

    fn has_hurdle(&self) -> bool {
        matches!(self.model.link, Link::Hurdle { .. })
    }

    fn summarised(&mut self) -> &Mixture {
        if !std::mem::replace(&mut self.is_summarised, true) {
            self.isa.vectorize(
                #[inline(always)]
                || self.mixture.summarise(),
            );
        }
        &self.mixture
    }

    /// By draw, the mean of y, or of its square, held under the transform's ceiling.
    fn transformed_moments(&mut self, power: Power, is_squared: bool, out: &mut [f64]) {
        let (mixture, scale, spare) = (&self.mixture, self.link.scale, &mut self.spare);
        let places: Vec<usize> = mixture
            .students
            .iter()
            .map(|student| DEGREES.partition_point(|&df| df < student.df))
            .collect();
        out.fill(0.0);
        for (node, [z, weight]) in HERMITE.into_iter().enumerate() {
            spare.fill(z);
            spare.iter_mut().zip(&places).for_each(|(z, &place)| *z = STUDENT_NODES[place][node]);
            self.isa.vectorize(
                #[inline(always)]
                || {
                    for ((z, mean), reciprocal) in
                        spare.iter_mut().zip(&mixture.means).zip(&mixture.reciprocals)
                    {
                        *z = scale.restore(mean + *z * mixture.widening / reciprocal);
                    }
                    power.invert_all(spare);
                    for ((out, &y), chance) in out.iter_mut().zip(&*spare).zip(&self.chances) {
                        let y = if y < power.ceiling { y } else { power.ceiling };
                        *out += weight * chance * if is_squared { y * y } else { y };
                    }
                },
            );
        }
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
        1.0 - self.chance + self.chance * amount
    }
}

impl Distribution for Continuous<'_> {
    fn load(&mut self, sums: &[f64], weight: f64) {
        let (link, roles, mixture) = (&self.model.link, &self.model.roles, &mut self.mixture);
        let output = |role| {
            Some(of_output(sums, roles.iter().position(|&found| found == role)?, roles.len()))
        };
        mixture.means.clear();
        mixture.means.extend(of_output(sums, 0, roles.len()));
        (mixture.widening, self.is_summarised) =
            (link.noise_unit() / link.unit() / weight.sqrt(), false);
        if let Some(logs) = output(Role::Noise) {
            self.spare
                .iter_mut()
                .zip(logs)
                .for_each(|(slot, log)| *slot = log.clamp(-100.0, 100.0));
            self.isa.vectorize(
                #[inline(always)]
                || {
                    for (slot, sigma) in self.spare.iter_mut().zip(&self.sigmas) {
                        *slot = sigma * wide::exp(*slot);
                    }
                    mixture.set_sigmas(&mut self.spare);
                },
            );
        }
        if let (Some(sums), Link::Hurdle { offset, .. }) = (output(Role::Zero), link) {
            self.chances.iter_mut().zip(sums).for_each(|(chance, sum)| *chance = offset + sum);
            self.isa.vectorize(
                #[inline(always)]
                || normal::TABLE.replace_by_cdfs(&mut self.chances),
            );
            self.chance = wide::sum(&self.chances) / self.chances.len() as f64;
            mixture
                .shares
                .iter_mut()
                .zip(&self.chances)
                .for_each(|(share, chance)| *share = chance / self.chance);
        }
    }

    fn responses(&mut self, out: &mut [f64]) {
        match self.link.power {
            Some(power) if !self.link.is_time => self.transformed_moments(power, false, out),
            _ => out
                .iter_mut()
                .zip(&self.mixture.means)
                .for_each(|(out, &mean)| *out = self.link.restore(mean)),
        }
    }

    fn deviation(&mut self) -> f64 {
        let Some(power) = self.link.power else {
            return self.link.scale.deviation * self.summarised().deviation;
        };
        let mut moments = vec![0.0; self.sigmas.len()];
        let [mean, square] = [false, true].map(|is_squared| {
            self.transformed_moments(power, is_squared, &mut moments);
            wide::sum(&moments) / moments.len() as f64
        });
        (square - mean * mean).max(0.0).sqrt()
    }

    fn log_densities(&mut self, [low, high]: [f64; 2], out: &mut [f64]) {
        let mixture = &self.mixture;
        mixture.distances(self.link.standardise(low), out);
        if low < high {
            mixture.distances(self.link.standardise(high), &mut self.spare);
            return out
                .iter_mut()
                .zip(&self.spare)
                .for_each(|(z, &upper)| *z = normal::log_between(*z, upper));
        }
        if low == 0.0 && self.has_hurdle() {
            return out
                .iter_mut()
                .zip(&self.chances)
                .for_each(|(out, chance)| *out = log((1.0 - chance).max(1e-17)));
        }
        if low <= 0.0 && self.link.power.is_some() {
            return out.fill(f64::NEG_INFINITY);
        }
        let constant = self.link.log_slope(low) - log(mixture.widening);
        self.isa.vectorize(
            #[inline(always)]
            || {
                if mixture.students.is_empty() {
                    out.iter_mut().for_each(|z| *z = normal::log_pdf(*z));
                }
                out.iter_mut()
                    .zip(&mixture.students)
                    .for_each(|(z, student)| *z = student.log_pdf(*z));
                for ((out, reciprocal), chance) in
                    out.iter_mut().zip(&mixture.reciprocals).zip(&self.chances)
                {
                    *out += constant + wide::ln(reciprocal * chance);
                }
            },
        );
    }

    fn cdf(&mut self, y: f64) -> f64 {
        if y < 0.0 && self.link.power.is_some() {
            0.0
        } else {
            self.cdf_at(self.link.standardise(y))
        }
    }

    fn quantile(&mut self, level: f64) -> f64 {
        let level = (level - (1.0 - self.chance)) / self.chance;
        if level <= 0.0 {
            return 0.0;
        }
        let (isa, link, mixture, z) =
            (self.isa, self.link, self.summarised(), normal::quantile(level));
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
        if self.has_hurdle() && !random.chance(self.chances[draw]) {
            return 0.0;
        }
        let mixture = &self.mixture;
        let stretch = mixture
            .students
            .get(draw)
            .map_or(1.0, |t| (0.5 * t.df / random.gamma(0.5 * t.df)).sqrt());
        self.link.restore(
            mixture.means[draw]
                + stretch * random.normal() * mixture.widening / mixture.reciprocals[draw],
        )
    }

    fn chances_above(&mut self, y: f64, out: &mut [f64]) {
        self.mixture.distances(self.link.standardise(y), out);
        out.iter_mut().for_each(|z| *z = -*z);
        if self.mixture.students.is_empty() {
            self.isa.vectorize(
                #[inline(always)]
                || normal::TABLE.replace_by_cdfs(out),
            );
        }
        out.iter_mut()
            .zip(&self.mixture.students)
            .for_each(|(z, student)| *z = student.cdf_and_pdf(*z)[0]);
        out.iter_mut().zip(&self.chances).for_each(|(out, chance)| *out *= chance);
    }
}
