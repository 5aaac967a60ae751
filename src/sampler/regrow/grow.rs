//! Grows one tree's shape from its root.
//!
//! A node draws a cut, or none, in proportion to prior times evidence. Its children then see what
//! the two lines of that cut leave unexplained. That changes every row's pull, which is why a
//! child's histogram cannot be had by subtraction from its parent's.

use std::ops::Range;

use smallvec::SmallVec;

use super::buckets::{BinMeans, Buckets};
use super::cuts::{self, Histogram};
use super::partition::{plan_places, reorder};
use super::pulls::{Precisions, Pulls};
use crate::data::{Feature, MISSING_BIN};
use crate::math::Random;
use crate::sampler::Problem;
use crate::sampler::prior::ForestPrior;
use crate::settings::Splits;
use crate::tree::{Rule, Test, Tree};

/// A shape is grown on about this many rows at the most, and a node is judged on this many. A
/// quarter as many in a node cost 2% in error.
const MOST_SAMPLED: usize = 100_000;
const MOST_IN_A_HISTOGRAM: usize = 8192;
/// A node tries two thirds of the columns, within these bounds.
const LEAST_COLUMNS: usize = 3;
const MOST_COLUMNS: usize = 12;
/// The chance that a column to try is picked by how often the forest splits on it.
const FAVOUR: f64 = 0.8;
/// Of many classes, a node's cuts are scored on this many (Iosipoi and Vakhrushev, 2022).
const MOST_OUTPUTS: usize = 4;
/// In log evidence. Sorting levels by their means gains about 0.3 for each by chance alone.
const COST_OF_A_LEVEL: f32 = 0.5;

struct Node {
    /// Positions in the sample.
    rows: Range<usize>,
    depth: usize,
    parent: usize,
    /// The rule, and the left child, which the right one follows.
    split: Option<(Rule, usize)>,
}

/// One column's offer to a node.
struct Offer {
    buckets: Buckets,
    last: usize,
    log_evidence: f32,
}

type Outputs = SmallVec<[usize; 8]>;

pub struct Grower<'a> {
    problem: &'a Problem,
    forest: &'a ForestPrior,
    max_leaves: usize,
    /// By column, for numbers.
    means: Vec<Option<BinMeans>>,
    /// The column of each split in the forest.
    pool: Vec<u32>,
    nodes: Vec<Node>,
    /// The sampled rows, and their pulls, in an order that keeps each node's together.
    rows: Vec<u32>,
    sample: Pulls,
    prior: Precisions,
    /// For each row of the node being split: its bin, its regressor, and its place afterwards.
    bins: Vec<u8>,
    regressors: Vec<f32>,
    places: Vec<u32>,
    spare: Vec<u32>,
}

impl<'a> Grower<'a> {
    pub fn new(problem: &'a Problem, forest: &'a ForestPrior, max_leaves: usize) -> Self {
        let data = &problem.data;
        let of_column = |(column, feature): (u32, &Feature)| {
            feature.numeric().map(|_| BinMeans::of(data, column))
        };
        Self {
            problem,
            forest,
            max_leaves: max_leaves.min(forest.trees.max_leaves),
            means: (0..).zip(&data.features).map(of_column).collect(),
            pool: Vec::new(),
            nodes: Vec::new(),
            rows: Vec::new(),
            sample: Pulls::default(),
            prior: [1.0; 2],
            bins: Vec::new(),
            regressors: Vec::new(),
            places: Vec::new(),
            spare: Vec::new(),
        }
    }

    /// Makes the columns that the forest uses more likely to be tried.
    pub fn favour(&mut self, used: impl Iterator<Item = u32>) {
        self.pool.clear();
        self.pool.extend(used);
    }

