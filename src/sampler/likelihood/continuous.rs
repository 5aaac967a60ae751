//! A continuous y, or a transform of it: normal or Student errors, whose variance may follow a
//! second forest, and values that may be censored.

use libm::{exp, log};

use super::{Likelihood, REWEIGH_EVERY, Step, Target};
use crate::data::{Dataset, Scale};
use crate::error::{Result, require};
use crate::kernels::{Isa, Lanes, Precision, flat, flat_mut, padded};
use crate::math::normal::{self, LOG_SQRT_2PI};
use crate::math::student::{DEGREES, Student};
use crate::math::{Random, wide};
use crate::model::{self, Power};
use crate::sampler::mutation::term;
use crate::sampler::working::Working;

/// Means count nothing as more than this many times the largest y in training.
pub const CEILING: f64 = 10.0;

/// As a share of the variance of y. Without it, noise-free data would get weights without limit.
const LEAST_BLUR: f32 = 1e-6;
/// With less, the least blur would be finer than single precision.
const LEAST_GROUP_VARIANCE: f64 = 1e-8;

#[derive(Clone, Copy)]
pub struct Errors {
    pub is_student: bool,
    /// Whether a second output multiplies their precision.
    pub has_trees: bool,
    /// If not, the mean and σ² are those of constant noise, and the trees only describe its errors.
    /// Weights that follow skewed errors would discount the large ones, and so bias the mean.
    pub weighs_mean: bool,
}

pub struct Continuous {
    /// Standardised.
    response: Vec<Lanes>,
    weights: Vec<Lanes>,
    is_weighted: bool,
    /// One for the rows that have a weight.
    counted: Vec<Lanes>,
    n_counted: f64,
    /// Added to each squared error where the variance differs by row; see [`floors`].
    floors: Vec<Lanes>,
    /// Rows, with their standardised bounds.
    pub censored: Vec<(usize, [f64; 2])>,
    errors: Errors,
    /// The part of the log-likelihood, in the units of y, that no parameter changes.
    log_constant: f64,
    isa: Isa,
}

/// A row's value, or one that stands for it in setting scales if it is censored.
fn typical(target: &Target<'_>, row: usize) -> f64 {
    let [low, high] = target.bounds(row);
    if low < high && high.is_finite() { low.midpoint(high) } else { low }
}

/// Rows whose entry of `weights` is zero are left out, here and in [`Continuous::new`].
pub fn link(
    target: &Target<'_>,
    weights: &[f64],
    exponent: Option<f64>,
) -> Result<model::Continuous> {
    let rows = || {
        (0..weights.len()).map(|row| (typical(target, row), weights[row])).filter(|row| row.1 > 0.0)
    };
    require(exponent.is_none() || rows().all(|(y, _)| y > 0.0), "y must be positive")?;
    let power = exponent.map(|exponent| Power {
        exponent,
        centre: exp(rows().map(|(y, _)| log(y)).sum::<f64>() / rows().count() as f64),
        ceiling: CEILING * rows().fold(0.0, |most, (y, _)| y.max(most)),
    });
    let scale =
        Scale::of(rows().map(|(y, weight)| (power.map_or(y, |power| power.forward(y)), weight)));
    Ok(model::Continuous {
        scale,
        mean_weight: target.mean_weight(),
        power,
        is_time: target.upper.is_some(),
    })
}

/// Where many rows share one value, a variance free to fall to zero on them would be rewarded
/// without limit. They are taken to be blurred a little, and more if y comes in coarse steps.
fn floors(response: &[f32], weights: &[f64], groups: Option<&[u32]>) -> Vec<Lanes> {
    #[cfg(test)]
    if let Some(blur) = crate::sampler::mutation::BLUR.get() {
        return padded(weights.iter().map(|_| blur));
    }
    let mut sorted: Vec<f32> =
        response.iter().zip(weights).filter(|row| *row.1 > 0.0).map(|row| *row.0).collect();
    sorted.sort_unstable_by(f32::total_cmp);
    let gaps = sorted.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 0.0);
    let step = gaps.reduce(f32::min).unwrap_or(0.0);
    let ties =
        sorted.chunk_by(|a, b| a == b).filter(|tie| tie.len() >= (sorted.len() / 20).max(20));
    let (common, blur): (Vec<f32>, _) =
        (ties.map(|tie| tie[0]).collect(), (step * step / 12.0).clamp(0.002, 0.03));
    let variances = groups.map(|groups| variances_of_groups(response, weights, groups));
    padded((0..weights.len()).map(|row| {
        let own = groups.zip(variances.as_ref()).map_or(1.0, |(of, all)| all[of[row] as usize]);
        own * if common.contains(&response[row]) { blur } else { LEAST_BLUR }
    }))
}

