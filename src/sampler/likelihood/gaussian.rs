//! Regression with normal noise.

use libm::log;

use super::{Likelihood, Working};
use crate::data::{Dataset, Scale};
use crate::error::{Result, require};
use crate::kernels::{BLOCK, Isa, LANES, Lanes, ONES, Overlap, Precision, flat, padded};
use crate::math::Random;
use crate::math::normal::LOG_SQRT_2PI;
use crate::posterior::Link;
use crate::settings::NoisePrior;
use crate::workers::Workers;

pub struct Gaussian {
    /// Standardised, and times the root of the row's weight.
    pub response: Vec<Lanes>,
    pub n_rows: usize,
    /// ν and λ.
    pub df: f64,
    pub prior_scale: f64,
    pub half_range: f64,
    pub link: Link,
    /// The part of the log-likelihood, in the units of y, that no parameter changes.
    pub log_constant: f64,
    pub isa: Isa,
}

impl Gaussian {
    /// `weights` have been divided by `mean_weight`.
    pub fn new(
        values: &[f64],
        weights: Option<&[f64]>,
        mean_weight: f64,
        data: &Dataset,
        prior: NoisePrior,
        workers: &Workers,
    ) -> Result<Self> {
        require(values.iter().all(|value| value.is_finite()), "y must be finite")?;
        require(
            weights.unwrap_or_default().iter().all(|&weight| weight > 0.0 && weight.is_finite()),
            "sample_weight must be positive, finite and within 300 orders of magnitude",
        )?;
        let rows = || {
            values
                .iter()
                .enumerate()
                .map(|(row, &value)| (value, weights.map_or(1.0, |weights| weights[row])))
        };
        let scale = Scale::of(rows());
        let response =
            padded(rows().map(|(value, weight)| (weight.sqrt() * scale.standardise(value)) as f32));
        let (low, high) =
            values.iter().fold((f64::MAX, f64::MIN), |(low, high), &y| (low.min(y), high.max(y)));
        let log_weights: f64 = weights.unwrap_or_default().iter().map(|&weight| log(weight)).sum();
        let reference =
            if prior.is_calibrated { rough_variance(data, flat(&response), workers)? } else { 1.0 };
        Ok(Self {
            response,
            n_rows: values.len(),
            df: prior.df,
            prior_scale: prior.scale * reference,
            // Only a constant y has a range under two standard deviations.
            half_range: (0.5 * (scale.standardise(high) - scale.standardise(low))).max(1.0),
            link: Link::Identity { scale, mean_weight },
            log_constant: 0.5 * log_weights
                - values.len() as f64 * (log(scale.deviation) + LOG_SQRT_2PI),
            isa: workers.isa,
        })
    }

    fn sum_of_squares(&self, working: &[Working]) -> f64 {
        let mut sum = [0.0];
        for block in working[0].residual.chunks(BLOCK / LANES) {
            self.isa.add_sums(
                Precision::Single,
                &[Overlap([&ONES, &ONES])],
                &[[block, block]],
                &mut sum,
            );
        }
        sum[0]
    }
}

impl Likelihood for Gaussian {
    fn link(&self) -> Link {
        self.link.clone()
    }

    fn reset(&self, working: &mut [Working]) {
        working[0].residual.copy_from_slice(&self.response);
    }

    fn draw_latents(&self, _: &mut [Working], _: &mut Random) {}

    fn draw_variance(
        &self,
        working: &[Working],
        count: usize,
        penalty: f64,
        random: &mut Random,
    ) -> f64 {
        let squares = self.sum_of_squares(working) + self.df * self.prior_scale + penalty;
        0.5 * squares / random.gamma(0.5 * ((self.n_rows + count) as f64 + self.df))
    }

    fn log_likelihood(&self, working: &[Working], variance: f64) -> f64 {
        self.log_constant
            - 0.5 * (self.n_rows as f64 * log(variance) + self.sum_of_squares(working) / variance)
    }

    fn half_range(&self) -> f64 {
        self.half_range
    }
}

/// The residual variance of least squares, or the variance of y if there are too few rows.
/// Conjugate gradients need no columns × columns matrix and do not mind collinear columns.
fn rough_variance(data: &Dataset, response: &[f32], workers: &Workers) -> Result<f64> {
    const MAX_STEPS: usize = 50;
    let all = data.all_rows();
    let regressors = (0..).zip(&data.features).filter(|(_, feature)| feature.is_regressor());
    let mut columns: Vec<&[f32]> =
        regressors.map(|(column, _)| flat(data.regressor(column, all))).collect();
    columns.push(flat(data.intercept(all)));
    if data.n_rows <= columns.len() {
        return Ok(1.0);
    }
    let norm = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>();
    let mut residual: Vec<f64> = response.iter().map(|&value| value.into()).collect();
    let (mut direction, mut previous_norm) = (vec![0.0; residual.len()], f64::INFINITY);
    for _ in 0..MAX_STEPS {
        workers.check()?;
        let gradient: Vec<f64> = columns
            .iter()
            .map(|column| column.iter().zip(&residual).map(|(&x, r)| f64::from(x) * r).sum())
            .collect();
        let gradient_norm = norm(&gradient);
        if gradient_norm.sqrt() < 1e-6 * data.n_rows as f64 {
            break;
        }
        direction.iter_mut().for_each(|value| *value *= gradient_norm / previous_norm);
        for (column, slope) in columns.iter().zip(gradient) {
            direction
                .iter_mut()
                .zip(*column)
                .for_each(|(value, &x)| *value += slope * f64::from(x));
        }
        let step = gradient_norm / norm(&direction);
        residual.iter_mut().zip(&direction).for_each(|(value, change)| *value -= step * change);
        previous_norm = gradient_norm;
    }
    Ok((norm(&residual) / (data.n_rows - columns.len()) as f64).max(1e-6))
}