    pub fn grow(&mut self, all: &Pulls, prior: Precisions, random: &mut Random) -> Tree {
        self.prior = prior;
        self.draw_sample(all, random);
        self.nodes.clear();
        self.nodes.push(Node { rows: 0..self.rows.len(), depth: 0, parent: 0, split: None });
        // Breadth first, so that the limit on leaves stops every branch alike.
        let mut next = 0;
        while next < self.nodes.len() && self.nodes.len().div_ceil(2) < self.max_leaves {
            self.problem.isa.vectorize(
                #[inline(always)]
                || self.try_split(next, random),
            );
            next += 1;
        }
        let (mut preorder, mut waiting) = (Vec::new(), vec![0]);
        while let Some(node) = waiting.pop() {
            preorder.push(self.nodes[node].split.map(|(rule, _)| rule));
            waiting.extend(self.nodes[node].split.iter().flat_map(|&(_, left)| [left + 1, left]));
        }
        Tree::try_from(preorder).unwrap_or_default()
    }

    fn draw_sample(&mut self, all: &Pulls, random: &mut Random) {
        let share = MOST_SAMPLED as f64 / all.n_rows as f64;
        if share >= 1.0 {
            self.rows.clear();
            self.rows.extend(0..all.n_rows as u32);
            self.sample.n_rows = all.n_rows;
            self.sample.pulls.clone_from(&all.pulls);
            return self.sample.weights.clone_from(&all.weights);
        }
        let (bar, mut count) = ((share * 65536.0) as u64, 0);
        self.rows.resize(all.n_rows, 0);
        let mut bits = 0;
        for row in 0..all.n_rows {
            bits = if row % 4 == 0 { random.bits() } else { bits >> 16 };
            self.rows[count] = row as u32;
            count += usize::from(bits & 0xffff < bar || row == 0);
        }
        self.rows.truncate(count);
        self.sample.resize(all.n_outputs(), count);
        for (to, from) in
            [(&mut self.sample.pulls, &all.pulls), (&mut self.sample.weights, &all.weights)]
        {
            for (to, from) in to.chunks_mut(count).zip(from.chunks(all.n_rows)) {
                to.iter_mut().zip(&self.rows).for_each(|(to, &row)| *to = from[row as usize]);
            }
        }
    }

    fn least_rows(&self) -> usize {
        match self.forest.settings.splits {
            Splits::Hard { min_samples_leaf } => min_samples_leaf,
            Splits::Soft { .. } => 1,
        }
    }

    #[inline(always)]
    fn try_split(&mut self, node: usize, random: &mut Random) {
        if self.nodes[node].rows.len() < 2 * self.least_rows() {
            return;
        }
        let outputs = self.telling_outputs(node);
        // The largest of each log evidence plus a Gumbel variate is a draw in proportion to them.
        let (mut chosen, mut highest) = (None, f64::NEG_INFINITY);
        let columns = self.draw_columns(random);
        for &column in &columns {
            let Some(offer) = self.offer(node, column, &outputs, random) else { continue };
            let bid = f64::from(offer.log_evidence) - libm::log(random.exponential());
            if bid > highest {
                (chosen, highest) = (Some(offer), bid);
            }
        }
        let Some(offer) = chosen else { return };
        let odds = self.forest.trees.log_split_odds(self.nodes[node].depth)
            - libm::log(columns.len() as f64);
        if highest + odds < -libm::log(random.exponential()) {
            return;
        }
        self.split(node, &offer);
    }

    /// Of many classes, those few whose pulls in the node are largest.
    #[inline(always)]
    fn telling_outputs(&self, node: usize) -> Outputs {
        let mut outputs: Outputs = (0..self.sample.n_outputs()).collect();
        if outputs.len() > MOST_OUTPUTS {
            let rows = &self.nodes[node].rows;
            let size = |&output: &usize| {
                let pulls =
                    self.sample.of(output)[0][rows.clone()].iter().step_by(1 + rows.len() / 512);
                pulls.map(|pull| pull * pull).sum::<f32>()
            };
            let sizes: Vec<f32> = outputs.iter().map(size).collect();
            outputs.sort_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
            outputs.truncate(MOST_OUTPUTS);
        }
        outputs
    }