/// A group with its own noise is blurred in proportion to its own variance, unless it has none.
fn variances_of_groups(response: &[f32], weights: &[f64], groups: &[u32]) -> Vec<f32> {
    let mut moments = vec![[0.0_f64; 3]; groups.iter().max().map_or(0, |&last| last as usize + 1)];
    for ((&group, &value), _) in groups.iter().zip(response).zip(weights).filter(|row| *row.1 > 0.0)
    {
        let [count, mean, squares] = &mut moments[group as usize];
        let distance = f64::from(value) - *mean;
        *count += 1.0;
        *mean += distance / *count;
        *squares += distance * (f64::from(value) - *mean);
    }
    let variance = |&[count, _, squares]: &[f64; 3]| {
        if squares > 0.0 { (squares / count).clamp(LEAST_GROUP_VARIANCE, 1.0) as f32 } else { 1.0 }
    };
    moments.iter().map(variance).collect()
}

impl Continuous {
    pub fn new(
        target: &Target<'_>,
        weights: &[f64],
        link: &model::Continuous,
        errors: Errors,
        isa: Isa,
    ) -> Result<Self> {
        let (rows, is_counted) = (0..weights.len(), |row: &usize| weights[*row] > 0.0);
        let standardised =
            |row| if is_counted(&row) { link.standardise(typical(target, row)) } else { 0.0 };
        let response = padded(rows.clone().map(|row| standardised(row) as f32));
        let (mut censored, mut log_constant) = (Vec::new(), 0.0);
        for row in rows.clone().filter(is_counted) {
            match target.bounds(row) {
                [low, high] if low < high => {
                    censored.push((row, [low, high].map(|y| link.standardise(y))))
                }
                [y, _] => log_constant += link.log_slope(y) + 0.5 * log(weights[row]),
            }
        }
        require(censored.is_empty() || !errors.is_student, "censored times take normal errors")?;
        let is_plain = censored.is_empty() && !errors.is_student;
        require(errors.weighs_mean || is_plain, "an unweighted mean takes exact, normal errors")?;
        let is_uneven = errors.is_student || errors.has_trees;
        Ok(Self {
            floors: if is_uneven {
                floors(flat(&response), weights, target.groups)
            } else {
                Vec::new()
            },
            weights: padded(weights.iter().map(|&weight| weight as f32)),
            is_weighted: is_uneven || weights.iter().any(|&weight| weight != 1.0),
            counted: padded(weights.iter().map(|&weight| f32::from(weight > 0.0))),
            n_counted: rows.filter(is_counted).count() as f64,
            response,
            censored,
            errors,
            log_constant,
            isa,
        })
    }

    /// What the noise's trees multiply each row's precision by.
    fn factors<'w>(&'w self, working: &'w [Working]) -> &'w [Lanes] {
        if self.errors.has_trees { &working[1].residual } else { &self.counted }
    }

    /// Of the standardised errors.
    fn student_log_density(&self, working: &[Working], variance: f64, df: f64, blur: f64) -> f64 {
        let (Some(student), precision) = (Student::of(df), 1.0 / (variance * df)) else {
            return f64::NAN;
        };
        let logs = self.isa.total(
            [&working[0].residual, &self.floors, &self.weights, self.factors(working)],
            #[inline(always)]
            |[error, floor, weight, factor]| {
                wide::ln(1.0 + (error * error + blur * floor) * weight * factor * precision)
            },
        );
        term("degrees of freedom", self.n_counted * student.log_pdf(0.0)) - 0.5 * (df + 1.0) * logs
    }

    /// A step of ν with the rows' own precisions integrated out, and then their draw.
    fn draw_student(
        &self,
        working: &mut [Working],
        Step { variance, parameters, random, .. }: Step<'_>,
    ) {
        let index = DEGREES.partition_point(|&df| df < parameters[0]);
        let jump = [-2, -1, 1, 2][random.below(4)];
        if let Some(&proposed) = DEGREES.get(index.wrapping_add_signed(jump)) {
            let log_density = |df| self.student_log_density(working, variance, df, 1.0);
            if random.accepts(log_density(proposed) - log_density(parameters[0])) {
                parameters[0] = proposed;
            }
        }
        let (df, mut weights) = (parameters[0], self.weights.clone());
        let rows = flat(&working[0].residual)
            .iter()
            .zip(flat(&self.floors))
            .zip(flat(self.factors(working)));
        for (weight, ((error, floor), factor)) in
            flat_mut(&mut weights).iter_mut().zip(rows).filter(|row| *row.0 > 0.0)
        {
            *weight *= factor;
            let square =
                term("student weights", f64::from((error * error + floor) * *weight) / variance);
            *weight *= (2.0 * random.gamma(0.5 * (df + 1.0)) / (df + square)) as f32;
        }
        working[0].reweigh().copy_from_slice(&weights);
    }

    /// A censored row's standard deviation, and its bounds in those units from the fit.
    #[inline(always)]
    pub fn interval(
        mean: &Working,
        variance: f64,
        &(row, bounds): &(usize, [f64; 2]),
    ) -> (f64, [f64; 2]) {
        let weight = mean.weights.as_ref().map_or(1.0, |weights| flat(weights)[row]);
        let (deviation, fit) = ((variance / f64::from(weight)).sqrt(), f64::from(mean.fit(row)));
        (deviation, bounds.map(|bound| (bound - fit) / deviation))
    }

