//! A likelihood gives the trees a working response and a variance.

mod gaussian;
mod largest_latent;
mod probit;

pub use gaussian::Gaussian;
pub use largest_latent::LargestLatent;
pub use probit::Probit;

use crate::data::Dataset;
use crate::error::{Result, require};
use crate::kernels::{Lanes, flat, flat_mut};
use crate::math::Random;
use crate::posterior::Link;

/// What one forest is being fitted to, and what it leaves unexplained.
#[derive(Clone)]
pub struct Working {
    /// Unused if the response is observed.
    pub latent: Vec<Lanes>,
    pub residual: Vec<Lanes>,
}

impl Working {
    pub fn zeros(data: &Dataset) -> Self {
        let zeros = || vec![Lanes::default(); data.all_rows().vectors().len()];
        Self { latent: zeros(), residual: zeros() }
    }

    /// The forest's fit, for a latent response.
    #[inline]
    fn fit(&self, row: usize) -> f32 {
        flat(&self.latent)[row] - flat(&self.residual)[row]
    }

    #[inline]
    fn set_noise(&mut self, row: usize, noise: f32) {
        flat_mut(&mut self.latent)[row] = self.fit(row) + noise;
        flat_mut(&mut self.residual)[row] = noise;
    }
}

/// The provided methods suit a latent response with unit variance.
pub trait Likelihood: Send + Sync {
    fn link(&self) -> Link;

    /// Sets each residual to the working response, as if there were no trees.
    fn reset(&self, working: &mut [Working]) {
        for forest in working {
            forest.latent.fill(Lanes::default());
            forest.residual.fill(Lanes::default());
        }
    }

    /// Draws the latent response given the trees alone, so that no chain has to save it.
    fn draw_latents(&self, working: &mut [Working], random: &mut Random);

    /// The Gibbs draw of σ², given `count` coefficients whose prior it scales and their Σ βᵀV⁻¹β.
    fn draw_variance(
        &self,
        _working: &[Working],
        _count: usize,
        _penalty: f64,
        _random: &mut Random,
    ) -> f64 {
        1.0
    }

    fn log_likelihood(&self, working: &[Working], variance: f64) -> f64;

    /// Half the range that plain BART's prior gives a forest.
    fn half_range(&self) -> f64 {
        3.0
    }
}

fn class_shares(labels: &[u32]) -> Result<Vec<f64>> {
    let n_classes = labels.iter().max().map_or(0, |&label| label as usize + 1);
    require(
        (2..=labels.len()).contains(&n_classes),
        "y needs at least two classes, each with a row",
    )?;
    let mut counts = vec![0_usize; n_classes];
    labels.iter().for_each(|&label| counts[label as usize] += 1);
    require(!counts.contains(&0), "every class needs a row")?;
    Ok(counts.iter().map(|&count| count as f64 / labels.len() as f64).collect())
}