    fn draw_columns(&self, random: &mut Random) -> SmallVec<[u32; 16]> {
        let all = &self.forest.splittable;
        let wanted = (2 * all.len()).div_ceil(3).clamp(LEAST_COLUMNS, MOST_COLUMNS);
        if all.len() <= wanted {
            return all.iter().copied().collect();
        }
        let mut columns = SmallVec::new();
        while columns.len() < wanted {
            let is_used = !self.pool.is_empty() && random.chance(FAVOUR);
            let from = if is_used { &self.pool } else { all };
            let column = from[random.below(from.len())];
            if !columns.contains(&column) {
                columns.push(column);
            }
        }
        columns
    }

    /// The bins of a numeric column that the node's ancestors leave open, as `[first, end]`.
    fn open_bins(&self, mut node: usize, column: u32) -> [usize; 2] {
        let numeric = self.problem.data.features[column as usize].numeric();
        let [mut first, mut end] = [0, numeric.map_or(0, |numeric| numeric.cuts.len() + 1)];
        while node > 0 {
            let parent = self.nodes[node].parent;
            if let Some((Rule { column: found, test: Test::Cut { cut, .. } }, left)) =
                self.nodes[parent].split
                && found == column
            {
                if node == left {
                    end = end.min(usize::from(cut) + 1);
                } else {
                    first = first.max(usize::from(cut) + 1);
                }
            }
            node = parent;
        }
        [first, end]
    }

    #[inline(always)]
    fn offer(
        &self,
        node: usize,
        column: u32,
        outputs: &[usize],
        random: &mut Random,
    ) -> Option<Offer> {
        let Some(means) = &self.means[column as usize] else {
            let (buckets, n_levels) =
                self.rank_levels(node, column, outputs[random.below(outputs.len())]);
            let mut offer = self.score(node, buckets, outputs, random)?;
            // The order was picked with the same rows, from many possible ones.
            offer.log_evidence -= COST_OF_A_LEVEL
                * self.chance_gain(node, outputs)
                * n_levels.saturating_sub(2) as f32;
            return Some(offer);
        };
        let has_missing = self.problem.data.features[column as usize].numeric()?.has_missing;
        let missing_left = has_missing && random.chance(0.5);
        let buckets =
            Buckets::even(column, means, self.open_bins(node, column), missing_left, random);
        self.score(node, buckets, outputs, random)
    }

    /// The log evidence that a level could bring by chance, in units of that at temperature one.
    fn chance_gain(&self, node: usize, outputs: &[usize]) -> f32 {
        let rows = || self.nodes[node].rows.clone().step_by(self.step(node));
        let of_output = |&output: &usize| {
            let [pulls, weights] = self.sample.of(output);
            let [squares, weight] = rows()
                .fold([0.0; 2], |[a, b], row| [a + pulls[row] * pulls[row], b + weights[row]]);
            squares / (weight + self.prior[0])
        };
        outputs.iter().map(of_output).fold(0.0, f32::max)
    }

    /// Orders a category's levels by their shrunken mean, and counts those in the node.
    fn rank_levels(&self, node: usize, column: u32, output: usize) -> (Buckets, usize) {
        let (data, rows) = (&self.problem.data, &self.nodes[node].rows);
        let (bins, [pulls, weights]) = (data.bins(column, data.all_rows()), self.sample.of(output));
        let (mut sums, mut levels) = ([[0.0; 2]; 256], SmallVec::<[u8; 256]>::new());
        for index in rows.clone().step_by(self.step(node)) {
            let level = bins[self.rows[index] as usize];
            let [pull, weight] = &mut sums[usize::from(level)];
            if *weight == 0.0 {
                levels.push(level);
            }
            (*pull, *weight) = (*pull + pulls[index], *weight + weights[index].max(1e-20));
        }
        let mean = |level: &u8| {
            sums[usize::from(*level)][0] / (sums[usize::from(*level)][1] + self.prior[0])
        };
        levels.sort_by(|a, b| mean(a).total_cmp(&mean(b)));
        let neutral = levels.partition_point(|level| mean(level) < 0.0).min(levels.len() - 1);
        (Buckets::ranked(column, &levels, neutral), levels.len())
    }

