//! The sums that a hard tree keeps for its leaves.

use crate::kernels::packed;

/// Each leaf's sums, as `leaf` lays them out, with room for one more regressor.
#[derive(Clone, Default)]
pub struct LeafSums {
    pub values: Vec<f64>,
    pub stride: usize,
}

impl LeafSums {
    #[inline]
    pub fn resize(&mut self, n_leaves: usize, n_terms: usize) {
        self.stride = packed(n_terms + 2, 0);
        if self.values.len() < n_leaves * self.stride {
            self.values.resize(n_leaves * self.stride, 0.0);
        }
    }

    pub fn clear_like(&mut self, other: &Self) {
        self.stride = other.stride;
        self.values.clear();
        self.values.resize(other.values.len(), 0.0);
    }

    pub fn add(&mut self, other: &Self) {
        self.values.iter_mut().zip(&other.values).for_each(|(sum, more)| *sum += more);
    }

    #[inline(always)]
    pub fn leaf(&self, leaf: usize) -> &[f64] {
        &self.values[leaf * self.stride..][..self.stride]
    }

    #[inline(always)]
    pub fn leaf_mut(&mut self, leaf: usize) -> &mut [f64] {
        &mut self.values[leaf * self.stride..][..self.stride]
    }
}
