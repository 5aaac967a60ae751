//! Draws the linear models in a grown tree's leaves, from all the rows.
//!
//! A leaf has slopes on the columns that its nearest ancestors split on. Their prior is about the
//! leaf's own centre, so that a slope and the intercept do not pull on each other.

use smallvec::SmallVec;

use super::pulls::{Precisions, Pulls};
use super::sums::{BATCH, Batch, MAX_SLOPES, SIZE, Sums, WIDTH, pick, widen};
use crate::data::{Block, Dataset, Feature};
use crate::kernels::{Isa, flat, packed};
use crate::leaf::Shrinkage;
use crate::math::Random;
use crate::math::single::shortened;
use crate::sampler::Problem;
use crate::sampler::hard::leaf;
use crate::sampler::routing::route;
use crate::tree::{ModelTree, Tree};

/// Rows are sorted by leaf within parts of this length, whose columns stay in cache.
const PART: usize = 16_384;
/// The share of its conditional variance with which a leaf is drawn. Regrowing already scatters
/// the forests, and the whole variance on top of that made their mean worse.
const DRAWN_VARIANCE: f64 = 0.4;

type Columns = SmallVec<[u32; MAX_SLOPES]>;

/// The rows of one part, leaf by leaf.
#[derive(Default)]
struct Part {
    leaves: Vec<u8>,
    order: Vec<u16>,
    ends: Vec<usize>,
    /// By leaf and output.
    sums: Vec<Sums>,
    /// By leaf: the lowest and the highest of each regressor.
    ranges: Vec<[[f32; 2]; MAX_SLOPES]>,
}

struct Leaf {
    columns: Columns,
    /// Sums are of the regressors less these, one row's, so that a narrow leaf keeps its digits.
    origins: [f32; MAX_SLOPES],
}

pub struct Leaves<'a> {
    problem: &'a Problem,
    max_slopes: usize,
    parts: Vec<Part>,
}

impl<'a> Leaves<'a> {
    pub fn new(problem: &'a Problem, has_slopes: bool) -> Self {
        let parts = problem.data.blocks(PART).map(|_| Part::default()).collect();
        Self { problem, max_slopes: if has_slopes { MAX_SLOPES } else { 0 }, parts }
    }

    /// One tree for each output. `fits` is left with their values, by output and row.
    pub fn draw(
        &mut self,
        tree: Tree,
        pulls: &Pulls,
        prior: Precisions,
        fits: &mut [f32],
        random: &mut Random,
    ) -> Vec<ModelTree> {
        let Problem { data, isa, team, .. } = self.problem;
        team.for_each(self.parts.iter_mut().zip(data.blocks(PART)), |(part, rows)| {
            part.sort(data, *isa, &tree, rows)
        });
        let leaves: Vec<Leaf> = tree
            .leaf_nodes()
            .enumerate()
            .map(|(index, node)| self.describe(&tree, index, node))
            .collect();
        team.for_each(self.parts.iter_mut().zip(data.blocks(PART)), |(part, rows)| {
            isa.vectorize(
                #[inline(always)]
                || part.sum(data, rows, &leaves, pulls),
            );
        });
        let mut members = vec![self.blank(tree, &leaves); pulls.n_outputs()];
        let mut lines = Vec::with_capacity(leaves.len() * members.len());
        for (index, leaf) in leaves.iter().enumerate() {
            for (output, member) in members.iter_mut().enumerate() {
                let mut sums = [0.0; _];
                for part in &self.parts {
                    let more = &part.sums[index * pulls.n_outputs() + output];
                    sums.iter_mut().zip(more).for_each(|(sum, more)| *sum += more);
                }
                let line = leaf.draw(sums, prior, random);
                member.coefficients[index] = line[0];
                for (column, slope) in leaf.columns.iter().zip(&line[1..]) {
                    let term = 1 + member.columns.partition_point(|known| known < column);
                    member.coefficients[term * leaves.len() + index] = *slope;
                }
                lines.push(line);
            }
        }
        for (output, fits) in fits.chunks_mut(data.n_rows).enumerate() {
            let lines = || lines[output..].iter().step_by(pulls.n_outputs());
            let parts = self.parts.iter().zip(data.blocks(PART)).zip(fits.chunks_mut(PART));
            team.for_each(parts, |((part, rows), fits)| {
                for (index, (leaf, line)) in leaves.iter().zip(lines()).enumerate() {
                    leaf.evaluate(data, rows, part.rows(index), line, fits);
                }
            });
        }
        members
    }

    fn describe(&self, tree: &Tree, index: usize, node: usize) -> Leaf {
        let data = &self.problem.data;
        let above: SmallVec<[u32; 32]> = tree.path(node).map(|(_, rule, _)| rule.column).collect();
        let mut columns = Columns::new();
        for column in above.into_iter().rev() {
            if columns.len() < self.max_slopes
                && data.features[column as usize].is_regressor()
                && !columns.contains(&column)
            {
                columns.push(column);
            }
        }
        let mut origins = [0.0; MAX_SLOPES];
        let mut parts = self.parts.iter().zip(data.blocks(PART));
        if let Some((row, rows)) =
            parts.find_map(|(part, rows)| Some((*part.rows(index).first()?, rows)))
        {
            for (origin, &column) in origins.iter_mut().zip(&columns) {
                *origin = flat(data.regressor(column, rows))[usize::from(row)];
            }
        }
        Leaf { columns, origins }
    }

