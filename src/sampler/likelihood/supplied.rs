//! A normal response that a user's own sampler supplies, anew at each step.

use serde::{Deserialize, Serialize};

use super::{Likelihood, Step};
use crate::data::{Dataset, Scale};
use crate::error::{Error, Result};
use crate::kernels::{Isa, LANES, Lanes, PADDING, Precision, flat, flat_mut};
use crate::math::normal::LOG_SQRT_2PI;
use crate::sampler::working::Working;

/// Of a standardised response or a weight. The sums of their products must fit single precision.
const LARGEST: f64 = 1e9;

/// The response is standardised.
#[derive(Clone, Serialize, Deserialize)]
pub struct Observed {
    response: Vec<f32>,
    /// All are one if absent.
    weights: Option<Vec<f32>>,
}

impl Observed {
    /// No row has any weight, so a chain draws from its prior.
    pub fn nothing(n_rows: usize) -> Self {
        Self { response: vec![0.0; n_rows], weights: Some(vec![0.0; n_rows]) }
    }

    pub fn new(
        response: &[f64],
        weights: Option<&[f64]>,
        scale: Scale,
        n_rows: usize,
    ) -> Result<Self> {
        let standardised = response.iter().map(|&y| scale.standardise(y) as f32).collect();
        let response = checked("response", standardised, -LARGEST, n_rows)?;
        let narrowed =
            |all: &[f64]| checked("weights", all.iter().map(|&x| x as f32).collect(), 0.0, n_rows);
        Ok(Self { response, weights: weights.map(narrowed).transpose()? })
    }
}

fn checked(name: &str, values: Vec<f32>, least: f64, n_rows: usize) -> Result<Vec<f32>> {
    let is_usable = |value: &f32| (least as f32..=LARGEST as f32).contains(value);
    if values.len() != n_rows {
        return Err(Error::Input(format!("{name} has {} rows and X has {n_rows}", values.len())));
    }
    // A fold vectorises, and a search does not.
    if values.iter().fold(true, |all, value| all & is_usable(value)) {
        return Ok(values);
    }
    let row = values.iter().position(|value| !is_usable(value)).unwrap_or(0);
    let problem = match values[row] {
        value if value.is_nan() => "NaN",
        value if value.is_infinite() => "infinity, or a value far too large",
        value if value < 0.0 && least == 0.0 => "a negative weight",
        _ => "a value that is far too large for the sampler's scale",
    };
    Err(Error::Input(format!("{name} holds {problem}, first in row {row}")))
}

fn lanes(values: &[f32]) -> Vec<Lanes> {
    let mut lanes = vec![Lanes::default(); values.len().next_multiple_of(PADDING) / LANES];
    flat_mut(&mut lanes)[..values.len()].copy_from_slice(values);
    lanes
}

pub struct Supplied {
    pub observed: Observed,
    scale: Scale,
    learns_noise: bool,
    n_counted: f64,
    largest_weight: f64,
    isa: Isa,
}

impl Supplied {
    pub fn new(observed: Observed, scale: Scale, learns_noise: bool, isa: Isa) -> Self {
        let (n_counted, largest) = match &observed.weights {
            Some(all) => {
                (all.iter().filter(|&&x| x > 0.0).count(), all.iter().copied().fold(0.0, f32::max))
            }
            None => (observed.response.len(), 1.0),
        };
        Self {
            observed,
            scale,
            learns_noise,
            n_counted: n_counted as f64,
            largest_weight: largest.into(),
            isa,
        }
    }

    /// Turns `working` from that of `earlier` into this one's, with the same fit.
    pub fn take_over(&self, earlier: &Self, working: &mut Working) {
        let responses = self.observed.response.iter().zip(&earlier.observed.response);
        for (residual, (new, old)) in flat_mut(&mut working.residual).iter_mut().zip(responses) {
            *residual += new - old;
        }
        if self.observed.weights != earlier.observed.weights {
            working.weights = self.observed.weights.as_deref().map(lanes);
            working.revision += 1;
        }
    }

    /// In the units of the response.
    pub fn fit(&self, working: &Working) -> Vec<f64> {
        let rows = self.observed.response.iter().zip(flat(&working.residual));
        rows.map(|(&y, &residual)| self.scale.restore(f64::from(y) - f64::from(residual))).collect()
    }

    fn squares(&self, working: &Working) -> f64 {
        let pairs = [[&working.residual[..]; 2]];
        self.isa.dots(Precision::Single, working.weights.as_deref(), pairs)[0]
    }
}

impl Likelihood for Supplied {
    fn typical_weight(&self) -> f64 {
        self.largest_weight
    }

    fn start(&self, _: &Dataset, working: &mut Vec<Working>) {
        let Observed { response, weights } = &self.observed;
        let (residual, weights) = (lanes(response), weights.as_deref().map(lanes));
        working.push(Working { residual, weights, ..Working::default() });
    }

    fn draw_latents(&self, _: &mut [Working], _: Step<'_>) {}

    fn noise_squares(&self, working: &[Working]) -> Option<[f64; 2]> {
        self.learns_noise.then(|| [self.n_counted, self.squares(&working[0])])
    }

    fn log_likelihood(&self, working: &[Working], variance: f64, _: &[f64]) -> f64 {
        let weights = self.observed.weights.iter().flatten().filter(|&&weight| weight > 0.0);
        let logs: f64 = weights.map(|&weight| libm::log(weight.into())).sum();
        0.5 * (logs - self.squares(&working[0]) / variance)
            - self.n_counted * (LOG_SQRT_2PI + libm::log(variance.sqrt() * self.scale.deviation))
    }
}
