//! Hard trees. A row is in one leaf, so each leaf has a small system of its own.

mod candidate;
mod conditional;
mod leaf;
pub mod noise_trees;
mod partition;
mod scan;

use smallvec::SmallVec;

use candidate::Candidate;
use conditional::Conditional;
use partition::Partitions;

use super::moves::Proposal;
use super::tree_sampler::TreeSampler;
use super::working::Working;
use super::{Problem, reach};
use crate::data::{Block, Reach};
use crate::kernels::{BLOCK, Lanes, LeafRows, Precision, flat_mut, packed};
use crate::leaf::Shrinkage;
use crate::math::Random;
use crate::settings::Regressors;
use crate::tree::ModelTree;

/// Each leaf's sums, as `leaf` lays them out, with room for one more regressor.
#[derive(Clone, Default)]
struct LeafSums {
    values: Vec<f64>,
    stride: usize,
}

impl LeafSums {
    #[inline]
    fn resize(&mut self, n_leaves: usize, n_terms: usize) {
        self.stride = packed(n_terms + 2, 0);
        if self.values.len() < n_leaves * self.stride {
            self.values.resize(n_leaves * self.stride, 0.0);
        }
    }

    #[inline(always)]
    fn leaf(&self, leaf: usize) -> &[f64] {
        &self.values[leaf * self.stride..][..self.stride]
    }

    #[inline(always)]
    fn leaf_mut(&mut self, leaf: usize) -> &mut [f64] {
        &mut self.values[leaf * self.stride..][..self.stride]
    }
}

pub struct HardTrees<'a> {
    problem: &'a Problem,
    partitions: Partitions<'a>,
    precision: Precision,
    /// By slot. XᵀX is kept for as long as the weights stay at the slot's revision.
    sums: Vec<LeafSums>,
    revisions: Vec<Option<u64>>,
    candidate: Candidate,
    conditional: Conditional,
    terms: Vec<&'a [Lanes]>,
    /// The tree whose fit is still in the residual. Taking it out waits for the next tree's
    /// pass, so that the residual goes through the cache once per tree.
    unsettled: Option<usize>,
}

impl<'a> HardTrees<'a> {
    pub fn new(
        problem: &'a Problem,
        regressors: &Regressors,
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
            conditional: Conditional::new(*regressors == Regressors::Ancestors),
            terms: Vec::new(),
            unsettled: None,
        }
    }

    /// Leaves the tree's terms for `block` in `self.terms`.
    #[inline]
    fn add_fit(
        &mut self,
        slot: usize,
        member: &ModelTree,
        sign: f32,
        block: Block,
        working: &mut Working,
    ) {
        self.problem.data.terms(&member.columns, block, &mut self.terms);
        let (leaves, residual) =
            (&self.partitions.leaves(slot)[block.rows()], &mut working.residual[block.vectors()]);
        self.problem.isa.add_hard_fit(leaves, &self.terms, &member.coefficients, sign, residual);
    }

    /// One pass over the rows: settles the previous tree, adds this one back to the residual, and
    /// collects its sums and those that a candidate needs.
    #[inline]
    fn gather(
        &mut self,
        trees: &[ModelTree],
        slot: usize,
        has_candidate: bool,
        working: &mut Working,
    ) {
        let (Problem { data, isa, .. }, member) = (self.problem, &trees[slot]);
        let (previous, n_leaves, size) =
            (self.unsettled.replace(slot), member.tree.n_leaves(), 1 + member.n_terms());
        let is_stale = self.revisions[slot].replace(working.revision) != Some(working.revision);
        for block in data.blocks(BLOCK) {
            if let Some(previous) = previous {
                self.add_fit(previous, &trees[previous], -1.0, block, working);
            }
            self.add_fit(slot, member, 1.0, block, working);

            let mut columns = SmallVec::<[&[Lanes]; 12]>::new();
            columns.push(&working.residual[block.vectors()]);
            self.terms.iter().for_each(|term| columns.push(term));
            let added = self.candidate.added.filter(|_| has_candidate);
            if let Some(column) = added {
                columns.push(data.regressor(column, block));
            }
            let columns = columns.as_slice();
            let own = LeafRows {
                leaves: &self.partitions.leaves(slot)[block.rows()],
                weights: working.weights.as_ref().map(|weights| &weights[block.vectors()]),
                columns,
                precision: self.precision,
                is_first: block.rows().start == 0,
            };
            let LeafSums { values, stride } = &mut self.sums[slot];
            if is_stale {
                (0..n_leaves)
                    .for_each(|leaf| isa.add_matrix(&own, leaf, &mut values[leaf * *stride..]));
            } else {
                isa.add_products(
                    &LeafRows { columns: &columns[..size], ..own },
                    0,
                    n_leaves,
                    *stride,
                    values,
                );
                if added.is_some() {
                    isa.add_products(&own, size, n_leaves, *stride, values);
                }
            }
            let proposed = LeafRows { leaves: &self.partitions.candidate().0[block.rows()], ..own };
            for &leaf in self.candidate.fresh.iter().filter(|_| has_candidate) {
                isa.add_matrix(&proposed, leaf, self.candidate.sums.leaf_mut(leaf));
            }
        }
    }
}

