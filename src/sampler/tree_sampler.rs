//! What hard trees, soft trees and the noise's trees have in common.

use serde::{Deserialize, Serialize};

use super::moves::Proposal;
use super::working::Working;
use crate::data::SlopeRange;
use crate::kernels::Precision;
use crate::leaf::Shrinkage;
use crate::math::Random;
use crate::tree::ModelTree;

/// The sums that are cached for one tree, whose last bits depend on how the tree came about.
#[derive(Serialize, Deserialize)]
pub struct CachedSums {
    pub revision: Option<u64>,
    pub stride: usize,
    pub values: Vec<f64>,
}

/// The trees of a forest, with whatever is cached about them. A `slot` is a tree's position.
pub trait TreeSampler: Send {
    /// Rebuilds the caches of the tree in `slot` and takes its fit out of `working`.
    fn rebuild(
        &mut self,
        trees: &[ModelTree],
        slot: usize,
        working: &mut Working,
        precision: Precision,
    );

    /// A Metropolis–Hastings step on one tree given all the others, with its coefficients
    /// integrated out. Returns whether the proposal was accepted. Further steps on the same tree
    /// cost less, since they find its sums in place; the last must be followed by [`Self::draw`].
    fn step(
        &mut self,
        trees: &mut [ModelTree],
        slot: usize,
        proposal: Option<&mut Proposal>,
        working: &mut Working,
        prior: &Shrinkage,
        random: &mut Random,
    ) -> bool;

    /// Draws the coefficients of the tree that stepped last. Call [`Self::settle`] before reading
    /// `working`.
    fn draw(&mut self, member: &mut ModelTree, prior: &Shrinkage, random: &mut Random);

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

    /// By slot. Only hard trees can give them.
    fn cached_sums(&self) -> Vec<CachedSums> {
        Vec::new()
    }

    fn restore_sums(&mut self, _sums: Vec<CachedSums>) {}

    /// From the sums of the tree's last update.
    #[cfg(test)]
    fn log_marginal(&mut self, _slot: usize, _member: &ModelTree, _prior: &Shrinkage) -> f64 {
        f64::NAN
    }

    /// How far each slope of the tree in `slot` is supported by the rows of its leaf.
    fn slope_ranges(
        &mut self,
        _slot: usize,
        _member: &ModelTree,
        _working: &Working,
    ) -> Vec<SlopeRange> {
        Vec::new()
    }
}
