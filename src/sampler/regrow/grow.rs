//! Grows one tree's shape from its root.
//!
//! A node draws a cut, or none, in proportion to prior times evidence. Its children then see what
//! the two lines of that cut leave unexplained. That changes every row's gradient, which is why a
//! child's histogram cannot be had by subtraction from its parent's.

use std::collections::BTreeSet;
use std::ops::Range;

use smallvec::SmallVec;

use super::buckets::{BinMeans, Buckets};
use super::cuts::{self, Histogram};
use super::derivatives::{Derivatives, NO_SLOPE, Precisions};
use super::sample::{Entry, Sample};
use crate::data::{Feature, MISSING_BIN};
use crate::math::Random;
use crate::sampler::Problem;
use crate::sampler::groups::Layout;
use crate::sampler::prior::ForestPrior;
use crate::settings::{Regrowing, direction};
use crate::tree::{Rule, Test, Tree};

/// A node is judged on about this many rows at the most, or on one in this many of the table's.
/// With fewer, the evidence for a cut would stop growing with the table.
const MOST_IN_A_HISTOGRAM: usize = 8192;
const HISTOGRAMS_IN_A_TABLE: usize = 8;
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
    /// Whether an ancestor splits on a constrained column.
    is_ordered: bool,
    /// The rule, and the left child, which the right one follows.
    split: Option<(Rule, usize)>,
}

/// A column that a node tries.
struct Candidate {
    buckets: Buckets,
    /// In log evidence.
    handicap: f32,
}

/// A candidate's offer to a node.
struct Offer {
    candidate: usize,
    /// The last bucket that goes left.
    last: usize,
}

type Outputs = SmallVec<[usize; 8]>;

pub struct Grower<'a> {
    problem: &'a Problem,
    forest: &'a ForestPrior,
    max_leaves: usize,
    columns: Vec<u32>,
    /// Those of them that the tree may still take, unless that is all.
    open: Option<Vec<u32>>,
    /// By column, for numbers.
    means: Vec<Option<BinMeans>>,
    /// The column of each split in the forest.
    pool: Vec<u32>,
    screened: BTreeSet<u32>,
    nodes: Vec<Node>,
    sample: Sample,
    prior: Precisions,
    candidates: Vec<Candidate>,
    /// By scored output and candidate.
    histograms: Vec<Histogram>,
}

impl<'a> Grower<'a> {
    pub fn new(problem: &'a Problem, forest: &'a ForestPrior, regrowing: Regrowing) -> Self {
        let data = &problem.data;
        let of_column = |(column, feature): (u32, &Feature)| {
            feature.numeric().map(|_| BinMeans::of(data, column))
        };
        let mut columns = forest.splittable.clone();
        // The exact sampler could not refine a tree that splits on these.
        if regrowing.refining_sweeps == 0 && forest.outputs.len() == 1 {
            columns.extend(forest.constraints.iter().map(|held| held.column));
        }
        Self {
            problem,
            forest,
            max_leaves: regrowing.max_leaves.min(forest.trees.max_leaves),
            columns,
            open: None,
            means: (0..).zip(&data.features).map(of_column).collect(),
            pool: Vec::new(),
            screened: BTreeSet::new(),
            nodes: Vec::new(),
            sample: Sample::default(),
            prior: [1.0; 2],
            candidates: Vec::new(),
            histograms: Vec::new(),
        }
    }

    /// Makes the columns that the forest uses more likely to be tried.
    pub fn favour(&mut self, used: impl Iterator<Item = u32>) {
        self.pool.clear();
        self.pool.extend(used);
        self.pool.extend(&self.screened);
    }

    /// Tries every column at the root, and favours from now on those that chance cannot explain.
    /// A node tries so few columns that it would seldom meet the handful that matter in thousands.
    pub fn screen(&mut self, all: &Derivatives, prior: Precisions, random: &mut Random) {
        if self.columns.len() <= MOST_COLUMNS {
            return;
        }
        self.start(all, prior);
        let (outputs, bar) = (self.scored_outputs(0), libm::log(self.columns.len() as f64) as f32);
        for columns in self.columns.clone().chunks(MOST_COLUMNS) {
            self.offer(0, columns, &outputs, random);
            for (candidate, column) in columns.iter().enumerate() {
                let cut = self.draw_cut(0, candidate, random);
                if cut.is_some_and(|(_, log_evidence)| log_evidence > bar) {
                    self.screened.insert(*column);
                }
            }
        }
    }

