//! Soft splits: a row has a weight in every leaf, computed for one block at a time.

use super::weights::{Step, Weights};
use super::{Routing, Rows, terms};
use crate::data::Block;
use crate::kernels::{Lanes, ONES, Overlap, Pair, Precision};
use crate::sampler::Problem;
use crate::sampler::moves::Proposal;
use crate::tree::ModelTree;

/// Sets of rows summed over together, so that their weights stay in cache for all the pairs.
const BAND: usize = 5;

pub struct Soft<'a> {
    problem: &'a Problem,
    slots: Vec<Vec<Step>>,
    candidate: Vec<Step>,
    /// The candidate's splits above and below its sites.
    altered: Vec<Step>,
    /// For each leaf of the candidate outside its sites, the same leaf of the current tree. A
    /// bandwidth step, which does not add the current fit again, has no such leaves.
    unaltered: Vec<Option<usize>>,
    /// Of the tree whose fit was last added.
    current_weights: Weights,
    candidate_weights: Weights,
    terms: Vec<&'a [Lanes]>,
}

impl<'a> Routing<'a> for Soft<'a> {
    const OVERLAPPING: bool = true;

    fn new(problem: &'a Problem, n_slots: usize) -> Self {
        Self {
            problem,
            slots: vec![Vec::new(); n_slots],
            candidate: Vec::new(),
            altered: Vec::new(),
            unaltered: Vec::new(),
            current_weights: Weights::default(),
            candidate_weights: Weights::default(),
            terms: Vec::new(),
        }
    }

    fn stage_afresh(&mut self, member: &ModelTree) {
        self.candidate.clear();
        self.candidate.extend(Step::all(self.problem, member));
        self.altered.clone_from(&self.candidate);
        self.unaltered.clear();
        self.unaltered.resize(member.tree.n_leaves(), None);
    }

    fn stage(&mut self, _: usize, current: &ModelTree, proposal: &Proposal) -> bool {
        self.stage_afresh(&proposal.candidate);
        let tree = &proposal.candidate.tree;
        let sites = || proposal.sites.iter().map(|&site| tree.leaves(site));
        self.altered.retain(|step| {
            let under = tree.leaves(step.node);
            sites().any(|site| site.start < under.end && under.start < site.end)
        });
        // Only a move with one site changes the number of leaves.
        let start = tree.leaves(proposal.sites[0]).start;
        let (before, after) = (current.tree.n_leaves(), tree.n_leaves());
        for (leaf, same) in self.unaltered.iter_mut().enumerate() {
            if !sites().any(|site| site.contains(&leaf)) {
                *same = Some(if leaf > start { leaf + before - after } else { leaf });
            }
        }
        true
    }

    fn leaf_sizes(&self) -> Option<&[usize]> {
        None
    }

    fn commit(&mut self, slot: usize) {
        std::mem::swap(&mut self.slots[slot], &mut self.candidate);
    }

    #[inline]
    fn add_fit(
        &mut self,
        slot: usize,
        member: &ModelTree,
        sign: f32,
        block: Block,
        residual: &mut [Lanes],
    ) {
        self.current_weights.compute(self.problem, &self.slots[slot], block);
        terms(self.problem, member, block, &mut self.terms);
        let weights = self.current_weights.all();
        self.problem.isa.add_soft_fit(weights, &self.terms, &member.coefficients, sign, residual);
    }

    fn enter(&mut self, block: Block) {
        self.candidate_weights.compute(self.problem, &self.altered, block);
    }

    #[inline]
    fn add_sums(
        &self,
        _: usize,
        _: Block,
        precision: Precision,
        rows: &[Rows],
        pairs: &[Pair<'_>],
        sums: &mut [f64],
    ) {
        for (band, sums) in rows.chunks(BAND).zip(sums.chunks_mut(BAND * pairs.len())) {
            let mut selectors = [Overlap([&ONES, &ONES]); BAND];
            for (Overlap([first, second]), rows) in selectors.iter_mut().zip(band) {
                *first = self.weights(rows, rows.leaf);
                *second = rows.other.map_or(&ONES, |other| self.weights(rows, other));
            }
            self.problem.isa.add_sums(precision, &selectors[..band.len()], pairs, sums);
        }
    }
}

impl Soft<'_> {
    #[inline(always)]
    fn weights(&self, rows: &Rows, leaf: usize) -> &[Lanes] {
        let in_current = if rows.of_candidate { self.unaltered[leaf] } else { Some(leaf) };
        match in_current {
            Some(leaf) => self.current_weights.leaf(leaf),
            None => self.candidate_weights.leaf(leaf),
        }
    }
}
