//! The pass over the rows that a step needs.

use smallvec::SmallVec;

use super::caches::HardTrees;
use super::leaf_sums::LeafSums;
use super::partition::Partitions;
use crate::data::Block;
use crate::kernels::{
    BLOCK, ConstantPass, ConstantTree, LANES, Lanes, LeafRows, Precision, packed,
};
use crate::sampler::Problem;
use crate::sampler::team::long_stretch;
use crate::sampler::working::Working;
use crate::tree::ModelTree;

type Columns<'a> = SmallVec<[&'a [Lanes]; 12]>;

/// What the tree at hand needs, besides the sums of its candidate.
#[derive(Clone, Copy, PartialEq)]
enum Due {
    /// Its fit back in the residual, and all its sums, since the weights have changed.
    Matrices,
    /// Its fit back, and the products with the residual.
    Products,
    /// The same, for a small constant tree after another.
    Constants { previous: usize },
    /// It is in the middle of a visit.
    Nothing,
}

#[derive(Clone, Copy)]
struct Forest<'a> {
    problem: &'a Problem,
    partitions: &'a Partitions<'a>,
    trees: &'a [ModelTree],
}

struct Pass<'a> {
    forest: Forest<'a>,
    slot: usize,
    previous: Option<usize>,
    due: Due,
    added: Option<u32>,
    fresh: &'a [usize],
    weights: Option<&'a [Lanes]>,
    precision: Precision,
}

impl HardTrees<'_> {
    /// Settles the previous tree, adds this one back to the residual, and collects its sums and
    /// those that the candidate needs.
    #[inline]
    pub(super) fn gather(&mut self, trees: &[ModelTree], slot: usize, working: &mut Working) {
        let (previous, due) = (self.unsettled, self.due(trees, slot, working));
        let (added, fresh) = (self.candidate.added, self.candidate.fresh.as_slice());
        if due == Due::Nothing && added.is_none() && fresh.is_empty() {
            return;
        }
        (self.unsettled, self.revisions[slot]) = (Some(slot), Some(working.revision));
        let forest = Forest { problem: self.problem, partitions: &self.partitions, trees };
        let (weights, precision) = (working.weights.as_deref(), self.precision);
        let pass = Pass { forest, slot, previous, due, added, fresh, weights, precision };

        let (own, proposed) = (&mut self.sums[slot], &mut self.candidate.sums);
        if self.later_sums.is_empty() {
            let rows = self.problem.data.all_rows();
            return pass.run(rows, &mut working.residual, [own, proposed]);
        }
        for [later_own, later_proposed] in &mut self.later_sums {
            later_own.clear_like(own);
            later_proposed.clear_like(proposed);
        }
        let later = self.later_sums.iter_mut().map(<[_; 2]>::each_mut);
        let sums = std::iter::once([&mut *own, &mut *proposed]).chain(later);
        let rows = stretches(self.problem, &mut working.residual);
        self.problem.team.for_each(rows.zip(sums), |((rows, residual), sums)| {
            pass.run(rows, residual, sums);
        });
        for [later_own, later_proposed] in &self.later_sums {
            own.add(later_own);
            proposed.add(later_proposed);
        }
    }

    /// Takes the fit of the tree in `slot` out of the residual.
    pub(super) fn remove(&self, trees: &[ModelTree], slot: usize, working: &mut Working) {
        let forest = Forest { problem: self.problem, partitions: &self.partitions, trees };
        let rows = stretches(self.problem, &mut working.residual);
        self.problem.team.for_each(rows, |(rows, residual)| {
            for (block, residual) in rows.blocks(BLOCK).zip(residual.chunks_mut(BLOCK / LANES)) {
                forest.remove(slot, block, residual);
            }
        });
    }

    #[inline(always)]
    fn due(&self, trees: &[ModelTree], slot: usize, working: &Working) -> Due {
        let is_small_and_constant = |slot: usize| {
            trees[slot].columns.is_empty()
                && trees[slot].tree.n_leaves() <= ConstantPass::MAX_LEAVES
        };
        match self.unsettled {
            Some(previous) if previous == slot => Due::Nothing,
            _ if self.revisions[slot] != Some(working.revision) => Due::Matrices,
            Some(previous)
                if is_small_and_constant(slot)
                    && is_small_and_constant(previous)
                    && working.weights.is_none()
                    && self.precision == Precision::Single
                    && self.candidate.added.is_none() =>
            {
                Due::Constants { previous }
            }
            _ => Due::Products,
        }
    }
}

