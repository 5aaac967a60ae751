//! Soft splits: a row has a weight in every leaf, computed for one block at a time.

use smallvec::SmallVec;

use super::{Routing, Rows, mark_levels, terms};
use crate::data::Block;
use crate::kernels::{BLOCK, Gate, LANES, Lanes, ONES, Overlap, Pair, Precision, flat_mut};
use crate::sampler::Problem;
use crate::sampler::moves::Proposal;
use crate::tree::{ModelTree, Test};

/// Shorter than a hard tree's, since the weights share the cache with the columns.
const SOFT_BLOCK: usize = BLOCK / 2;

pub struct Soft<'a> {
    problem: &'a Problem,
    /// The gate of each split, in preorder.
    slots: Vec<Vec<Option<Gate>>>,
    candidate: Vec<Option<Gate>>,
    /// Of the tree whose fit was last added, and of the candidate.
    weights: [Weights; 2],
    terms: Vec<&'a [Lanes]>,
}

#[derive(Default)]
struct Weights {
    by_leaf: Vec<[Lanes; SOFT_BLOCK / LANES]>,
    marks: Vec<u8>,
}

impl<'a> Routing<'a> for Soft<'a> {
    const OVERLAPPING: bool = true;
    const BLOCK: usize = SOFT_BLOCK;

    fn new(problem: &'a Problem, n_slots: usize) -> Self {
        Self {
            problem,
            slots: vec![Vec::new(); n_slots],
            candidate: Vec::new(),
            weights: Default::default(),
            terms: Vec::new(),
        }
    }

    fn stage_afresh(&mut self, member: &ModelTree) {
        self.candidate.clear();
        let features = &self.problem.data.features;
        self.candidate
            .extend(member.tree.splits().map(|split| split.rule.gate(features, member.bandwidth)));
    }

    fn stage(&mut self, _: usize, _: &ModelTree, proposal: &Proposal) -> bool {
        self.stage_afresh(&proposal.candidate);
        true
    }

    fn leaf_sizes(&self) -> Option<&[usize]> {
        None
    }

    fn commit(&mut self, slot: usize) {
        std::mem::swap(&mut self.slots[slot], &mut self.candidate);
    }

    fn add_fit(
        &mut self,
        slot: usize,
        member: &ModelTree,
        sign: f32,
        block: Block,
        residual: &mut [Lanes],
    ) {
        self.weights[0].compute(self.problem, member, &self.slots[slot], block);
        terms(self.problem, member, block, &mut self.terms);
        let mut weights = SmallVec::<[_; 64]>::new();
        weights.extend(
            (0..member.tree.n_leaves()).map(|leaf| self.weights[0].by_leaf[leaf].as_slice()),
        );
        self.problem.isa.add_soft_fit(&weights, &self.terms, &member.coefficients, sign, residual);
    }

    fn enter(&mut self, candidate: &ModelTree, block: Block) {
        self.weights[1].compute(self.problem, candidate, &self.candidate, block);
    }

    fn add_sums(
        &self,
        _: usize,
        _: Block,
        precision: Precision,
        rows: &[Rows],
        pairs: &[Pair<'_>],
        sums: &mut [f64],
    ) {
        let mut selectors = SmallVec::<[_; 64]>::new();
        selectors.extend(rows.iter().map(|rows| {
            let weights = &self.weights[usize::from(rows.of_candidate)].by_leaf;
            Overlap([&weights[rows.leaf], rows.other.map_or(&ONES[..], |other| &weights[other])])
        }));
        self.problem.isa.add_sums(precision, &selectors, pairs, sums);
    }
}

impl Weights {
    fn compute(
        &mut self,
        problem: &Problem,
        member: &ModelTree,
        gates: &[Option<Gate>],
        block: Block,
    ) {
        if self.by_leaf.len() < member.tree.n_leaves() {
            self.by_leaf.resize(member.tree.n_leaves(), [Lanes::default(); SOFT_BLOCK / LANES]);
        }
        let length = block.vectors().len();
        if gates.first().is_none_or(Option::is_none) {
            self.by_leaf[0][..length].copy_from_slice(&ONES[..length]);
        }
        for (split, gate) in member.tree.splits().zip(gates) {
            let (before, after) = self.by_leaf.split_at_mut(split.right);
            let (left, right) = (&mut before[split.left][..length], &mut after[0][..length]);
            if let Some(gate) = *gate {
                let ranks = problem.data.ranks(split.rule.column, block);
                problem.isa.split_softly(gate, ranks, split.node == 0, left, right);
            } else if let Test::Levels(levels) = split.rule.test {
                let marks = mark_levels(problem, split.rule.column, levels, block, &mut self.marks);
                for ((left, right), &is_left) in
                    flat_mut(left).iter_mut().zip(flat_mut(right)).zip(marks)
                {
                    let stays = *left * f32::from(is_left);
                    (*left, *right) = (stays, *left - stays);
                }
            }
        }
    }
}
