//! Hard trees. A row is in one leaf, so each leaf has a small system of its own.

mod caches;
mod candidate;
mod conditional;
mod gather;
pub mod leaf;
mod leaf_sums;
pub mod noise_trees;
mod partition;
mod scan;

pub use caches::HardTrees;
use leaf_sums::LeafSums;

use super::moves::Proposal;
use super::slope_ranges::Extents;
use super::team::STRETCH;
use super::tree_sampler::{CachedSums, TreeSampler};
use super::working::Working;
use crate::data::SlopeRange;
use crate::kernels::{Precision, flat_mut};
use crate::leaf::Shrinkage;
use crate::math::Random;
use crate::tree::ModelTree;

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

    fn step(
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
        match &proposal {
            Some(proposal) => {
                self.candidate.plan(&trees[slot], proposal, self.partitions.candidate().1)
            }
            None => self.candidate.clear(),
        }
        let is_repeat = self.unsettled == Some(slot);
        self.gather(trees, slot, working);

        let (member, sums) = (&mut trees[slot], &mut self.sums[slot]);
        if !is_repeat {
            self.conditional.factor(member, sums, prior);
        }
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
        is_accepted
    }

    fn draw(&mut self, member: &mut ModelTree, prior: &Shrinkage, random: &mut Random) {
        self.conditional.draw(member, prior.variance, random);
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
        scan::redraw_cut(
            self.problem,
            self.partitions.leaves(slot),
            proposal,
            working,
            prior,
            random,
        );
    }

    fn settle(&mut self, trees: &[ModelTree], working: &mut Working) {
        if let Some(slot) = self.unsettled.take() {
            self.remove(trees, slot, working);
        }
    }

    fn cached_sums(&self) -> Vec<CachedSums> {
        let slots = self.sums.iter().cloned().zip(&self.revisions);
        slots
            .map(|(LeafSums { values, stride }, &revision)| CachedSums { revision, stride, values })
            .collect()
    }

    fn restore_sums(&mut self, sums: Vec<CachedSums>) {
        let parts =
            |CachedSums { revision, stride, values }| (LeafSums { values, stride }, revision);
        (self.sums, self.revisions) = sums.into_iter().map(parts).unzip();
    }

    #[cfg(test)]
    fn log_marginal(&mut self, slot: usize, member: &ModelTree, prior: &Shrinkage) -> f64 {
        self.conditional.factor(member, &self.sums[slot], prior);
        let evidence = self.conditional.evidence(0..member.tree.n_leaves());
        evidence.log_over(leaf::Evidence::NONE, 1.0, prior.variance)
    }

    fn slope_ranges(
        &mut self,
        slot: usize,
        member: &ModelTree,
        working: &Working,
    ) -> Vec<SlopeRange> {
        let (problem, leaves) = (self.problem, self.partitions.leaves(slot));
        let of_stretch = |rows| {
            Extents::of(problem, member, working, rows, |block, leaf, shares| {
                let (leaves, leaf) = (&leaves[block.rows()], leaf as u8);
                problem.isa.vectorize(
                    #[inline(always)]
                    move || {
                        for (share, &found) in flat_mut(shares).iter_mut().zip(leaves) {
                            *share = if found == leaf { 1.0 } else { 0.0 };
                        }
                    },
                );
            })
        };
        let extents = problem.team.sum(problem.data.blocks(STRETCH), of_stretch, Extents::join);
        extents.map_or(Vec::new(), |extents| extents.slope_ranges(problem, member))
    }
}