impl TreeSampler for HardTrees<'_> {
    fn rebuild(
        &mut self,
        trees: &[ModelTree],
        slot: usize,
        working: &mut Working,
        precision: Precision,
    ) {
        (self.precision, self.revisions[slot], self.unsettled) = (precision, None, Some(slot));
        self.partitions.stage_afresh(&trees[slot]);
        self.partitions.commit(slot);
        self.sums[slot].resize(trees[slot].tree.n_leaves(), trees[slot].n_terms());
        self.settle(trees, working);
    }

    fn update(
        &mut self,
        trees: &mut [ModelTree],
        slot: usize,
        proposal: Option<&mut Proposal>,
        working: &mut Working,
        prior: &Shrinkage,
        random: &mut Random,
    ) -> bool {
        let proposal =
            proposal.filter(|proposal| self.partitions.stage(slot, &trees[slot], proposal));
        if let Some(proposal) = &proposal {
            self.candidate.plan(&trees[slot], proposal, self.partitions.candidate().1);
        }
        self.gather(trees, slot, proposal.is_some(), working);

        let (member, sums) = (&mut trees[slot], &mut self.sums[slot]);
        self.conditional.factor(member, sums, prior);
        let accepted = proposal.filter(|proposal| {
            let [new, old] =
                self.conditional.compare(member, sums, &mut self.candidate, proposal, prior);
            new.log_over(old, random.uniform(), prior.variance) + proposal.log_ratio > 0.0
        });
        let is_accepted = accepted.is_some();
        if let Some(proposal) = accepted {
            self.candidate.accept(member, sums, proposal);
            self.partitions.commit(slot);
            std::mem::swap(member, &mut proposal.candidate);
            self.conditional.factor(member, sums, prior);
        }
        self.conditional.draw(member, prior.variance, random);
        is_accepted
    }

    fn search(
        &mut self,
        trees: &[ModelTree],
        slot: usize,
        proposal: &mut Proposal,
        working: &mut Working,
        prior: &Shrinkage,
        random: &mut Random,
    ) {
        self.settle(trees, working);
        let (data, leaves) = (&self.problem.data, self.partitions.leaves(slot));
        self.problem.isa.vectorize(
            #[inline(always)]
            || scan::redraw_cut(data, leaves, proposal, working, prior, random),
        );
    }

    fn settle(&mut self, trees: &[ModelTree], working: &mut Working) {
        let Some(slot) = self.unsettled.take() else { return };
        for block in self.problem.data.blocks(BLOCK) {
            self.add_fit(slot, &trees[slot], -1.0, block, working);
        }
    }

    #[cfg(test)]
    fn log_marginal(&mut self, slot: usize, member: &ModelTree, prior: &Shrinkage) -> f64 {
        self.conditional.factor(member, &self.sums[slot], prior);
        let evidence = self.conditional.evidence(0..member.tree.n_leaves());
        evidence.log_over(leaf::Evidence::NONE, 1.0, prior.variance)
    }

    fn reaches(&mut self, slot: usize, member: &ModelTree, working: &Working) -> Vec<Reach> {
        reach::of(self.problem, member, working, |block, leaf, shares| {
            let (leaves, leaf) = (&self.partitions.leaves(slot)[block.rows()], leaf as u8);
            self.problem.isa.vectorize(
                #[inline(always)]
                move || {
                    for (share, &found) in flat_mut(shares).iter_mut().zip(leaves) {
                        *share = if found == leaf { 1.0 } else { 0.0 };
                    }
                },
            );
        })
    }
}
