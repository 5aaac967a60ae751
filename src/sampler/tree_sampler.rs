//! What hard trees, soft trees and the noise's trees have in common.

use super::moves::Proposal;
use super::working::Working;
use crate::data::Reach;
use crate::kernels::Precision;
use crate::leaf::Shrinkage;
use crate::math::Random;
use crate::tree::ModelTree;

/// The trees of a forest, with whatever is cached about them. A `slot` is a tree's position.
pub trait TreeSampler {
    /// Rebuilds the caches of the tree in `slot` and takes its fit out of `working`.
    fn rebuild(
        &mut self,
        trees: &[ModelTree],
        slot: usize,
        working: &mut Working,
        precision: Precision,
    );

    /// Updates one tree given all the others: a Metropolis–Hastings step with the coefficients
    /// integrated out, and then their draw. Returns whether the proposal was accepted.
    /// Call [`Self::settle`] before reading `working`.
    fn update(
        &mut self,
        trees: &mut [ModelTree],
        slot: usize,
        proposal: Option<&mut Proposal>,
        working: &mut Working,
        prior: &Shrinkage,
        random: &mut Random,
    ) -> bool;

    /// Improves a proposed grow, at the cost of exactness.
    fn search(
        &mut self,
        _trees: &[ModelTree],
        _slot: usize,
        _proposal: &mut Proposal,
        _working: &mut Working,
        _prior: &Shrinkage,
        _random: &mut Random,
    ) {
    }

    /// Leaves the residual as the response minus the fit of every tree.
    fn settle(&mut self, _trees: &[ModelTree], _working: &mut Working) {}

    /// From the sums of the tree's last update.
    #[cfg(test)]
    fn log_marginal(&mut self, _slot: usize, _member: &ModelTree, _prior: &Shrinkage) -> f64 {
        f64::NAN
    }

    /// How far each slope of the tree in `slot` is supported by the rows of its leaf.
    fn reaches(&mut self, _slot: usize, _member: &ModelTree, _working: &Working) -> Vec<Reach> {
        Vec::new()
    }
}
