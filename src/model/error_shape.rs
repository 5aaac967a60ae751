//! A mixture of normals that stands for errors which are skewed or heavy-tailed.

use crate::math::wide;

const N_COMPONENTS: usize = 3;
const STEPS: usize = 60;
/// A narrower component would spike on tied values.
const LEAST_DEVIATION: f64 = 0.12;
/// Each component starts with this many rows' worth of a standard normal.
const PRIOR_ROWS: f64 = 1.0;

/// In units of the noise's standard deviation.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Component {
    pub share: f64,
    pub mean: f64,
    pub deviation: f64,
}

/// Its mean is zero, so it moves no prediction on the scale on which the forests add up.
#[derive(Clone, Debug, PartialEq)]
pub struct ErrorShape {
    pub components: Vec<Component>,
    /// The share of the forests' scatter about their mean that a new observation is given. Cold
    /// regrown forests can differ from one another by more than their mean differs from the truth.
    pub scatter: f64,
}

impl Component {
    pub const STANDARD: Self = Self { share: 1.0, mean: 0.0, deviation: 1.0 };
}

impl ErrorShape {
    /// From each component's share, mean and standard deviation.
    pub fn new(components: &[[f64; 3]], scatter: f64) -> Self {
        let component = |&[share, mean, deviation]: &[f64; 3]| Component { share, mean, deviation };
        Self { components: components.iter().map(component).collect(), scatter }
    }

    /// By expectation-maximisation. Also gives the mean gain in log density over a standard normal.
    pub fn fit(errors: &[f64]) -> (Self, f64) {
        let mut sizes: Vec<f64> = errors.iter().map(|error| error.abs()).collect();
        sizes.sort_unstable_by(f64::total_cmp);
        let start = |(share, level, tail): (f64, f64, f64)| {
            let size = sizes.get((level * sizes.len() as f64) as usize).unwrap_or(&tail);
            Component { share, mean: 0.0, deviation: (size / tail).max(LEAST_DEVIATION) }
        };
        let mut components = [(0.5, 0.3, 0.5), (0.45, 0.9, 1.645), (0.05, 0.995, 2.0)].map(start);
        let mut log_density = 0.0;
        for _ in 0..STEPS {
            (components, log_density) = step(&components, errors);
        }
        let mean: f64 = components.iter().map(|part| part.share * part.mean).sum();
        components.iter_mut().for_each(|part| part.mean -= mean);
        let of_normal = -0.5 * errors.iter().map(|error| error * error).sum::<f64>();
        (
            Self { components: components.to_vec(), scatter: 1.0 },
            (log_density - of_normal) / errors.len() as f64,
        )
    }

    pub fn variance(&self) -> f64 {
        self.components
            .iter()
            .map(|part| part.share * (part.mean * part.mean + part.deviation * part.deviation))
            .sum()
    }

    pub(super) fn is_valid(&self) -> bool {
        let is_sound = |part: &Component| {
            part.share > 0.0 && part.mean.abs() < 1e9 && (1e-9..1e9).contains(&part.deviation)
        };
        (0.0..=1.0).contains(&self.scatter)
            && self.components.len() <= 16
            && self.components.iter().all(is_sound)
            && (self.components.iter().map(|part| part.share).sum::<f64>() - 1.0).abs() < 1e-9
    }
}

/// The next components, and the log density of the current ones but for a constant.
fn step(
    components: &[Component; N_COMPONENTS],
    errors: &[f64],
) -> ([Component; N_COMPONENTS], f64) {
    let (mut sums, mut log_density) = ([[PRIOR_ROWS, 0.0, PRIOR_ROWS]; N_COMPONENTS], 0.0);
    for &error in errors {
        let densities = components.map(|Component { share, mean, deviation }| {
            let z = (error - mean) / deviation;
            share / deviation * wide::exp(-0.5 * z * z)
        });
        let total: f64 = densities.iter().sum::<f64>().max(1e-300);
        log_density += wide::ln(total);
        for (sums, density) in sums.iter_mut().zip(densities) {
            let share = density / total;
            *sums = [sums[0] + share, sums[1] + share * error, sums[2] + share * error * error];
        }
    }
    let n_rows: f64 = sums.iter().map(|sums| sums[0]).sum();
    let next = sums.map(|[rows, sum, squares]| {
        let mean = sum / rows;
        let deviation = (squares / rows - mean * mean).max(0.0).sqrt().max(LEAST_DEVIATION);
        Component { share: rows / n_rows, mean, deviation }
    });
    (next, log_density)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::Random;

    #[test]
    fn finds_a_rare_far_group_and_gains_nothing_on_normal_errors() {
        let mut random = Random::stream(0, 0);
        let normals: Vec<f64> = (0..5000).map(|_| random.normal()).collect();
        assert!(ErrorShape::fit(&normals).1 < 0.002);
        let shift = |row: usize| if row.is_multiple_of(25) { 4.8 } else { -0.2 };
        let errors: Vec<f64> =
            normals.iter().enumerate().map(|(row, z)| 0.2 * z + shift(row)).collect();
        let (shape, gain) = ErrorShape::fit(&errors);
        let far: f64 =
            shape.components.iter().filter(|part| part.mean > 4.0).map(|part| part.share).sum();
        assert!(gain > 1.0 && (far - 0.04).abs() < 0.003, "{shape:?}");
    }
}
