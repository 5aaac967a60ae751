//! Each hard tree keeps one byte per row, the number of the row's leaf.

use crate::data::Block;
use crate::kernels::{Bytes, Renumbering};
use crate::sampler::Problem;
use crate::sampler::moves::{Move, Proposal};
use crate::sampler::routing::route;
use crate::sampler::team::STRETCH;
use crate::tree::{ModelTree, Split};

#[derive(Clone)]
struct Partition {
    leaves: Bytes,
    sizes: Vec<usize>,
}

pub struct Partitions<'a> {
    problem: &'a Problem,
    min_samples_leaf: usize,
    slots: Vec<Partition>,
    candidate: Partition,
    /// A prune is judged from cached sums, so its rows move only if it is accepted.
    deferred: Option<Renumbering>,
    routers: Vec<Router>,
}

/// Moves the rows of one stretch.
#[derive(Default)]
struct Router {
    marks: Vec<u8>,
    /// From which leaf to which, and how many rows.
    moves: Vec<([u8; 2], usize)>,
}

impl<'a> Partitions<'a> {
    pub fn new(problem: &'a Problem, n_slots: usize, min_samples_leaf: usize) -> Self {
        let empty = Partition { leaves: Bytes::zeros(problem.data.n_rows), sizes: Vec::new() };
        Self {
            problem,
            min_samples_leaf,
            slots: vec![empty.clone(); n_slots],
            candidate: empty,
            deferred: None,
            routers: problem.data.blocks(STRETCH).map(|_| Router::default()).collect(),
        }
    }

    #[inline]
    pub fn leaves(&self, slot: usize) -> &[u8] {
        &self.slots[slot].leaves
    }

    /// Moves the rows of a staged prune.
    pub fn route_deferred(&mut self, slot: usize) {
        if let Some(merge) = self.deferred.take() {
            self.problem.isa.renumber(
                [merge],
                &self.slots[slot].leaves,
                &mut self.candidate.leaves,
            );
        }
    }

    /// Takes `member` as the candidate, using nothing cached.
    pub fn stage_afresh(&mut self, member: &ModelTree) {
        self.deferred = None;
        self.candidate.leaves.fill(0);
        self.candidate.sizes.clear();
        self.candidate.sizes.resize(member.tree.n_leaves(), 0);
        self.candidate.sizes[0] = self.problem.data.n_rows;
        let problem = self.problem;
        self.candidate.route(problem, &mut self.routers, |router, rows, leaves| {
            member.tree.splits().for_each(|split| router.split(problem, split, rows, leaves));
        });
    }

    /// Takes the proposal as the candidate. Returns whether its leaves are large enough.
    pub fn stage(&mut self, slot: usize, current: &ModelTree, proposal: &Proposal) -> bool {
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
        self.candidate.route(problem, &mut self.routers, |router, rows, to| {
            let from = &old.leaves[rows.rows()];
            match second {
                None => problem.isa.renumber([first], from, to),
                Some(second) => problem.isa.renumber([first, second], from, to),
            }
            for &site in &*proposal.sites {
                tree.splits_under(site).for_each(|split| router.split(problem, split, rows, to));
            }
        });
        self.candidate.sizes.iter().all(|&size| size >= self.min_samples_leaf)
    }

    /// Each row's leaf in the candidate, and the rows in each of its leaves.
    #[inline]
    pub fn candidate(&self) -> (&[u8], &[usize]) {
        (&self.candidate.leaves, &self.candidate.sizes)
    }

    /// Makes the candidate the tree in `slot`.
    pub fn commit(&mut self, slot: usize) {
        self.route_deferred(slot);
        std::mem::swap(&mut self.slots[slot], &mut self.candidate);
    }
}

impl Partition {
    /// Has `work` move the rows of each stretch, and brings the sizes up to date.
    #[inline(always)]
    fn route(
        &mut self,
        problem: &Problem,
        routers: &mut [Router],
        work: impl Fn(&mut Router, Block, &mut [u8]) + Sync,
    ) {
        let stretches = problem.data.blocks(STRETCH).zip(self.leaves.chunks_mut(STRETCH));
        problem.team.for_each(routers.iter_mut().zip(stretches), |(router, (rows, leaves))| {
            router.moves.clear();
            work(router, rows, leaves);
        });
        for router in routers {
            for &([from, to], count) in &router.moves {
                self.sizes[usize::from(from)] -= count;
                self.sizes[usize::from(to)] += count;
            }
        }
    }
}

impl Router {
    #[inline]
    fn split(&mut self, problem: &Problem, split: Split<'_>, block: Block, leaves: &mut [u8]) {
        let (data, isa, marks) = (&problem.data, problem.isa, &mut self.marks);
        let bins = data.bins(split.rule.column, block);
        let sides = [split.left as u8, split.right as u8];
        let mut moved = route(isa, split, bins, leaves, marks);
        // The padding rows are all alike, so they move together, and they must not be counted.
        if block.rows().end > data.n_rows && leaves.last() == Some(&sides[1]) {
            moved -= block.rows().end - data.n_rows;
        }
        self.moves.push((sides, moved));
    }
}