    /// A large node is judged on one in this many of its rows.
    fn step(&self, node: usize) -> usize {
        1 + self.nodes[node].rows.len() / MOST_IN_A_HISTOGRAM
    }

    #[inline(always)]
    fn histogram(&self, node: usize, buckets: &Buckets, output: usize) -> Histogram {
        let (data, rows) = (&self.problem.data, &self.nodes[node].rows);
        let [pulls, weights] = self.sample.of(output);
        let (bins, values) = (
            data.bins(buckets.column, data.all_rows()),
            [&pulls[rows.clone()], &weights[rows.clone()]],
        );
        Histogram::of(buckets, bins, &self.rows[rows.clone()], values, self.step(node))
    }

    #[inline(always)]
    fn score(
        &self,
        node: usize,
        buckets: Buckets,
        outputs: &[usize],
        random: &mut Random,
    ) -> Option<Offer> {
        let first = self.histogram(node, &buckets, outputs[0]);
        let mut scores = first.open_cuts(self.least_rows() as f32);
        first.add_scores(&buckets, self.prior, &mut scores);
        for &output in &outputs[1..] {
            self.histogram(node, &buckets, output).add_scores(&buckets, self.prior, &mut scores);
        }
        let (last, log_evidence) = cuts::draw(&scores, random)?;
        Some(Offer { buckets, last, log_evidence })
    }

    /// Takes the two lines out of the pulls, and gives the node its children.
    #[inline(always)]
    fn split(&mut self, node: usize, Offer { buckets, last, .. }: &Offer) {
        let (data, column, rows) =
            (&self.problem.data, buckets.column, self.nodes[node].rows.clone());
        let test = match data.features[column as usize] {
            Feature::Categorical { n_levels, .. } => buckets.level_test(*last, n_levels),
            Feature::Numeric(_) => buckets.cut_test(*last, self.open_bins(node, column)),
        };
        let is_mirrored =
            test.goes_left(MISSING_BIN) != (usize::from(buckets.of_bin[255]) <= *last);
        let bins = data.bins(column, data.all_rows());
        self.bins.clear();
        self.bins.extend(self.rows[rows.clone()].iter().map(|&row| bins[row as usize]));
        let n_left = match test {
            Test::Cut { cut, missing_left } => {
                let shift = u8::from(missing_left);
                plan_places(&self.bins, &mut self.places, |bin| {
                    bin.wrapping_add(shift) <= cut + shift
                })
            }
            _ => plan_places(&self.bins, &mut self.places, |bin| test.goes_left(bin)),
        };
        let means = self.means[column as usize].as_ref().map_or(&[0.0; 256], |means| &means.means);
        self.regressors.clear();
        self.regressors.extend(self.bins.iter().map(|&bin| means[usize::from(bin)]));
        for output in 0..self.sample.n_outputs() {
            let mut lines = self.histogram(node, buckets, output).lines(buckets, *last, self.prior);
            if is_mirrored {
                lines.reverse();
            }
            let [pulls, weights] = self.sample.of_mut(output).map(|all| &mut all[rows.clone()]);
            let rows = self.regressors.iter().zip(&self.places);
            for ((pull, &weight), (x, &place)) in pulls.iter_mut().zip(&*weights).zip(rows) {
                let [left, right] = [lines[0][0] + lines[0][1] * x, lines[1][0] + lines[1][1] * x];
                *pull -= weight * if place < n_left as u32 { left } else { right };
            }
            reorder(bytemuck::cast_slice_mut(pulls), &self.places, &mut self.spare);
            reorder(bytemuck::cast_slice_mut(weights), &self.places, &mut self.spare);
        }
        reorder(&mut self.rows[rows.clone()], &self.places, &mut self.spare);
        let (middle, depth) = (rows.start + n_left, self.nodes[node].depth + 1);
        self.nodes[node].split = Some((Rule { column, test }, self.nodes.len()));
        for rows in [rows.start..middle, middle..rows.end] {
            self.nodes.push(Node { rows, depth, parent: node, split: None });
        }
    }
}