    /// The tree with its columns and the reach of each slope, and all coefficients zero.
    fn blank(&self, tree: Tree, leaves: &[Leaf]) -> ModelTree {
        let mut columns: Vec<u32> = leaves.iter().flat_map(|leaf| &leaf.columns).copied().collect();
        columns.sort_unstable();
        columns.dedup();
        let mut reaches = vec![[0, u8::MAX]; columns.len() * leaves.len()];
        for (index, leaf) in leaves.iter().enumerate() {
            let n_rows: usize = self.parts.iter().map(|part| part.rows(index).len()).sum();
            for (slope, column) in leaf.columns.iter().enumerate() {
                let Feature::Numeric(numeric) = &self.problem.data.features[*column as usize]
                else {
                    continue;
                };
                let ranges = self.parts.iter().map(|part| part.ranges[index][slope]);
                let range =
                    ranges.fold([0.0_f32; 2], |[a, b], [low, high]| [a.min(low), b.max(high)]);
                let place = columns.partition_point(|known| known < column) * leaves.len() + index;
                reaches[place] = numeric
                    .reach(range.map(|end| f64::from(end + leaf.origins[slope])), n_rows as f64);
            }
        }
        let coefficients = vec![0.0; (1 + columns.len()) * leaves.len()];
        ModelTree { tree, bandwidth: 0.0, columns, coefficients, reaches }
    }
}

impl Part {
    fn sort(&mut self, data: &Dataset, isa: Isa, tree: &Tree, rows: Block) {
        self.leaves.clear();
        self.leaves.resize(rows.rows().len(), 0);
        let mut marks = Vec::new();
        for split in tree.splits() {
            route(isa, split, data.bins(split.rule.column, rows), &mut self.leaves, &mut marks);
        }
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
    fn sum(&mut self, data: &Dataset, rows: Block, leaves: &[Leaf], pulls: &Pulls) {
        self.sums.clear();
        self.sums.resize(leaves.len() * pulls.n_outputs(), [0.0; _]);
        self.ranges.clear();
        self.ranges.resize(leaves.len(), [[0.0; 2]; MAX_SLOPES]);
        let mut batch = Batch::default();
        for (index, leaf) in leaves.iter().enumerate() {
            for picked in self.order[self.ends[index]..self.ends[index + 1]].chunks(BATCH) {
                for (slope, &column) in leaf.columns.iter().enumerate() {
                    let values = &mut batch.regressors[slope];
                    pick(flat(data.regressor(column, rows)), picked, leaf.origins[slope], values);
                    widen(&mut self.ranges[index][slope], &values[..picked.len().div_ceil(WIDTH)]);
                }
                for output in 0..pulls.n_outputs() {
                    let [pulls_of_output, weights] = pulls.of(output);
                    pick(&pulls_of_output[rows.rows().start..], picked, 0.0, &mut batch.pulls);
                    pick(&weights[rows.rows().start..], picked, 0.0, &mut batch.weights);
                    let sums = &mut self.sums[index * pulls.n_outputs() + output];
                    batch.add_to(sums, leaf.columns.len(), picked.len().div_ceil(WIDTH));
                }
            }
        }
    }
}

/// The intercept, and the slope on each of a leaf's columns.
type Line = [f32; 1 + MAX_SLOPES];

impl Leaf {
    fn draw(&self, mut sums: Sums, prior: Precisions, random: &mut Random) -> Line {
        let (size, weight) = (2 + self.columns.len(), sums[packed(1, 1)].max(1e-30));
        let mut centres = [0.0; SIZE];
        for i in 2..size {
            centres[i] = std::mem::take(&mut sums[packed(i, 1)]) / weight;
            sums[packed(i, 0)] -= centres[i] * sums[packed(1, 0)];
            for j in 2..=i {
                sums[packed(i, j)] -= centres[i] * centres[j] * weight;
            }
        }
        let precisions = prior.map(f64::from);
        let (mut by_term, mut factor, mut values) =
            ([precisions[1]; SIZE], [0.0; packed(SIZE, 0)], [0.0; SIZE - 1]);
        by_term[1] = precisions[0];
        leaf::factor(
            size,
            &sums,
            &by_term,
            &Shrinkage { variance: 1.0, precisions, rounding: 1e-5 },
            &mut factor,
        );
        random.fill_normal(&mut values[..size - 1]);
        leaf::draw(size, &factor, DRAWN_VARIANCE, &mut values);
        for slope in 0..self.columns.len() {
            values[1 + slope] = shortened(values[1 + slope] as f32).into();
            values[0] -= values[1 + slope] * (centres[2 + slope] + f64::from(self.origins[slope]));
        }
        values.map(|value| value as f32)
    }

    fn evaluate(&self, data: &Dataset, rows: Block, picked: &[u16], line: &Line, fits: &mut [f32]) {
        let mut values = [0.0; BATCH];
        for picked in picked.chunks(BATCH) {
            values[..picked.len()].fill(line[0]);
            for (&column, slope) in self.columns.iter().zip(&line[1..]) {
                let x = flat(data.regressor(column, rows));
                values
                    .iter_mut()
                    .zip(picked)
                    .for_each(|(value, &row)| *value += slope * x[usize::from(row)]);
            }
            values.iter().zip(picked).for_each(|(value, &row)| fits[usize::from(row)] = *value);
        }
    }
}
