//! Draws the linear models in a grown tree's leaves, from all the rows.
//!
//! A leaf chooses its slopes among the columns that its nearest ancestors split on.

use smallvec::SmallVec;

use super::derivatives::{Derivatives, Precisions};
use super::line::{Leaf, Regressor};
use super::sums::{BATCH, Batch, MAX_CANDIDATES, Sums, WIDTH, pick, widen};
use crate::data::{Block, Dataset, Feature};
use crate::kernels::{Isa, ROW_SLOPES, flat};
use crate::math::Random;
use crate::sampler::Problem;
use crate::sampler::routing::route_tree;
use crate::tree::{ModelTree, Tree};

/// Rows are sorted by leaf within parts of this length, whose columns stay in cache.
const PART: usize = 16_384;

/// The rows of one part, leaf by leaf.
#[derive(Default)]
struct Part {
    leaves: Vec<u8>,
    order: Vec<u16>,
    ends: Vec<usize>,
    /// By leaf and output.
    sums: Vec<Sums>,
    /// By leaf: the lowest and the highest of each regressor.
    ranges: Vec<[[f32; 2]; MAX_CANDIDATES]>,
}

pub struct Leaves<'a> {
    problem: &'a Problem,
    n_candidates: usize,
    parts: Vec<Part>,
}

impl<'a> Leaves<'a> {
    pub fn new(problem: &'a Problem, has_slopes: bool, n_outputs: usize) -> Self {
        let parts = problem.data.blocks(PART).map(|_| Part::default()).collect();
        // Many classes would pay for every candidate's sums many times over.
        let most = if n_outputs == 1 { MAX_CANDIDATES } else { ROW_SLOPES };
        Self { problem, n_candidates: if has_slopes { most } else { 0 }, parts }
    }

    /// One tree for each output. `fits` is left with their values, by output and row.
    pub fn draw(
        &mut self,
        tree: Tree,
        derivatives: &Derivatives,
        prior: Precisions,
        fits: &mut [f32],
        random: &mut Random,
    ) -> Vec<ModelTree> {
        let Problem { data, isa, team, .. } = self.problem;
        team.for_each(self.parts.iter_mut().zip(data.blocks(PART)), |(part, rows)| {
            part.sort(data, *isa, &tree, rows)
        });
        let mut leaves: Vec<Leaf> = tree
            .leaf_nodes()
            .enumerate()
            .map(|(index, node)| self.describe(&tree, index, node))
            .collect();
        team.for_each(self.parts.iter_mut().zip(data.blocks(PART)), |(part, rows)| {
            isa.vectorize(
                #[inline(always)]
                || part.sum(data, rows, &leaves, derivatives),
            );
        });
        let mut lines = Vec::with_capacity(leaves.len() * derivatives.n_outputs());
        for (index, leaf) in leaves.iter_mut().enumerate() {
            for output in 0..derivatives.n_outputs() {
                let sums = self.total(index * derivatives.n_outputs() + output);
                leaf.keep_strongest(&sums, prior);
                lines.push(leaf.draw(&sums, prior, random));
            }
        }
        let mut members = vec![self.blank(tree, &leaves); derivatives.n_outputs()];
        for (index, (leaf, lines)) in leaves.iter().zip(lines.chunks(members.len())).enumerate() {
            for (member, line) in members.iter_mut().zip(lines) {
                member.coefficients[index] = line[0];
                for (regressor, slope) in leaf.regressors.iter().zip(&line[1..]) {
                    let term =
                        1 + member.columns.partition_point(|&known| known < regressor.column);
                    member.coefficients[term * leaves.len() + index] = *slope;
                }
            }
        }
        for (output, fits) in fits.chunks_mut(data.n_rows).enumerate() {
            let lines = || lines[output..].iter().step_by(derivatives.n_outputs());
            let parts = self.parts.iter().zip(data.blocks(PART)).zip(fits.chunks_mut(PART));
            team.for_each(parts, |((part, rows), fits)| {
                for (index, (leaf, line)) in leaves.iter().zip(lines()).enumerate() {
                    leaf.evaluate(data, rows, part.rows(index), line, fits);
                }
            });
        }
        members
    }

    fn total(&self, index: usize) -> Sums {
        let mut sums = self.parts[0].sums[index];
        for part in &self.parts[1..] {
            sums.iter_mut().zip(&part.sums[index]).for_each(|(sum, more)| *sum += more);
        }
        sums
    }

