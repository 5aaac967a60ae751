//! Soft splits: a row has a weight in every leaf, computed for one block at a time.

use smallvec::SmallVec;

use super::{Routing, Rows, terms};
use crate::data::Block;
use crate::kernels::{BLOCK, Gate, LANES, Lanes, ONES, Overlap, Pair, Precision, flat_mut};
use crate::sampler::Problem;
use crate::sampler::moves::Proposal;
use crate::tree::ModelTree;

pub struct Soft<'a> {
    problem: &'a Problem,
    /// The gate of each split, in preorder.
    slots: Vec<Vec<Option<Gate>>>,
    candidate: Vec<Option<Gate>>,
    /// Of the tree whose fit was last added, and of the candidate.
    weights: [Weights; 2],
    terms: Vec<&'a [Lanes]>,
}

/// One block of weights per leaf.
#[derive(Default)]
struct Weights(Vec<[Lanes; BLOCK / LANES]>);

impl<'a> Routing<'a> for Soft<'a> {
    const OVERLAPPING: bool = true;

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
        weights.extend((0..member.tree.n_leaves()).map(|leaf| self.weights[0].0[leaf].as_slice()));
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
            let weights = &self.weights[usize::from(rows.of_candidate)].0;
            Overlap([&weights[rows.leaf], rows.other.map_or(&ONES, |other| &weights[other])])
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
        if self.0.len() < member.tree.n_leaves() {
            self.0.resize(member.tree.n_leaves(), ONES);
        }
        let length = block.vectors().len();
        if gates.first().is_none_or(Option::is_none) {
            self.0[0][..length].copy_from_slice(&ONES[..length]);
        }
        for (split, gate) in member.tree.splits().zip(gates) {
            let (before, after) = self.0.split_at_mut(split.right);
            let (left, right) = (&mut before[split.left][..length], &mut after[0][..length]);
            if let Some(gate) = *gate {
                let ranks = problem.data.ranks(split.rule.column, block);
                problem.isa.split_softly(gate, ranks, split.node == 0, left, right);
            } else {
                let bins = problem.data.bins(split.rule.column, block);
                for ((left, right), &bin) in
                    flat_mut(left).iter_mut().zip(flat_mut(right)).zip(bins)
                {
                    let stays = *left * f32::from(u8::from(split.rule.test.goes_left(bin)));
                    (*left, *right) = (stays, *left - stays);
                }
            }
        }
    }
}
