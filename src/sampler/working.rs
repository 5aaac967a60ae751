//! All that a forest sees of its likelihood: a response and a weight for each row.

use crate::data::Dataset;
use crate::kernels::{Lanes, flat, flat_mut};

/// One output's view. A forest for the noise reads the columns differently; see `hard::noise_trees`.
#[derive(Clone, Default)]
pub struct Working {
    /// Empty where the response is observed, since nothing then needs the fit itself.
    pub response: Vec<Lanes>,
    /// The response minus the fit.
    pub residual: Vec<Lanes>,
    /// Precisions, relative to the forest's variance. All are one if absent.
    pub weights: Option<Vec<Lanes>>,
    /// Changes whenever `weights` do, which tells a tree that its XᵀX is stale.
    pub revision: u64,
    /// Where a row is the mean of several latents, their squares about it, over all the rows.
    pub squares_within_rows: f64,
    /// Among several classes, the partial sums of the softmax that a sweep hands from one to the next.
    pub rivals: Vec<f64>,
}

impl Working {
    /// A latent response, not drawn yet.
    pub fn latent(data: &Dataset) -> Self {
        let zeros = vec![Lanes::default(); data.all_rows().vectors().len()];
        Self { response: zeros.clone(), residual: zeros, ..Self::default() }
    }

    /// The weights, for writing.
    pub fn reweigh(&mut self) -> &mut [Lanes] {
        self.revision += 1;
        self.weights.get_or_insert_with(|| vec![Lanes::default(); self.residual.len()])
    }

    #[inline]
    pub fn fit(&self, row: usize) -> f32 {
        flat(&self.response)[row] - flat(&self.residual)[row]
    }

    /// Moves a row's response to `noise` above the fit.
    #[inline]
    pub fn set_noise(&mut self, row: usize, noise: f32) {
        flat_mut(&mut self.response)[row] = self.fit(row) + noise;
        flat_mut(&mut self.residual)[row] = noise;
    }

    /// Gives a row the log-likelihood `slope` · fit − `curvature` · fit² / 2.
    #[inline]
    pub fn set_quadratic(&mut self, row: usize, slope: f64, curvature: f64) {
        self.set_noise(row, (slope / curvature) as f32 - self.fit(row));
        flat_mut(self.reweigh())[row] = curvature as f32;
    }
}