    /// The leaf with all its candidates.
    fn describe(&self, tree: &Tree, index: usize, node: usize) -> Leaf {
        let data = &self.problem.data;
        let mut parts = self.parts.iter().zip(data.blocks(PART));
        let first = parts.find_map(|(part, rows)| Some((*part.rows(index).first()?, rows)));
        let above: SmallVec<[u32; 32]> = tree.path(node).map(|(_, rule, _)| rule.column).collect();
        let mut regressors = SmallVec::<[Regressor; MAX_CANDIDATES]>::new();
        for column in above.into_iter().rev() {
            if regressors.len() < self.n_candidates
                && data.features[column as usize].is_regressor()
                && regressors.iter().all(|known| known.column != column)
            {
                let origin = first.map_or(0.0, |(row, rows)| {
                    flat(data.regressor(column, rows))[usize::from(row)]
                });
                regressors.push(Regressor { column, origin, place: regressors.len() });
            }
        }
        Leaf { regressors }
    }

    /// The tree with its columns and the range of each slope, and all coefficients zero.
    fn blank(&self, tree: Tree, leaves: &[Leaf]) -> ModelTree {
        let mut columns: Vec<u32> =
            leaves.iter().flat_map(|leaf| &leaf.regressors).map(|found| found.column).collect();
        columns.sort_unstable();
        columns.dedup();
        let mut slope_ranges = vec![[0, u8::MAX]; columns.len() * leaves.len()];
        for (index, leaf) in leaves.iter().enumerate() {
            let n_rows: usize = self.parts.iter().map(|part| part.rows(index).len()).sum();
            for Regressor { column, origin, place: slope } in &leaf.regressors {
                let Feature::Numeric(numeric) = &self.problem.data.features[*column as usize]
                else {
                    continue;
                };
                let ranges = self.parts.iter().map(|part| part.ranges[index][*slope]);
                let range =
                    ranges.fold([0.0_f32; 2], |[a, b], [low, high]| [a.min(low), b.max(high)]);
                let place = columns.partition_point(|known| known < column) * leaves.len() + index;
                slope_ranges[place] =
                    numeric.slope_range(range.map(|end| f64::from(end + origin)), n_rows as f64);
            }
        }
        let coefficients = vec![0.0; (1 + columns.len()) * leaves.len()];
        ModelTree { tree, bandwidth: 0.0, columns, coefficients, slope_ranges }
    }
}

impl Part {
    fn sort(&mut self, data: &Dataset, isa: Isa, tree: &Tree, rows: Block) {
        route_tree(isa, tree, data, rows, &mut self.leaves);
        let leaves = &self.leaves[..rows.rows().end.min(data.n_rows) - rows.rows().start];
        let mut next = [0; 257];
        leaves.iter().for_each(|&leaf| next[usize::from(leaf) + 1] += 1);
        (1..=tree.n_leaves()).for_each(|leaf| next[leaf] += next[leaf - 1]);
        self.ends.clear();
        self.ends.extend_from_slice(&next[..=tree.n_leaves()]);
        self.order.resize(leaves.len(), 0);
        for (row, &leaf) in leaves.iter().enumerate() {
            self.order[next[usize::from(leaf)]] = row as u16;
            next[usize::from(leaf)] += 1;
        }
    }

    fn rows(&self, leaf: usize) -> &[u16] {
        &self.order[self.ends[leaf]..self.ends[leaf + 1]]
    }

    #[inline(always)]
    fn sum(&mut self, data: &Dataset, rows: Block, leaves: &[Leaf], derivatives: &Derivatives) {
        self.sums.clear();
        self.sums.resize(leaves.len() * derivatives.n_outputs(), [0.0; _]);
        self.ranges.clear();
        self.ranges.resize(leaves.len(), [[0.0; 2]; MAX_CANDIDATES]);
        let mut batch = Batch::default();
        for (index, leaf) in leaves.iter().enumerate() {
            for picked in self.order[self.ends[index]..self.ends[index + 1]].chunks(BATCH) {
                for &Regressor { column, origin, place: slope } in &leaf.regressors {
                    let values = &mut batch.regressors[slope];
                    pick(flat(data.regressor(column, rows)), picked, origin, values);
                    widen(&mut self.ranges[index][slope], &values[..picked.len().div_ceil(WIDTH)]);
                }
                for output in 0..derivatives.n_outputs() {
                    let [gradients, hessians] = derivatives.of(output);
                    pick(&gradients[rows.rows().start..], picked, 0.0, &mut batch.gradients);
                    pick(&hessians[rows.rows().start..], picked, 0.0, &mut batch.hessians);
                    let sums = &mut self.sums[index * derivatives.n_outputs() + output];
                    batch.add_to(sums, leaf.regressors.len(), picked.len().div_ceil(WIDTH));
                }
            }
        }
    }
}
