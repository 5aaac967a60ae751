//! Hard splits: each tree keeps one byte per row, the number of the row's leaf.

use smallvec::SmallVec;

use super::{Routing, Rows, mark_levels, terms};
use crate::data::{Block, MISSING_BIN};
use crate::kernels::{BLOCK, Bytes, InLeaf, Lanes, Pair, Precision, Renumbering};
use crate::sampler::Problem;
use crate::sampler::moves::{Move, Proposal};
use crate::settings::Splits;
use crate::tree::{ModelTree, Split, Test};

/// Rows routed at a time, so that all the splits of a subtree find them in cache.
const ROUTING_BLOCK: usize = 8 * BLOCK;

#[derive(Clone)]
struct Partition {
    leaves: Bytes,
    sizes: Vec<usize>,
}

pub struct Hard<'a> {
    problem: &'a Problem,
    slots: Vec<Partition>,
    candidate: Partition,
    /// A prune is judged from cached sums, so its rows move only if it is accepted.
    deferred: Option<Renumbering>,
    terms: Vec<&'a [Lanes]>,
    marks: Vec<u8>,
}

impl<'a> Routing<'a> for Hard<'a> {
    const OVERLAPPING: bool = false;

    fn new(problem: &'a Problem, n_slots: usize) -> Self {
        let empty = Partition { leaves: Bytes::zeros(problem.data.n_rows), sizes: Vec::new() };
        Self {
            problem,
            slots: vec![empty.clone(); n_slots],
            candidate: empty,
            deferred: None,
            terms: Vec::new(),
            marks: Vec::new(),
        }
    }

    fn stage_afresh(&mut self, member: &ModelTree) {
        self.deferred = None;
        self.candidate.leaves.fill(0);
        self.candidate.sizes.clear();
        self.candidate.sizes.resize(member.tree.n_leaves(), 0);
        self.candidate.sizes[0] = self.problem.data.n_rows;
        for block in self.problem.data.blocks(ROUTING_BLOCK) {
            member.tree.splits().for_each(|split| {
                self.candidate.split(self.problem, split, block, &mut self.marks)
            });
        }
    }

    fn stage(&mut self, slot: usize, current: &ModelTree, proposal: &Proposal) -> bool {
        let (problem, tree, old) = (self.problem, &proposal.candidate.tree, &self.slots[slot]);
        let merge = |index: usize| {
            let (before, after) =
                (current.tree.leaves(proposal.sites[index]), tree.leaves(proposal.sites[index]));
            Renumbering {
                first: before.start as u8,
                old: before.len() as u8,
                new: after.len() as u8,
            }
        };
        let (first, second) = (merge(0), (proposal.sites.len() > 1).then(|| merge(1)));
        self.candidate.sizes.clear();
        self.candidate.sizes.resize(tree.n_leaves(), 0);
        for (leaf, size) in old.sizes.iter().enumerate() {
            let merged = first.apply(leaf as u8);
            self.candidate.sizes
                [usize::from(second.map_or(merged, |second| second.apply(merged)))] += size;
        }
        self.deferred = (proposal.kind == Move::Prune).then_some(first);
        if self.deferred.is_some() {
            return true;
        }
        for block in problem.data.blocks(ROUTING_BLOCK) {
            let (from, to) = (&old.leaves[block.rows()], &mut self.candidate.leaves[block.rows()]);
            match second {
                None => problem.isa.renumber([first], from, to),
                Some(second) => problem.isa.renumber([first, second], from, to),
            }
            for &site in &proposal.sites {
                tree.splits_under(site)
                    .for_each(|split| self.candidate.split(problem, split, block, &mut self.marks));
            }
        }
        let Splits::Hard { min_samples_leaf } = problem.settings.splits else { return true };
        self.candidate.sizes.iter().all(|&size| size >= min_samples_leaf)
    }

    fn leaf_sizes(&self) -> Option<&[usize]> {
        Some(&self.candidate.sizes)
    }

    fn commit(&mut self, slot: usize) {
        if let Some(merge) = self.deferred {
            self.problem.isa.renumber(
                [merge],
                &self.slots[slot].leaves,
                &mut self.candidate.leaves,
            );
        }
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
        terms(self.problem, member, block, &mut self.terms);
        let leaves = &self.slots[slot].leaves[block.rows()];
        self.problem.isa.add_hard_fit(leaves, &self.terms, &member.coefficients, sign, residual);
    }

    fn enter(&mut self, _: Block) {}

    #[inline]
    fn add_sums(
        &self,
        slot: usize,
        block: Block,
        precision: Precision,
        rows: &[Rows],
        pairs: &[Pair<'_>],
        sums: &mut [f64],
    ) {
        let leaves = [&self.slots[slot].leaves[block.rows()], &self.candidate.leaves[block.rows()]];
        let mut selectors = SmallVec::<[_; 64]>::new();
        selectors.extend(
            rows.iter()
                .map(|rows| InLeaf::new(leaves[usize::from(rows.of_candidate)], rows.leaf as u8)),
        );
        self.problem.isa.add_sums(precision, &selectors, pairs, sums);
    }
}

impl Partition {
    #[inline]
    fn split(&mut self, problem: &Problem, split: Split<'_>, block: Block, marks: &mut Vec<u8>) {
        let (data, isa) = (&problem.data, problem.isa);
        let (leaves, bins) = (&mut self.leaves[block.rows()], data.bins(split.rule.column, block));
        let sides = [split.left as u8, split.right as u8];
        let mut moved = match split.rule.test {
            // Adding one wraps the missing bin round to the front.
            Test::Cut { cut, missing_left } => {
                let shift = u8::from(missing_left);
                isa.split_leaf(leaves, bins, sides, move |bin| {
                    bin.wrapping_add(shift) > cut + shift
                })
            }
            Test::Observed => isa.split_leaf(leaves, bins, sides, |bin| bin == MISSING_BIN),
            Test::Levels(left) => {
                let marks = mark_levels(problem, split.rule.column, left, block, marks);
                isa.split_leaf(leaves, marks, sides, |is_left| is_left == 0)
            }
        };
        // The padding rows are all alike, so they move together, and they must not be counted.
        if block.rows().end > data.n_rows && leaves.last() == Some(&sides[1]) {
            moved -= block.rows().end - data.n_rows;
        }
        self.sizes[split.left] -= moved;
        self.sizes[split.right] += moved;
    }
}
