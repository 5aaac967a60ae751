//! A tree together with the linear models in its leaves.

use super::Tree;
use crate::data::{Feature, SlopeRange};
use crate::math::single::shortened;

/// The *terms* of a tree are the intercept followed by `columns`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ModelTree {
    pub tree: Tree,
    /// Zero for hard splits.
    pub bandwidth: f64,
    /// The regressors, in increasing order.
    pub columns: Vec<u32>,
    /// Indexed by set, then term, then leaf. A chain's state holds one set; the posterior
    /// holds all the successive sets that share this shape. A leaf that does not use a term has
    /// a zero for it.
    pub coefficients: Vec<f32>,
    /// By column and then leaf. Empty in a chain's state, and in files of version 1.
    pub slope_ranges: Vec<SlopeRange>,
}

impl ModelTree {
    #[inline]
    pub fn n_terms(&self) -> usize {
        1 + self.columns.len()
    }

    /// Coefficients per set.
    #[inline]
    pub fn width(&self) -> usize {
        self.n_terms() * self.tree.n_leaves()
    }

    #[inline]
    pub fn sets(&self) -> std::slice::ChunksExact<'_, f32> {
        self.coefficients.chunks_exact(self.width())
    }

    #[inline]
    pub fn has_shape_of(&self, other: &Self) -> bool {
        self.bandwidth == other.bandwidth
            && self.tree == other.tree
            && self.columns == other.columns
    }

    pub fn with_coefficients(&self, set: &[f32]) -> Self {
        Self {
            tree: self.tree.clone(),
            bandwidth: self.bandwidth,
            columns: self.columns.clone(),
            coefficients: set.to_vec(),
            slope_ranges: self.slope_ranges.clone(),
        }
    }

    /// Multiplies every coefficient, and keeps the slopes to sixteen bits if `is_short`.
    pub fn scale(&mut self, factor: f32, is_short: bool) {
        let (width, n_leaves) = (self.width(), self.tree.n_leaves());
        for set in self.coefficients.chunks_exact_mut(width) {
            set.iter_mut().for_each(|value| *value *= factor);
            if is_short {
                set[n_leaves..].iter_mut().for_each(|slope| *slope = shortened(*slope));
            }
        }
    }

    pub fn is_valid(&self, features: &[Feature]) -> bool {
        self.bandwidth.is_finite()
            && self.bandwidth >= 0.0
            && self.tree.splits().all(|split| split.rule.suits(features))
            && self.columns.is_sorted_by(|a, b| a < b)
            && self
                .columns
                .iter()
                .all(|&column| features.get(column as usize).is_some_and(Feature::is_regressor))
            && [0, self.width() - self.tree.n_leaves()].contains(&self.slope_ranges.len())
            && self.slope_ranges.iter().fold(true, |all, [low, high]| all & (low <= high))
            && !self.coefficients.is_empty()
            && self.coefficients.len().is_multiple_of(self.width())
            && self.coefficients.iter().fold(true, |all, value| all & value.is_finite())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ramps on two columns can have the same splits, if each is gated by the other.
    #[test]
    fn trees_with_other_regressors_have_another_shape() {
        let on = |column| ModelTree { columns: vec![column], ..ModelTree::default() };
        assert!(on(0).has_shape_of(&on(0)) && !on(0).has_shape_of(&on(1)));
    }
}