    /// Makes these columns the node's candidates, with their histograms.
    #[inline(always)]
    fn offer(&mut self, node: usize, columns: &[u32], outputs: &[usize], random: &mut Random) {
        self.candidates.clear();
        for &column in columns {
            let candidate = self.candidate(node, column, outputs, random);
            self.candidates.push(candidate);
        }
        self.fill_histograms(node, outputs);
    }

    /// Leaves the root as the only node.
    fn start(&mut self, all: &Derivatives, prior: Precisions) {
        self.prior = prior;
        self.sample.fill(all);
        self.nodes.clear();
        self.nodes.push(Node {
            rows: 0..self.sample.entries[0].len(),
            depth: 0,
            parent: 0,
            is_ordered: false,
            split: None,
        });
    }

    pub fn grow(
        &mut self,
        all: &Derivatives,
        prior: Precisions,
        between: Option<&Layout>,
        random: &mut Random,
    ) -> Tree {
        self.start(all, prior);
        self.open = between
            .map(|of| self.columns.iter().copied().filter(|&x| of.is_open_to_trees(x)).collect());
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

    fn least_rows(&self) -> usize {
        self.forest.settings.splits.least_rows()
    }

    #[inline(always)]
    fn try_split(&mut self, node: usize, random: &mut Random) {
        if self.nodes[node].rows.len() < 2 * self.least_rows() {
            return;
        }
        let outputs = self.scored_outputs(node);
        self.offer(node, &self.draw_columns(random), &outputs, random);
        // The largest of each log evidence plus a Gumbel variate is a draw in proportion to them.
        let (mut chosen, mut highest) = (None, f64::NEG_INFINITY);
        for candidate in 0..self.candidates.len() {
            let Some((last, log_evidence)) = self.draw_cut(node, candidate, random) else {
                continue;
            };
            let bid = f64::from(log_evidence) - libm::log(random.exponential());
            if bid > highest {
                (chosen, highest) = (Some(Offer { candidate, last }), bid);
            }
        }
        let Some(offer) = chosen else { return };
        let odds = self.forest.trees.log_split_odds(self.nodes[node].depth)
            - libm::log(self.candidates.len() as f64);
        if highest + odds >= -libm::log(random.exponential()) {
            self.split(node, &offer, &outputs);
            self.close_columns();
        }
    }

    /// Those that may not act together with the columns of the tree so far.
    fn close_columns(&mut self) {
        if self.forest.settings.interactions.is_some() {
            let splits = self.nodes.iter().filter_map(|node| node.split);
            let used: BTreeSet<u32> = splits.map(|(rule, _)| rule.column).collect();
            let open = self.open.get_or_insert_with(|| self.columns.clone());
            open.retain(|&column| self.forest.allows(used.iter().copied().chain([column])));
        }
    }

    #[inline(always)]
    fn entries(&self, node: usize, output: usize) -> &[Entry] {
        &self.sample.entries[output][self.nodes[node].rows.clone()]
    }

    /// Of many classes, those few whose gradients in the node are largest.
    #[inline(always)]
    fn scored_outputs(&self, node: usize) -> Outputs {
        let mut outputs: Outputs = (0..self.sample.entries.len()).collect();
        if outputs.len() > MOST_OUTPUTS {
            let size = |&output: &usize| {
                let entries = self.entries(node, output);
                let some = entries.iter().step_by(1 + entries.len() / 512);
                some.map(|entry| entry.gradient() * entry.gradient()).sum::<f32>()
            };
            let sizes: Vec<f32> = outputs.iter().map(size).collect();
            outputs.sort_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
            outputs.truncate(MOST_OUTPUTS);
        }
        outputs
    }

    fn draw_columns(&self, random: &mut Random) -> SmallVec<[u32; 16]> {
        let all = self.open.as_ref().unwrap_or(&self.columns);
        let wanted = (2 * all.len()).div_ceil(3).clamp(LEAST_COLUMNS, MOST_COLUMNS);
        if all.len() <= wanted {
            return all.iter().copied().collect();
        }
        let mut columns = SmallVec::new();
        while columns.len() < wanted {
            let is_used = !self.pool.is_empty() && random.chance(FAVOUR);
            let from = if is_used { &self.pool } else { all };
            let column = from[random.below(from.len())];
            if !columns.contains(&column)
                && self.open.as_ref().is_none_or(|_| all.contains(&column))
            {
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
    fn candidate(
        &self,
        node: usize,
        column: u32,
        outputs: &[usize],
        random: &mut Random,
    ) -> Candidate {
        let feature = &self.problem.data.features[column as usize];
        if let (Some(means), Some(numeric)) = (&self.means[column as usize], feature.numeric()) {
            let (open, missing_left) =
                (self.open_bins(node, column), numeric.has_missing && random.chance(0.5));
            let buckets = Buckets::even(column, means, open, missing_left, random);
            return Candidate { buckets, handicap: 0.0 };
        }
        let (buckets, n_levels) =
            self.rank_levels(node, column, outputs[random.below(outputs.len())]);
        // The order was picked with the same rows, from many possible ones.
        let handicap = match n_levels {
            ..=2 => 0.0,
            _ => COST_OF_A_LEVEL * self.chance_gain(node, outputs) * (n_levels - 2) as f32,
        };
        Candidate { buckets, handicap }
    }

    /// The log evidence that a level could bring by chance, in units of that at temperature one.
    fn chance_gain(&self, node: usize, outputs: &[usize]) -> f32 {
        let of_output = |&output: &usize| {
            let entries = self.entries(node, output).iter().step_by(self.step(node));
            let [squares, hessian] = entries.fold([0.0; 2], |[a, b], entry| {
                [a + entry.gradient() * entry.gradient(), b + entry.hessian()]
            });
            squares / (hessian + self.prior[0])
        };
        outputs.iter().map(of_output).fold(0.0, f32::max)
    }

    /// Orders a category's levels by their shrunken mean, and counts those in the node.
    fn rank_levels(&self, node: usize, column: u32, output: usize) -> (Buckets, usize) {
        let bins = self.bins(column);
        let (mut sums, mut levels) = ([[0.0; 2]; 256], SmallVec::<[u8; 256]>::new());
        for entry in self.entries(node, output).iter().step_by(self.step(node)) {
            let level = bins[entry.row()];
            let [gradient, hessian] = &mut sums[usize::from(level)];
            if *hessian == 0.0 {
                levels.push(level);
            }
            (*gradient, *hessian) =
                (*gradient + entry.gradient(), *hessian + entry.hessian().max(1e-20));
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
        let most = MOST_IN_A_HISTOGRAM.max(self.problem.data.n_rows / HISTOGRAMS_IN_A_TABLE);
        1 + self.nodes[node].rows.len() / most
    }

    #[inline(always)]
    fn bins(&self, column: u32) -> &'a [u8] {
        self.problem.data.bins(column, self.problem.data.all_rows())
    }

    /// Of `N` candidates, from `first` on.
    #[inline(always)]
    fn histograms_of<const N: usize>(
        &self,
        node: usize,
        output: usize,
        first: usize,
    ) -> [Histogram; N] {
        let columns = std::array::from_fn(|i| {
            let buckets = &self.candidates[first + i].buckets;
            (buckets, self.bins(buckets.column))
        });
        self.problem.isa.vectorize(
            #[inline(always)]
            || Histogram::of(columns, self.entries(node, output), self.step(node)),
        )
    }

    #[inline(always)]
    fn fill_histograms(&mut self, node: usize, outputs: &[usize]) {
        let mut found = std::mem::take(&mut self.histograms);
        found.clear();
        for &output in outputs {
            for first in (0..self.candidates.len()).step_by(4) {
                match self.candidates.len() - first {
                    1 => found.extend_from_slice(&self.histograms_of::<1>(node, output, first)),
                    2 => found.extend_from_slice(&self.histograms_of::<2>(node, output, first)),
                    3 => found.extend_from_slice(&self.histograms_of::<3>(node, output, first)),
                    _ => found.extend_from_slice(&self.histograms_of::<4>(node, output, first)),
                }
            }
        }
        self.histograms = found;
    }

    fn makes_steps(&self, node: usize, column: u32) -> bool {
        self.nodes[node].is_ordered || direction(&self.forest.constraints, column).is_some()
    }

    /// A cut that makes steps gives its sides no slopes of their own.
    fn prior_for(&self, node: usize, column: u32) -> Precisions {
        if self.makes_steps(node, column) { [self.prior[0], NO_SLOPE] } else { self.prior }
    }

    /// The last bucket that goes left, and the candidate's log evidence.
    #[inline(always)]
    fn draw_cut(&self, node: usize, candidate: usize, random: &mut Random) -> Option<(usize, f32)> {
        let Candidate { buckets, handicap } = &self.candidates[candidate];
        let mut scores = self.histograms[candidate].open_cuts(self.least_rows() as f32);
        if let Some(is_rising) = direction(&self.forest.constraints, buckets.column) {
            self.histograms[candidate].close_wrong_ways(is_rising, &mut scores);
        }
        for histogram in self.histograms[candidate..].iter().step_by(self.candidates.len()) {
            histogram.add_scores(buckets, self.prior_for(node, buckets.column), &mut scores);
        }
        cuts::draw(&scores, random).map(|(last, log_evidence)| (last, log_evidence - handicap))
    }

    /// Takes the two lines out of the gradients, and gives the node its children.
    #[inline(always)]
    fn split(&mut self, node: usize, &Offer { candidate, last }: &Offer, outputs: &[usize]) {
        let (buckets, rows) = (&self.candidates[candidate].buckets, self.nodes[node].rows.clone());
        let (column, bins) = (buckets.column, self.bins(buckets.column));
        let test = match self.problem.data.features[column as usize] {
            Feature::Categorical { n_levels, .. } => buckets.level_test(last, n_levels),
            Feature::Numeric(_) => buckets.cut_test(last, self.open_bins(node, column)),
        };
        let is_mirrored = test.goes_left(MISSING_BIN) != (usize::from(buckets.of_bin[255]) <= last);
        let mut goes_left = [false; 256];
        let n_left = if let Test::Cut { cut, missing_left } = test {
            let shift = u8::from(missing_left);
            goes_left[..=usize::from(cut)].fill(true);
            goes_left[usize::from(MISSING_BIN)] = missing_left;
            self.sample.plan(rows.clone(), bins, |bin| bin.wrapping_add(shift) <= cut + shift)
        } else {
            goes_left = std::array::from_fn(|bin| test.goes_left(bin as u8));
            self.sample.plan(rows.clone(), bins, |bin| goes_left[usize::from(bin)])
        };
        let means = self.means[column as usize].as_ref().map_or(&[0.0; 256], |means| &means.means);
        for output in 0..self.sample.entries.len() {
            let histogram = match outputs.iter().position(|&scored| scored == output) {
                Some(place) => self.histograms[place * self.candidates.len() + candidate],
                None => self.histograms_of::<1>(node, output, candidate)[0],
            };
            let [first, second] = histogram.lines(buckets, last, self.prior_for(node, column));
            let ([left, right], mut fits) =
                (if is_mirrored { [second, first] } else { [first, second] }, [0.0; 256]);
            for ((fit, x), &is_left) in fits.iter_mut().zip(means).zip(&goes_left) {
                *fit = if is_left { left[0] + left[1] * x } else { right[0] + right[1] * x };
            }
            self.sample.split(output, rows.clone(), &fits);
        }
        let (middle, depth) = (rows.start + n_left, self.nodes[node].depth + 1);
        self.nodes[node].split = Some((Rule { column, test }, self.nodes.len()));
        let is_ordered = self.makes_steps(node, column);
        for rows in [rows.start..middle, middle..rows.end] {
            self.nodes.push(Node { rows, depth, parent: node, is_ordered, split: None });
        }
    }
}

#[cfg(test)]
mod tests;
