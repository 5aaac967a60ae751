//! Draws the linear models in a grown tree's leaves, from all the rows.
//!
//! A leaf chooses its slopes among the columns that its nearest ancestors split on. Of several
//! classes, one that has no row in the leaf gets only an intercept there.

use smallvec::{SmallVec, smallvec};

use super::derivatives::{Derivatives, Precisions};
use super::line::{DRAWN_VARIANCE, Leaf, Regressor};
use super::sums::{BATCH, Batch, MAX_CANDIDATES, Sums, WIDTH, pick, widen};
use crate::data::{Block, Dataset, Feature};
use crate::kernels::{Isa, ROW_SLOPES, flat};
use crate::math::Random;
use crate::sampler::Problem;
use crate::sampler::routing::route_tree;
use crate::tree::{MAX_LEAVES, ModelTree, Tree};

/// Rows are sorted by leaf within parts of this length, whose columns stay in cache.
const PART: usize = 16_384;

/// The rows of one part, leaf by leaf.
#[derive(Default)]
struct Part {
    leaves: Vec<u8>,
    order: Vec<u16>,
    ends: Vec<usize>,
    /// By leaf and by output that is present there.
    sums: Vec<Sums>,
    /// By output and leaf, where it is absent: the sums of the gradients and of the hessians.
    totals: Vec<[f32; 2]>,
    /// By leaf: the lowest and the highest of each regressor.
    ranges: Vec<[[f32; 2]; MAX_CANDIDATES]>,
}

pub struct Leaves<'a> {
    problem: &'a Problem,
    n_candidates: usize,
    n_outputs: usize,
    parts: Vec<Part>,
}

impl<'a> Leaves<'a> {
    pub fn new(problem: &'a Problem, has_slopes: bool, n_outputs: usize) -> Self {
        let parts = problem.data.blocks(PART).map(|_| Part::default()).collect();
        // Many classes would pay for every candidate's sums many times over.
        let most = if n_outputs == 1 { MAX_CANDIDATES } else { ROW_SLOPES };
        Self { problem, n_candidates: if has_slopes { most } else { 0 }, n_outputs, parts }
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
        let (n_leaves, mut sloped) = (leaves.len(), Vec::new());
        for leaf in &mut leaves {
            for _ in 0..leaf.outputs.len() {
                let sums = self.total(sloped.len());
                leaf.keep_strongest(&sums, prior);
                sloped.push(leaf.draw(&sums, prior, random));
            }
        }
        let mut members = vec![self.blank(tree, &leaves); derivatives.n_outputs()];
        let has_absent = sloped.len() < n_leaves * members.len();
        for (output, member) in members.iter_mut().enumerate().filter(|_| has_absent) {
            self.draw_intercepts(output, &mut member.coefficients[..n_leaves], prior, random);
        }
        let lines = || {
            let pairs = leaves.iter().enumerate().flat_map(|(index, leaf)| {
                leaf.outputs.iter().map(move |&output| (index, leaf, output as usize))
            });
            pairs.zip(&sloped)
        };
        for ((index, leaf, output), line) in lines() {
            let member = &mut members[output];
            member.coefficients[index] = line[0];
            for (regressor, slope) in leaf.regressors.iter().zip(&line[1..]) {
                let term = 1 + member.columns.partition_point(|&known| known < regressor.column);
                member.coefficients[term * n_leaves + index] = *slope;
            }
        }
        // By part and output.
        let mut by_output: Vec<_> =
            fits.chunks_mut(data.n_rows).map(|of| of.chunks_mut(PART)).collect();
        let fits =
            std::iter::repeat_with(|| by_output.iter_mut().flat_map(Iterator::next).collect());
        let parts = self.parts.iter().zip(data.blocks(PART)).zip(fits);
        team.for_each(parts, |((part, rows), mut fits): (_, Vec<_>)| {
            for (fits, member) in fits.iter_mut().zip(&members).filter(|_| has_absent) {
                for (fit, &leaf) in fits.iter_mut().zip(&part.leaves) {
                    *fit = member.coefficients[usize::from(leaf)];
                }
            }
            for ((index, leaf, output), line) in lines() {
                leaf.evaluate(data, rows, part.rows(index), line, fits[output]);
            }
        });
        members
    }

