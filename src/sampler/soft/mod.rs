//! Soft trees. A row reaches every leaf, so a tree has one joint system for all its coefficients.

mod batch;
mod gather;
mod moments;
mod reuse;
mod routing;
mod solver;
mod weights;

use gather::Gather;
use moments::Moments;
use routing::{Pass, Routing};
use solver::Solver;

use super::Problem;
use super::moves::Proposal;
use super::slope_ranges::Extents;
use super::tree_sampler::TreeSampler;
use super::working::Working;
use crate::data::{Block, SlopeRange};
use crate::kernels::{BLOCK, Lanes, Precision};
use crate::leaf::Shrinkage;
use crate::math::Random;
use crate::settings::Regressors;
use crate::tree::ModelTree;

pub struct SoftTrees<'a> {
    problem: &'a Problem,
    regressors: &'a Regressors,
    routing: Routing<'a>,
    precision: Precision,
    /// By slot. XᵀX is kept for as long as the weights stay at the slot's revision.
    moments: Vec<Moments>,
    revisions: Vec<u64>,
    candidate: Moments,
    gather: Gather,
    /// For the current tree and for the candidate.
    solvers: [Solver; 2],
    /// Of the tree that stepped last.
    log_marginal: f64,
    /// The tree whose fit is still in the residual. Taking it out waits for the next tree's
    /// pass, so that the residual goes through the cache once per tree.
    unsettled: Option<usize>,
}

impl TreeSampler for SoftTrees<'_> {
    fn rebuild(
        &mut self,
        trees: &[ModelTree],
        slot: usize,
        working: &mut Working,
        precision: Precision,
    ) {
        let member = &trees[slot];
        (self.precision, self.revisions[slot]) = (precision, working.revision);
        self.routing.stage_afresh(member);
        self.gather.clear();
        self.gather.reuse.nothing(member);
        self.gather.include(member);
        for block in self.problem.data.blocks(BLOCK) {
            self.routing.enter(slot, block);
            self.add_sums(block, working);
        }
        self.finish_candidate(slot, member);
        self.commit(slot);
        self.unsettled = Some(slot);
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
        let is_repeat = self.unsettled == Some(slot);
        match &proposal {
            Some(proposal) => self.routing.stage(&trees[slot], proposal),
            None if is_repeat => return false,
            None => {}
        }
        self.gather_moments(trees, slot, proposal.as_deref(), working);

        let (member, regressors, isa) = (&mut trees[slot], self.regressors, self.problem.isa);
        let [current, other] = &mut self.solvers;
        if !is_repeat {
            self.log_marginal = current.factor(member, regressors, &self.moments[slot], prior, isa);
        }
        let Some(proposal) = proposal else { return false };
        let proposed = other.factor(&proposal.candidate, regressors, &self.candidate, prior, isa);
        let is_accepted = random.accepts(proposed - self.log_marginal + proposal.log_ratio);
        if is_accepted {
            std::mem::swap(member, &mut proposal.candidate);
            std::mem::swap(current, other);
            self.log_marginal = proposed;
            self.commit(slot);
        }
        is_accepted
    }

    fn draw(&mut self, member: &mut ModelTree, prior: &Shrinkage, random: &mut Random) {
        self.solvers[0].draw(member, prior.variance, random);
    }

    fn settle(&mut self, trees: &[ModelTree], working: &mut Working) {
        let Some(slot) = self.unsettled.take() else { return };
        for block in self.problem.data.blocks(BLOCK) {
            self.routing.add_fit(
                slot,
                &trees[slot],
                -1.0,
                block,
                &mut working.residual[block.vectors()],
            );
        }
    }

    #[cfg(test)]
    fn log_marginal(&mut self, slot: usize, member: &ModelTree, prior: &Shrinkage) -> f64 {
        self.solvers[0].factor(
            member,
            self.regressors,
            &self.moments[slot],
            prior,
            self.problem.isa,
        )
    }

    fn slope_ranges(
        &mut self,
        slot: usize,
        member: &ModelTree,
        working: &Working,
    ) -> Vec<SlopeRange> {
        let (problem, rows) = (self.problem, self.problem.data.all_rows());
        let extents = Extents::of(problem, member, working, rows, |block, leaf, shares| {
            self.routing.shares(slot, block, leaf, shares)
        });
        extents.slope_ranges(problem, member)
    }
}

impl<'a> SoftTrees<'a> {
    pub fn new(problem: &'a Problem, regressors: &'a Regressors, n_slots: usize) -> Self {
        Self {
            problem,
            regressors,
            routing: Routing::new(problem, n_slots),
            precision: Precision::Single,
            moments: vec![Moments::default(); n_slots],
            revisions: vec![0; n_slots],
            candidate: Moments::default(),
            gather: Gather::default(),
            solvers: Default::default(),
            log_marginal: 0.0,
            unsettled: None,
        }
    }

    fn gather_moments(
        &mut self,
        trees: &[ModelTree],
        slot: usize,
        proposal: Option<&Proposal>,
        working: &mut Working,
    ) {
        let member = &trees[slot];
        let previous = self.unsettled.replace(slot);
        // A second step in a row on one tree finds its partial residual and its Xᵀr in place.
        let is_repeat = previous == Some(slot);
        self.gather.begin(member, !is_repeat);
        if std::mem::replace(&mut self.revisions[slot], working.revision) != working.revision {
            self.gather.refresh_gram(member);
        }
        if let Some(proposal) = proposal {
            // Soft weights add up to their parent's only in single precision.
            if self.precision == Precision::Double {
                self.gather.reuse.nothing(&proposal.candidate);
            } else {
                self.gather.reuse.plan(member, proposal);
            }
            self.gather.include(&proposal.candidate);
        }
        for block in self.problem.data.blocks(BLOCK) {
            let residual = &mut working.residual[block.vectors()];
            if !is_repeat {
                if let Some(previous) = previous {
                    self.routing.add_fit(previous, &trees[previous], -1.0, block, residual);
                }
                self.routing.add_fit(slot, member, 1.0, block, residual);
            }
            if self.gather.reads_candidate {
                self.routing.enter(slot, block);
            }
            self.add_sums(block, working);
        }
        self.gather.finish_current(&mut self.moments[slot]);
        if let Some(proposal) = proposal {
            self.finish_candidate(slot, &proposal.candidate);
        }
    }

    #[inline]
    fn add_sums(&mut self, block: Block, working: &Working) {
        let weights: Option<&[Lanes]> = working.weights.as_ref().map(|all| &all[block.vectors()]);
        let pass = Pass { block, precision: self.precision, weights };
        for batch in self.gather.batches() {
            batch.add_block(
                &self.routing,
                &self.problem.data,
                pass,
                &working.residual[block.vectors()],
            );
        }
    }

    fn finish_candidate(&mut self, slot: usize, candidate: &ModelTree) {
        self.candidate.reset(candidate.tree.n_leaves(), candidate.n_terms());
        self.gather.finish_candidate(&self.moments[slot], &mut self.candidate);
    }

    fn commit(&mut self, slot: usize) {
        self.routing.commit(slot);
        std::mem::swap(&mut self.moments[slot], &mut self.candidate);
    }
}
