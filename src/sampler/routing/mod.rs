//! How rows reach leaves, in hard and in soft trees.

mod hard;
mod soft;
mod weights;

pub use hard::Hard;
pub use soft::Soft;

use smallvec::SmallVec;

use super::Problem;
use super::moves::Proposal;
use crate::data::Block;
use crate::kernels::{Lanes, Pair, Precision};
use crate::tree::{LevelSet, ModelTree};

/// The rows to sum over: one leaf, or what it shares with `other`.
#[derive(Clone, Copy)]
pub struct Rows {
    pub of_candidate: bool,
    pub leaf: usize,
    pub other: Option<usize>,
}

/// A `slot` is a tree's position in the chain's state.
pub trait Routing<'a> {
    /// Whether a row can reach several leaves.
    const OVERLAPPING: bool;

    fn new(problem: &'a Problem, n_slots: usize) -> Self;

    /// Takes `member` as the candidate, using nothing cached.
    fn stage_afresh(&mut self, member: &ModelTree);

    /// Takes the proposal as the candidate. Returns whether its leaves are large enough.
    fn stage(&mut self, slot: usize, current: &ModelTree, proposal: &Proposal) -> bool;

    /// The number of rows in each leaf of the candidate, if leaves hold whole rows.
    fn leaf_sizes(&self) -> Option<&[usize]>;

    /// Makes the candidate the tree in `slot`.
    fn commit(&mut self, slot: usize);

    /// Adds `sign` times the fit of the tree in `slot` to one block of the residual.
    fn add_fit(
        &mut self,
        slot: usize,
        member: &ModelTree,
        sign: f32,
        block: Block,
        residual: &mut [Lanes],
    );

    /// Prepares to sum over the candidate's leaves in `block`.
    fn enter(&mut self, block: Block);

    /// Sums over leaves of the candidate, and of the tree whose fit was last added to `block`.
    fn add_sums(
        &self,
        slot: usize,
        block: Block,
        precision: Precision,
        rows: &[Rows],
        pairs: &[Pair<'_>],
        sums: &mut [f64],
    );
}

/// The intercept and the regressors of `member`.
#[inline(always)]
fn terms<'a>(problem: &'a Problem, member: &ModelTree, block: Block, terms: &mut Vec<&'a [Lanes]>) {
    terms.clear();
    terms.push(problem.data.intercept(block));
    terms.extend(member.columns.iter().map(|&column| problem.data.regressor(column, block)));
}

/// One for each row of `block` whose level is in `left`, and zero for the others.
fn mark_levels<'m>(
    problem: &Problem,
    column: u32,
    left: LevelSet,
    block: Block,
    marks: &'m mut Vec<u8>,
) -> &'m [u8] {
    let listed: SmallVec<[u8; 256]> = left.bins().collect();
    marks.resize(block.rows().len(), 0);
    problem.isa.mark_bins(problem.data.bins(column, block), &listed, marks);
    marks
}