    /// By leaf. They are right wherever the output is absent.
    fn draw_intercepts(
        &self,
        output: usize,
        found: &mut [f32],
        prior: Precisions,
        random: &mut Random,
    ) {
        let (first, mut normals) = (output * found.len(), [0.0; MAX_LEAVES]);
        random.fill_normal(&mut normals[..found.len()]);
        for ((index, intercept), normal) in (first..).zip(found).zip(normals) {
            let totals = self.parts.iter().map(|part| part.totals[index]);
            let [gradient, precision] =
                totals.fold([0.0, prior[0]], |[a, b], [g, h]| [a + g, b + h]);
            *intercept =
                (gradient + (DRAWN_VARIANCE as f32 * precision).sqrt() * normal as f32) / precision;
        }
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
        Leaf { regressors, outputs: self.outputs_in(index) }
    }

    fn outputs_in(&self, leaf: usize) -> SmallVec<[u32; 4]> {
        let Some(classes) = self.problem.classes() else {
            return (0..self.n_outputs as u32).collect();
        };
        let mut is_present: SmallVec<[bool; 256]> = smallvec![false; self.n_outputs];
        for (part, classes) in self.parts.iter().zip(classes.chunks(PART)) {
            part.rows(leaf)
                .iter()
                .for_each(|&row| is_present[classes[usize::from(row)] as usize] = true);
        }
        (0..)
            .zip(is_present)
            .filter_map(|(class, is_present)| is_present.then_some(class))
            .collect()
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
        self.ranges.clear();
        self.ranges.resize(leaves.len(), [[0.0; 2]; MAX_CANDIDATES]);
        let mut batch = Batch::default();
        for (index, leaf) in leaves.iter().enumerate() {
            let first = self.sums.len();
            self.sums.resize(first + leaf.outputs.len(), [0.0; _]);
            for picked in self.order[self.ends[index]..self.ends[index + 1]].chunks(BATCH) {
                for &Regressor { column, origin, place: slope } in &leaf.regressors {
                    let values = &mut batch.regressors[slope];
                    pick(flat(data.regressor(column, rows)), picked, origin, values);
                    widen(&mut self.ranges[index][slope], &values[..picked.len().div_ceil(WIDTH)]);
                }
                for (&output, sums) in leaf.outputs.iter().zip(&mut self.sums[first..]) {
                    let [gradients, hessians] = derivatives.of(output as usize);
                    pick(&gradients[rows.rows().start..], picked, 0.0, &mut batch.gradients);
                    pick(&hessians[rows.rows().start..], picked, 0.0, &mut batch.hessians);
                    batch.add_to(sums, leaf.regressors.len(), picked.len().div_ceil(WIDTH));
                }
            }
        }
        self.sum_absent(rows, leaves, derivatives);
    }

    #[inline(always)]
    fn sum_absent(&mut self, rows: Block, leaves: &[Leaf], derivatives: &Derivatives) {
        self.totals.clear();
        let mut present: Vec<_> = leaves.iter().map(|of| of.outputs.iter().peekable()).collect();
        for output in 0..derivatives.n_outputs() {
            let [gradients, hessians] = derivatives.of(output).map(|of| &of[rows.rows().start..]);
            for (index, present) in present.iter_mut().enumerate() {
                let is_absent = present.next_if(|&&own| own as usize == output).is_none();
                let picked = if is_absent { self.rows(index) } else { &[] };
                let rows = picked.iter().map(|&row| usize::from(row));
                let total =
                    rows.fold([0.0; 2], |[g, h], row| [g + gradients[row], h + hessians[row]]);
                self.totals.push(total);
            }
        }
    }
}
