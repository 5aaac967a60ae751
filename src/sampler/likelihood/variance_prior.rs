//! The priors that are set from the spread of a continuous y.

use super::Target;
use crate::data::Dataset;
use crate::error::Result;
use crate::kernels::flat;
use crate::model::Link;
use crate::settings::{NoisePrior, Role};
use crate::workers::Workers;

/// Half the range that plain BART's prior gives a latent.
const LATENT_HALF_RANGE: f64 = 3.0;
/// Conjugate gradients solve this many columns exactly, and more of them nearly.
const MOST_STEPS: usize = 50;

pub struct VariancePrior {
    /// ν and λ.
    pub df: f64,
    pub scale: f64,
    pub response_half_range: f64,
}

impl VariancePrior {
    pub fn new(
        target: &Target<'_>,
        link: &Link,
        data: &Dataset,
        prior: Option<NoisePrior>,
        workers: &Workers,
    ) -> Result<Self> {
        let Some((link, NoisePrior { df, scale, is_calibrated })) = link.continuous().zip(prior)
        else {
            return Ok(Self { df: 0.0, scale: 0.0, response_half_range: LATENT_HALF_RANGE });
        };
        // A zero that a transform sends to minus infinity says nothing of the spread.
        let response = || {
            target
                .values
                .iter()
                .map(|&y| link.standardise(y))
                .map(|z| if z.is_finite() { z } else { 0.0 })
        };
        let (low, high) =
            response().fold((f64::MAX, f64::MIN), |(low, high), z| (low.min(z), high.max(z)));
        let reference = if is_calibrated {
            let roots: Vec<f64> =
                target.unit_weights().iter().map(|weight| weight.sqrt()).collect();
            rough_variance(data, response(), &roots, workers)?
        } else {
            1.0
        };
        // Only a constant y has a range under two standard deviations.
        Ok(Self {
            df,
            scale: scale * reference,
            response_half_range: (0.5 * (high - low)).max(1.0),
        })
    }

    pub fn half_range(&self, role: Role) -> f64 {
        if role == Role::Zero { LATENT_HALF_RANGE } else { self.response_half_range }
    }
}

/// The residual variance of least squares, or the variance of y if there are too few rows.
fn rough_variance(
    data: &Dataset,
    response: impl Iterator<Item = f64>,
    root_weights: &[f64],
    workers: &Workers,
) -> Result<f64> {
    let all = data.all_rows();
    let regressors = (0..).zip(&data.features).filter(|(_, feature)| feature.is_regressor());
    let mut columns: Vec<&[f32]> =
        regressors.map(|(column, _)| flat(data.regressor(column, all))).collect();
    columns.push(flat(data.intercept(all)));
    if data.n_rows <= columns.len() {
        return Ok(1.0);
    }
    let response =
        response.zip(root_weights).map(|(z, root)| f64::from((z * root) as f32)).collect();
    let squares = residual_squares(&columns, response, root_weights, workers)?;
    Ok((squares / (data.n_rows - columns.len()) as f64).max(1e-6))
}

fn norm(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum()
}

/// Of least squares, by conjugate gradients. nalgebra's solvers would need a columns × columns
/// matrix, which a wide table cannot afford.
fn residual_squares(
    columns: &[&[f32]],
    mut residual: Vec<f64>,
    root_weights: &[f64],
    workers: &Workers,
) -> Result<f64> {
    let (mut direction, mut previous_norm) = (vec![0.0; residual.len()], f64::INFINITY);
    for _ in 0..MOST_STEPS {
        workers.check()?;
        let gradient: Vec<f64> = columns
            .iter()
            .map(|column| {
                column
                    .iter()
                    .zip(&residual)
                    .zip(root_weights)
                    .map(|((&x, r), root)| f64::from(x) * root * r)
                    .sum()
            })
            .collect();
        let gradient_norm = norm(&gradient);
        if gradient_norm.sqrt() < 1e-6 * residual.len() as f64 {
            break;
        }
        direction.iter_mut().for_each(|value| *value *= gradient_norm / previous_norm);
        for (column, slope) in columns.iter().zip(gradient) {
            direction
                .iter_mut()
                .zip(column.iter().zip(root_weights))
                .for_each(|(value, (&x, root))| *value += slope * f64::from(x) * root);
        }
        let step = gradient_norm / norm(&direction);
        residual.iter_mut().zip(&direction).for_each(|(value, change)| *value -= step * change);
        previous_norm = gradient_norm;
    }
    Ok(norm(&residual))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::Random;
    use crate::sampler::tests::fixtures::workers;

    #[test]
    fn least_squares_leave_the_noise_of_collinear_columns() {
        let random = &mut Random::stream(0, 0);
        let [a, b, noise] = [(); 3].map(|()| [(); 4000].map(|()| random.normal() as f32));
        let response: Vec<f64> =
            (0..4000).map(|i| f64::from(3.0 * a[i] - b[i] + noise[i])).collect();
        let found = residual_squares(&[&a, &b, &a], response, &[1.0; 4000], &workers()).unwrap();
        let of_noise = norm(&noise.map(f64::from));
        assert!(of_noise - 15.0 < found && found < of_noise);
    }
}