    fn sum_of_squares(&self, mean: &Working) -> f64 {
        self.isa.dots(
            Precision::Single,
            mean.weights.as_deref(),
            [[&mean.residual; 2].map(Vec::as_slice)],
        )[0]
    }
}

impl Likelihood for Continuous {
    fn initial_parameters(&self) -> Vec<f64> {
        if self.errors.is_student { vec![DEGREES[DEGREES.len() / 2]] } else { Vec::new() }
    }

    fn start(&self, data: &Dataset, working: &mut Vec<Working>) {
        working.push(Working {
            response: if self.censored.is_empty() { Vec::new() } else { self.response.clone() },
            residual: self.response.clone(),
            weights: self.is_weighted.then(|| self.weights.clone()),
            ..Working::default()
        });
        if self.errors.has_trees {
            let mut noise =
                Working { weights: Some(self.counted.clone()), ..Working::latent(data) };
            flat_mut(&mut noise.residual).fill(1.0);
            working.push(noise);
        }
    }

    fn after_rebuild(&self, working: &mut [Working]) {
        if self.errors.has_trees {
            self.after_output(1, working);
        }
    }

    fn draw_latents(&self, working: &mut [Working], step: Step<'_>) {
        for censored in &self.censored {
            let (deviation, [low, high]) = Self::interval(&working[0], step.variance, censored);
            let draw = step.random.normal_between(term("censoring", low), high);
            working[0].set_noise(censored.0, (deviation * draw) as f32);
        }
        if self.errors.is_student && step.clock.is_multiple_of(REWEIGH_EVERY) {
            self.draw_student(working, step);
        }
    }

    fn before_output(&self, output: usize, working: &mut [Working], variance: f64, _: &mut Random) {
        let ([mean, noise], 1) = (working, output) else { return };
        let precision = (1.0 / variance) as f32;
        let kept = term("blur in the noise", 1.0) as f32;
        self.isa.combine(&mut noise.response, &self.floors, move |_, floor| kept * floor);
        self.isa.combine(&mut noise.response, &mean.residual, |floor, error| floor + error * error);
        let mut weights = self.weights.as_slice();
        if self.errors.weighs_mean {
            let own = mean.reweigh();
            self.isa.combine(own, &noise.residual, |weight, factor| weight / factor);
            weights = own;
        }
        self.isa.combine(&mut noise.response, weights, move |square, weight| {
            square * weight * precision
        });
    }

    fn after_output(&self, output: usize, working: &mut [Working]) {
        let ([mean, noise], 1) = (working, output) else { return };
        if self.errors.weighs_mean {
            self.isa.combine(mean.reweigh(), &noise.residual, |weight, factor| weight * factor);
        }
    }

    fn noise_squares(&self, working: &[Working]) -> Option<[f64; 2]> {
        let blur = match &working[0].weights {
            Some(weights) if !self.floors.is_empty() => {
                self.isa.dots(Precision::Single, None, [[weights, &self.floors]])[0]
            }
            _ => 0.0,
        };
        Some([
            self.n_counted,
            self.sum_of_squares(&working[0]) + term("blur in the variance", blur),
        ])
    }

    fn spread(&self, working: &[Working], parameters: &[f64]) -> f64 {
        let mut variance =
            parameters.first().and_then(|&df| Student::of(df)).map_or(1.0, Student::variance);
        if self.errors.has_trees {
            let columns = [&self.counted, self.factors(working)];
            variance *= self.isa.total(
                columns,
                #[inline(always)]
                |[count, factor]| count / factor,
            ) / self.n_counted;
        }
        variance.sqrt()
    }

    fn log_likelihood(&self, working: &[Working], variance: f64, parameters: &[f64]) -> f64 {
        let (mean, factors) = (&working[0], self.factors(working));
        let n_exact = self.n_counted - self.censored.len() as f64;
        let mut total = self.log_constant - 0.5 * n_exact * log(variance);
        if self.errors.has_trees {
            total += 0.5
                * self.isa.total(
                    [&self.counted, factors],
                    #[inline(always)]
                    |[count, factor]| count * wide::ln(factor),
                );
        }
        if let [df] = *parameters {
            return total + self.student_log_density(working, variance, df, 0.0);
        }
        if !self.errors.weighs_mean {
            let squares = self.isa.total(
                [&mean.residual, &self.weights, factors],
                #[inline(always)]
                |[error, weight, factor]| error * error * weight * factor,
            );
            return total - n_exact * LOG_SQRT_2PI - 0.5 * squares / variance;
        }
        // A censored row's latent is taken out of the sums over all the rows.
        for &(row, _) in &self.censored {
            let (error, weight) = (
                flat(&mean.residual)[row],
                mean.weights.as_ref().map_or(1.0, |weights| flat(weights)[row]),
            );
            total += 0.5
                * (f64::from(error * error * weight) / variance
                    - wide::ln(flat(factors)[row].into()));
        }
        let interval = |index| Self::interval(mean, variance, &self.censored[index]).1;
        total + normal::log_between_all(self.censored.len(), interval)
            - n_exact * LOG_SQRT_2PI
            - 0.5 * self.sum_of_squares(mean) / variance
    }
}
