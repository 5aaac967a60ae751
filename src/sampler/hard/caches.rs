//! All that is cached about a forest's hard trees.

use super::candidate::Candidate;
use super::conditional::Conditional;
use super::leaf_sums::LeafSums;
use super::partition::Partitions;
use crate::kernels::Precision;
use crate::sampler::Problem;
use crate::sampler::team::long_stretch;
use crate::settings::ForestSettings;

pub struct HardTrees<'a> {
    pub(super) problem: &'a Problem,
    pub(super) partitions: Partitions<'a>,
    pub(super) precision: Precision,
    /// By slot. XᵀX is kept for as long as the weights stay at the slot's revision.
    pub(super) sums: Vec<LeafSums>,
    pub(super) revisions: Vec<Option<u64>>,
    pub(super) candidate: Candidate,
    pub(super) conditional: Conditional<'a>,
    /// Of the tree and of its candidate, for each stretch of rows but the first.
    pub(super) later_sums: Vec<[LeafSums; 2]>,
    /// The tree whose fit is still in the residual. Taking it out waits for the next tree's
    /// pass, so that the residual goes through the cache once per tree.
    pub(super) unsettled: Option<usize>,
}

impl<'a> HardTrees<'a> {
    pub fn new(
        problem: &'a Problem,
        settings: &ForestSettings,
        n_slots: usize,
        min_samples_leaf: usize,
    ) -> Self {
        Self {
            problem,
            partitions: Partitions::new(problem, n_slots, min_samples_leaf),
            precision: Precision::Single,
            sums: vec![LeafSums::default(); n_slots],
            revisions: vec![None; n_slots],
            candidate: Candidate::default(),
            conditional: Conditional::new(settings, &problem.data.features),
            later_sums: problem
                .data
                .blocks(long_stretch(problem.data.n_rows))
                .skip(1)
                .map(|_| Default::default())
                .collect(),
            unsettled: None,
        }
    }
}
