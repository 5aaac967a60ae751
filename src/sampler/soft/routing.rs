//! Soft splits: a row has a weight in every leaf, computed for one block at a time.

use super::weights::{Step, Weights};
use crate::data::Block;
use crate::kernels::{Lanes, ONES, Overlap, Pair, Precision, Weighted};
use crate::sampler::Problem;
use crate::sampler::moves::Proposal;
use crate::tree::ModelTree;

/// Sets of rows summed over together, so that their weights stay in cache for all the pairs.
const BAND: usize = 5;

/// The rows to sum over: one leaf, or what it shares with `other`.
#[derive(Clone, Copy)]
pub struct Rows {
    pub of_candidate: bool,
    pub leaf: usize,
    pub other: Option<usize>,
}

impl Rows {
    #[inline]
    pub fn cell(self) -> [usize; 2] {
        [self.leaf, self.other.unwrap_or(self.leaf)]
    }
}

/// One block of a pass over the rows, with its weights in the likelihood.
#[derive(Clone, Copy)]
pub struct Pass<'w> {
    pub block: Block,
    pub precision: Precision,
    pub weights: Option<&'w [Lanes]>,
}

pub struct Routing<'a> {
    problem: &'a Problem,
    slots: Vec<Vec<Step>>,
    candidate: Vec<Step>,
    /// The candidate's splits above and below its sites.
    altered: Vec<Step>,
    /// For each leaf of the candidate outside its sites, the same leaf of the current tree.
    unaltered: Vec<Option<usize>>,
    current_weights: Weights,
    /// The slot and the first row that those are for.
    weighed: Option<[usize; 2]>,
    candidate_weights: Weights,
    terms: Vec<&'a [Lanes]>,
}

impl<'a> Routing<'a> {
    pub fn new(problem: &'a Problem, n_slots: usize) -> Self {
        Self {
            problem,
            slots: vec![Vec::new(); n_slots],
            candidate: Vec::new(),
            altered: Vec::new(),
            unaltered: Vec::new(),
            current_weights: Weights::default(),
            weighed: None,
            candidate_weights: Weights::default(),
            terms: Vec::new(),
        }
    }

    /// Takes `member` as the candidate, using nothing cached.
    pub fn stage_afresh(&mut self, member: &ModelTree) {
        self.candidate.clear();
        self.candidate.extend(Step::all(self.problem, member));
        self.altered.clone_from(&self.candidate);
        self.unaltered.clear();
        self.unaltered.resize(member.tree.n_leaves(), None);
    }

    pub fn stage(&mut self, current: &ModelTree, proposal: &Proposal) {
        self.stage_afresh(&proposal.candidate);
        let tree = &proposal.candidate.tree;
        let sites = || proposal.sites.iter().map(|&site| tree.leaves(site));
        self.altered.retain(|step| {
            let under = tree.leaves(step.node);
            sites().any(|site| site.start < under.end && under.start < site.end)
        });
        for (leaf, same) in self.unaltered.iter_mut().enumerate() {
            if !sites().any(|site| site.contains(&leaf)) {
                *same = Some(proposal.renumber(leaf, tree, &current.tree));
            }
        }
    }

    pub fn commit(&mut self, slot: usize) {
        std::mem::swap(&mut self.slots[slot], &mut self.candidate);
        self.weighed = None;
    }

    /// Makes the tree in `slot` the current one, for `block`.
    #[inline]
    pub fn weigh(&mut self, slot: usize, block: Block) {
        let wanted = [slot, block.rows().start];
        if self.weighed.replace(wanted) != Some(wanted) {
            self.current_weights.compute(self.problem, &self.slots[slot], block);
        }
    }

    #[inline]
    pub fn add_fit(
        &mut self,
        slot: usize,
        member: &ModelTree,
        sign: f32,
        block: Block,
        residual: &mut [Lanes],
    ) {
        self.weigh(slot, block);
        self.problem.data.terms(&member.columns, block, &mut self.terms);
        let weights = self.current_weights.all();
        self.problem.isa.add_soft_fit(weights, &self.terms, &member.coefficients, sign, residual);
    }

    /// Prepares to sum over the candidate's leaves in `block`.
    pub fn enter(&mut self, slot: usize, block: Block) {
        if self.unaltered.iter().any(Option::is_some) {
            self.weigh(slot, block);
        }
        self.candidate_weights.compute(self.problem, &self.altered, block);
    }

    /// Sums over leaves of the candidate, and of the current tree.
    #[inline]
    pub fn add_sums(&self, pass: Pass<'_>, rows: &[Rows], pairs: &[Pair<'_>], sums: &mut [f64]) {
        for (band, sums) in rows.chunks(BAND).zip(sums.chunks_mut(BAND * pairs.len())) {
            let mut selectors = [Overlap([&ONES, &ONES]); BAND];
            for (Overlap([first, second]), rows) in selectors.iter_mut().zip(band) {
                *first = self.weights(rows, rows.leaf);
                *second = rows.other.map_or(&ONES, |other| self.weights(rows, other));
            }
            let (isa, length) = (self.problem.isa, band.len());
            match pass.weights.map(|weights| selectors.map(|overlap| Weighted(overlap, weights))) {
                Some(weighted) => isa.add_sums(pass.precision, &weighted[..length], pairs, sums),
                None => isa.add_sums(pass.precision, &selectors[..length], pairs, sums),
            }
        }
    }

    /// Each row's share in a leaf.
    pub fn shares(&mut self, slot: usize, block: Block, leaf: usize, shares: &mut [Lanes]) {
        self.weigh(slot, block);
        shares.copy_from_slice(self.current_weights.leaf(leaf));
    }

    #[inline(always)]
    fn weights(&self, rows: &Rows, leaf: usize) -> &[Lanes] {
        let in_current = if rows.of_candidate { self.unaltered[leaf] } else { Some(leaf) };
        match in_current {
            Some(leaf) => self.current_weights.leaf(leaf),
            None => self.candidate_weights.leaf(leaf),
        }
    }
}
