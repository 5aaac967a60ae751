//! Updates one tree given all the others: a Metropolis–Hastings step with the coefficients
//! integrated out, and then their draw.

use super::Problem;
use super::gather::Gather;
use super::moves::Proposal;
use super::routing::Routing;
use crate::kernels::{BLOCK, Lanes, Precision};
use crate::leaf::{Moments, Shrinkage, Solver};
use crate::math::Random;
use crate::tree::ModelTree;

pub struct Backfit<'a, R> {
    problem: &'a Problem,
    routing: R,
    pub precision: Precision,
    /// By slot. XᵀX is kept from sweep to sweep.
    pub moments: Vec<Moments>,
    candidate: Moments,
    gather: Gather,
    /// For the current tree and for the candidate.
    solvers: [Solver; 2],
    /// The tree whose fit is still in the residual. Taking it out waits for the next tree's
    /// pass, so that the residual goes through the cache once per tree.
    unsettled: Option<usize>,
}

impl<'a, R: Routing<'a>> Backfit<'a, R> {
    pub fn new(problem: &'a Problem, n_slots: usize) -> Self {
        Self {
            problem,
            routing: R::new(problem, n_slots),
            precision: Precision::Single,
            moments: vec![Moments::default(); n_slots],
            candidate: Moments::default(),
            gather: Gather::default(),
            solvers: Default::default(),
            unsettled: None,
        }
    }

    /// Rebuilds the caches of the tree in `slot` and takes its fit out of `residual`.
    pub fn rebuild(&mut self, trees: &[ModelTree], slot: usize, residual: &mut [Lanes]) {
        let member = &trees[slot];
        self.routing.stage_afresh(member);
        self.gather.clear();
        self.gather.reuse.nothing(member);
        self.include(member);
        for block in self.problem.data.blocks(BLOCK) {
            self.routing.enter(block);
            self.gather.add_block(
                &self.routing,
                &self.problem.data,
                slot,
                block,
                self.precision,
                &residual[block.vectors()],
            );
        }
        self.finish_candidate(slot, member);
        self.commit(slot);
        self.unsettled = Some(slot);
        self.settle(trees, residual);
    }

    /// Returns whether the proposal was accepted. Call [`Self::settle`] before reading `residual`.
    pub fn update(
        &mut self,
        trees: &mut [ModelTree],
        slot: usize,
        proposal: Option<&mut Proposal>,
        residual: &mut [Lanes],
        prior: &Shrinkage,
        random: &mut Random,
    ) -> bool {
        let proposal = proposal.filter(|proposal| self.routing.stage(slot, &trees[slot], proposal));
        self.gather_moments(trees, slot, proposal.as_deref(), residual);

        let (member, regressors) = (&mut trees[slot], &self.problem.settings.regressors);
        let log_marginal = self.solvers[0].factor(
            member,
            regressors,
            &self.moments[slot],
            prior,
            self.problem.isa,
        );
        let accepted = proposal.filter(|proposal| {
            let candidate = self.solvers[1].factor(
                &proposal.candidate,
                regressors,
                &self.candidate,
                prior,
                self.problem.isa,
            );
            random.accepts(
                candidate - log_marginal + proposal.log_prior_ratio + proposal.log_proposal_ratio,
            )
        });
        let is_accepted = accepted.is_some();
        if let Some(proposal) = accepted {
            std::mem::swap(member, &mut proposal.candidate);
            self.commit(slot);
        }
        self.solvers[usize::from(is_accepted)].draw(member, prior.variance, random);
        is_accepted
    }

    /// Leaves `residual` as the response minus the fit of every tree.
    pub fn settle(&mut self, trees: &[ModelTree], residual: &mut [Lanes]) {
        let Some(slot) = self.unsettled.take() else { return };
        for block in self.problem.data.blocks(BLOCK) {
            self.routing.add_fit(slot, &trees[slot], -1.0, block, &mut residual[block.vectors()]);
        }
    }

    fn gather_moments(
        &mut self,
        trees: &[ModelTree],
        slot: usize,
        proposal: Option<&Proposal>,
        residual: &mut [Lanes],
    ) {
        let (data, member) = (&self.problem.data, &trees[slot]);
        let previous = self.unsettled.replace(slot);
        // A second step in a row on one tree finds its partial residual and its Xᵀr in place.
        let is_repeat = previous == Some(slot);
        self.gather.begin(member, !is_repeat);
        if let Some(proposal) = proposal {
            // Soft weights add up to their parent's only in single precision.
            if R::OVERLAPPING && self.precision == Precision::Double {
                self.gather.reuse.nothing(&proposal.candidate);
            } else {
                self.gather.reuse.plan(member, proposal, self.routing.leaf_sizes());
            }
            self.include(&proposal.candidate);
        }
        for block in data.blocks(BLOCK) {
            let residual = &mut residual[block.vectors()];
            if !is_repeat {
                if let Some(previous) = previous {
                    self.routing.add_fit(previous, &trees[previous], -1.0, block, residual);
                }
                self.routing.add_fit(slot, member, 1.0, block, residual);
            }
            if self.gather.reads_candidate {
                self.routing.enter(block);
            }
            self.gather.add_block(&self.routing, data, slot, block, self.precision, residual);
        }
        self.gather.finish_current(&mut self.moments[slot]);
        if let Some(proposal) = proposal {
            self.finish_candidate(slot, &proposal.candidate);
        }
    }

    fn include(&mut self, candidate: &ModelTree) {
        let sizes_known = self.routing.leaf_sizes().is_some() && !self.problem.data.is_weighted;
        self.gather.include(candidate, R::OVERLAPPING, sizes_known);
    }

    fn finish_candidate(&mut self, slot: usize, candidate: &ModelTree) {
        let sizes = self.routing.leaf_sizes().filter(|_| !self.problem.data.is_weighted);
        self.candidate.reset(candidate.tree.n_leaves(), candidate.n_terms(), R::OVERLAPPING);
        self.gather.finish_candidate(&self.moments[slot], sizes, &mut self.candidate);
    }

    fn commit(&mut self, slot: usize) {
        self.routing.commit(slot);
        std::mem::swap(&mut self.moments[slot], &mut self.candidate);
    }
}