fn stretches<'r>(
    problem: &Problem,
    residual: &'r mut [Lanes],
) -> impl Iterator<Item = (Block, &'r mut [Lanes])> + use<'r> {
    let length = long_stretch(problem.data.n_rows);
    problem.data.blocks(length).zip(residual.chunks_mut(length / LANES))
}

impl<'a> Forest<'a> {
    #[inline(always)]
    fn leaves(self, slot: usize, block: Block) -> &'a [u8] {
        &self.partitions.leaves(slot)[block.rows()]
    }

    /// An empty place for the residual, and then the tree's terms.
    #[inline(always)]
    fn list_columns(self, slot: usize, block: Block, columns: &mut Columns<'a>) {
        columns.push(&[]);
        columns.push(self.problem.data.intercept(block));
        for &column in &self.trees[slot].columns {
            columns.push(self.problem.data.regressor(column, block));
        }
    }

    #[inline(always)]
    fn remove(self, slot: usize, block: Block, residual: &mut [Lanes]) {
        let (mut columns, coefficients) = (Columns::new(), &self.trees[slot].coefficients);
        self.list_columns(slot, block, &mut columns);
        let leaves = self.leaves(slot, block);
        self.problem.isa.add_hard_fit(leaves, &columns[1..], coefficients, -1.0, residual);
    }
}

impl Pass<'_> {
    /// `sums` are those of the tree and of its candidate, over these `rows` alone.
    fn run(&self, rows: Block, residual: &mut [Lanes], [own, proposed]: [&mut LeafSums; 2]) {
        for (block, residual) in rows.blocks(BLOCK).zip(residual.chunks_mut(BLOCK / LANES)) {
            let (is_first, mut fresh) = (block.rows().start == rows.rows().start, self.fresh);
            if let Due::Constants { previous } = self.due {
                self.sum_constants(previous, block, residual, is_first, [own, proposed]);
                fresh = fresh.get(1..).unwrap_or_default();
                if fresh.is_empty() {
                    continue;
                }
            }
            self.sum(fresh, block, residual, is_first, [own, proposed]);
        }
    }

    #[inline(always)]
    fn sum(
        &self,
        fresh: &[usize],
        block: Block,
        residual: &mut [Lanes],
        is_first: bool,
        [own, proposed]: [&mut LeafSums; 2],
    ) {
        let Self { forest, slot, due, precision, .. } = *self;
        let (Problem { data, isa, .. }, member) = (forest.problem, &forest.trees[slot]);
        let (mut columns, leaves) = (Columns::new(), forest.leaves(slot, block));
        forest.list_columns(slot, block, &mut columns);
        if matches!(due, Due::Matrices | Due::Products) {
            if let Some(previous) = self.previous {
                forest.remove(previous, block, residual);
            }
            isa.add_hard_fit(leaves, &columns[1..], &member.coefficients, 1.0, residual);
        }
        let (n_leaves, size) = (member.tree.n_leaves(), columns.len());
        columns[0] = residual;
        if let Some(column) = self.added {
            columns.push(data.regressor(column, block));
        }
        let weights = self.weights.map(|weights| &weights[block.vectors()]);
        let rows = LeafRows { leaves, weights, columns: &columns, precision, is_first };
        if due == Due::Products {
            let known = LeafRows { columns: &rows.columns[..size], ..rows };
            isa.add_products(&known, 0, n_leaves, own.stride, &mut own.values);
        }
        if due == Due::Matrices {
            isa.add_matrices(&rows, 0..n_leaves, own.stride, &mut own.values);
        } else if self.added.is_some() {
            isa.add_products(&rows, size, n_leaves, own.stride, &mut own.values);
        }
        let rows = LeafRows { leaves: &forest.partitions.candidate().0[block.rows()], ..rows };
        fresh.iter().for_each(|&leaf| isa.add_matrix(&rows, leaf, proposed.leaf_mut(leaf)));
    }

    /// Both fits, the tree's products and the first fresh leaf's sums, at once.
    #[inline(always)]
    fn sum_constants(
        &self,
        previous: usize,
        block: Block,
        residual: &mut [Lanes],
        is_first: bool,
        [own, proposed]: [&mut LeafSums; 2],
    ) {
        let Forest { problem, partitions, trees } = self.forest;
        let [removed, restored] = [previous, self.slot].map(|slot| ConstantTree {
            leaves: self.forest.leaves(slot, block),
            values: &trees[slot].coefficients,
        });
        let (fresh, ones) = (self.fresh.first(), problem.data.intercept(block));
        let candidate = fresh.map(|&leaf| (&partitions.candidate().0[block.rows()], leaf as u8));
        let found = problem.isa.pass_constants(ConstantPass {
            removed,
            restored,
            candidate,
            ones,
            residual,
        });
        let add = |sum: &mut f64, total: f64| *sum = if is_first { total } else { *sum + total };
        for (leaf, &total) in found.totals[..restored.values.len()].iter().enumerate() {
            add(&mut own.leaf_mut(leaf)[packed(1, 0)], total);
        }
        if let Some(sums) = fresh.map(|&leaf| proposed.leaf_mut(leaf)) {
            add(&mut sums[packed(1, 0)], found.candidate[0]);
            add(&mut sums[packed(1, 1)], found.candidate[1]);
        }
    }
}
