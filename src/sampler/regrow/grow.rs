//! Grows one tree's shape from its root.
//!
//! A node draws a cut, or none, in proportion to prior times evidence. Its children then see what
//! the two lines of that cut leave unexplained. That changes every row's gradient, which is why a
//! child's histogram cannot be had by subtraction from its parent's.

use std::ops::Range;

use super::buckets::{BinMeans, Buckets};
use super::columns::{Columns, MOST_COLUMNS};
use super::cuts::{Cuts, Offer};
use super::derivatives::{Derivatives, NO_SLOPE, Precisions};
use super::histogram::{Histograms, chance_gain, rank_levels};
use super::outputs::Slots;
use super::sample::{Entry, Parting, Sample};
use crate::data::{Feature, MISSING_BIN};
use crate::math::{Random, single};
use crate::sampler::Problem;
use crate::sampler::groups::Layout;
use crate::sampler::prior::ForestPrior;
use crate::settings::{Regrowing, direction};
use crate::tree::{Rule, Test, Tree};

/// A node is judged on about this many rows at the most, or on one in this many of the table's.
/// With fewer, the evidence for a cut would stop growing with the table.
const MOST_IN_A_HISTOGRAM: usize = 8192;
const HISTOGRAMS_IN_A_TABLE: usize = 8;
/// In log evidence. Sorting levels by their means gains about 0.3 for each by chance alone.
const COST_OF_A_LEVEL: f32 = 0.5;

pub trait Grow: Send {
    fn columns(&mut self) -> &mut Columns;

    /// Tries every column at the root, and favours from now on those that chance cannot explain.
    /// A node tries so few columns that it would seldom meet the handful that matter in thousands.
    fn screen(&mut self, all: &Derivatives, prior: Precisions, random: &mut Random);

    fn grow(
        &mut self,
        all: &Derivatives,
        prior: Precisions,
        between: Option<&Layout>,
        random: &mut Random,
    ) -> Tree;
}

/// It scores one output, or up to three of several classes.
pub fn grower<'a>(
    problem: &'a Problem,
    forest: &'a ForestPrior,
    regrowing: Regrowing,
) -> Box<dyn Grow + 'a> {
    match forest.outputs.len() {
        1 => Box::new(Grower::<2>::new(problem, forest, regrowing)),
        _ => Box::new(Grower::<4>::new(problem, forest, regrowing)),
    }
}

struct Node<const H: usize> {
    /// Positions in the sample. They are the parent's until the first of its children is tried.
    rows: Range<usize>,
    depth: usize,
    parent: usize,
    /// Whether an ancestor splits on a constrained column.
    is_ordered: bool,
    slots: Slots<H>,
    /// The rule, and the left child, which the right one follows.
    split: Option<(Rule, usize)>,
    /// Those of its split, on the right and on the left.
    lines: [Entry<H>; 2],
}

struct Grower<'a, const H: usize> {
    problem: &'a Problem,
    forest: &'a ForestPrior,
    max_leaves: usize,
    columns: Columns,
    /// By column, for numbers.
    means: Vec<Option<BinMeans>>,
    nodes: Vec<Node<H>>,
    sample: Sample<H>,
    prior: Precisions,
    /// The columns that the node at hand tries, with their sums.
    candidates: Vec<Buckets>,
    histograms: Histograms<H>,
    /// Those candidates that have an open cut.
    offers: Vec<(usize, Offer)>,
    /// Scratch space, by output.
    sizes: Vec<f32>,
}

impl<const H: usize> Grow for Grower<'_, H> {
    fn columns(&mut self) -> &mut Columns {
        &mut self.columns
    }

    fn screen(&mut self, all: &Derivatives, prior: Precisions, random: &mut Random) {
        if self.columns.all.len() <= MOST_COLUMNS {
            return;
        }
        self.start(all, prior);
        self.choose_slots(0, all);
        let bar = libm::log(self.columns.all.len() as f64) as f32;
        for columns in self.columns.all.clone().chunks(MOST_COLUMNS) {
            self.take_offers(0, columns, random);
            let strong = self.offers.iter().filter(|(_, of)| of.top + single::ln(of.mean) > bar);
            self.columns.screened.extend(strong.map(|&(candidate, _)| columns[candidate]));
        }
    }

    fn grow(
        &mut self,
        all: &Derivatives,
        prior: Precisions,
        between: Option<&Layout>,
        random: &mut Random,
    ) -> Tree {
        self.start(all, prior);
        self.columns.reopen(between);
        // Breadth first, so that the limit on leaves stops every branch alike.
        let mut next = 0;
        while next < self.nodes.len() && self.nodes.len().div_ceil(2) < self.max_leaves {
            self.problem.isa.vectorize(
                #[inline(always)]
                || self.try_split(next, all, random),
            );
            next += 1;
        }
        let (mut preorder, mut waiting) = (Vec::with_capacity(self.nodes.len()), vec![0]);
        while let Some(node) = waiting.pop() {
            preorder.push(self.nodes[node].split.map(|(rule, _)| rule));
            waiting.extend(self.nodes[node].split.iter().flat_map(|&(_, left)| [left + 1, left]));
        }
        Tree::try_from(preorder).unwrap_or_default()
    }
}

impl<'a, const H: usize> Grower<'a, H> {
    fn new(problem: &'a Problem, forest: &'a ForestPrior, regrowing: Regrowing) -> Self {
        let data = &problem.data;
        let of_column = |(column, feature): (u32, &Feature)| {
            feature.numeric().map(|_| BinMeans::of(data, column))
        };
        Self {
            problem,
            forest,
            max_leaves: regrowing.max_leaves.min(forest.trees.max_leaves),
            columns: Columns::new(forest, regrowing),
            means: (0..).zip(&data.features).map(of_column).collect(),
            nodes: Vec::new(),
            sample: Sample::default(),
            prior: [1.0; 2],
            candidates: vec![Buckets::EMPTY; MOST_COLUMNS],
            histograms: Histograms::default(),
            offers: Vec::new(),
            sizes: vec![0.0; forest.outputs.len()],
        }
    }

    /// Leaves the root as the only node.
    fn start(&mut self, all: &Derivatives, prior: Precisions) {
        self.prior = prior;
        self.problem.isa.vectorize(
            #[inline(always)]
            || self.sample.fill(all),
        );
        self.nodes.clear();
        self.nodes.push(Node {
            rows: 0..all.n_rows,
            depth: 0,
            parent: 0,
            is_ordered: false,
            slots: Slots::first(),
            split: None,
            lines: [[[0.0; H]; 2]; 2],
        });
    }

    fn least_rows(&self) -> usize {
        self.forest.settings.splits.least_rows()
    }

    #[inline(always)]
    fn try_split(&mut self, node: usize, all: &Derivatives, random: &mut Random) {
        if node % 2 == 1 {
            self.part_rows(self.nodes[node].parent);
        }
        if self.nodes[node].rows.len() < 2 * self.least_rows() {
            return;
        }
        self.choose_slots(node, all);
        let columns = self.columns.draw(random);
        self.take_offers(node, &columns, random);
        let Some(top) = self.offers.iter().map(|(_, of)| of.top).reduce(f32::max) else { return };
        let mut weights = [0.0; MOST_COLUMNS];
        for (weight, (_, offer)) in weights.iter_mut().zip(&self.offers) {
            *weight = f64::from(offer.mean * single::exp((offer.top - top).max(-60.0)));
        }
        // Each of the columns that were tried has an equal share of the prior odds of a split.
        let mean = weights.iter().sum::<f64>() / columns.len() as f64;
        let log_odds = top + self.forest.trees.log_split_odds(self.nodes[node].depth) as f32;
        let odds = mean * f64::from(single::exp(log_odds.clamp(-60.0, 60.0)));
        if random.chance(odds / (1.0 + odds)) {
            let (candidate, offer) = &self.offers[random.weighted(&weights)];
            self.split(node, *candidate, offer.draw(random));
            let splits = self.nodes.iter().filter_map(|node| node.split.as_ref());
            self.columns.close(self.forest, splits.map(|(rule, _)| rule.column));
        }
    }

    /// Shares a node's rows between its children.
    #[inline(always)]
    fn part_rows(&mut self, parent: usize) {
        let Node { ref rows, split: Some((Rule { column, test }, left)), lines, .. } =
            self.nodes[parent]
        else {
            return;
        };
        let data = &self.problem.data;
        let means = self.means[column as usize].as_ref().map_or(&[0.0; 256], |of| &of.means);
        let bins = data.bins(column, data.all_rows());
        let parting = Parting { bins, left: test.left_bins(), means, lines };
        let middle = rows.start
            + self.problem.isa.vectorize(
                #[inline(always)]
                || self.sample.part(rows.clone(), &parting),
            );
        (self.nodes[left].rows.end, self.nodes[left + 1].rows.start) = (middle, middle);
    }

    #[inline(always)]
    fn choose_slots(&mut self, node: usize, all: &Derivatives) {
        let Some(classes) = self.problem.classes().filter(|_| self.sizes.len() >= H) else {
            return;
        };
        let Node { rows, slots, .. } = &mut self.nodes[node];
        let new = slots.strongest(self.sample.entries(rows.clone()), classes, all, &mut self.sizes);
        for slot in (0..new.count).filter(|&slot| new.outputs[slot] != slots.outputs[slot]) {
            self.sample.reload(rows.clone(), slot, all.of(new.outputs[slot]));
        }
        *slots = new;
    }

    /// Makes these columns the node's candidates, and leaves their offers.
    #[inline(never)]
    fn take_offers(&mut self, node: usize, columns: &[u32], random: &mut Random) {
        self.problem.isa.vectorize(
            #[inline(always)]
            || {
                self.fill_histograms(node, columns, random);
                self.offers.clear();
                let mut gain = None;
                for candidate in 0..columns.len() {
                    let handicap = self.rank_levels(node, candidate, &mut gain, random);
                    if let Some(mut offer) = self.cuts(node, candidate).offer() {
                        offer.top -= handicap;
                        self.offers.push((candidate, offer));
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn fill_histograms(&mut self, node: usize, columns: &[u32], random: &mut Random) {
        let data = &self.problem.data;
        for (candidate, &column) in columns.iter().enumerate() {
            self.candidates[candidate].column = column;
            match (&data.features[column as usize], &self.means[column as usize]) {
                (Feature::Numeric(numeric), Some(means)) => {
                    let open = self.open_bins(node, column, numeric.cuts.len() as u8 + 1);
                    let missing_left = numeric.has_missing && random.chance(0.5);
                    self.candidates[candidate].set_even(means, open, missing_left, random);
                }
                (&Feature::Categorical { n_levels, .. }, _) => {
                    self.candidates[candidate].set_levels(n_levels);
                }
                _ => {}
            }
        }
        let (entries, step) = (self.sample.entries(self.nodes[node].rows.clone()), self.step(node));
        let bins = |column| data.bins(column, data.all_rows());
        self.histograms.fill(
            &self.candidates[..columns.len()],
            bins,
            entries,
            step,
            self.problem.isa,
        );
    }

    /// Puts a category's levels in order. That order is picked with the same rows, from many
    /// possible ones, so this returns a handicap in log evidence. `gain` is the node's, once known.
    #[inline(always)]
    fn rank_levels(
        &mut self,
        node: usize,
        candidate: usize,
        gain: &mut Option<f32>,
        random: &mut Random,
    ) -> f32 {
        let (Node { rows, slots, .. }, step) = (&self.nodes[node], self.step(node));
        let (buckets, precision) = (&mut self.candidates[candidate], self.prior[0]);
        if self.means[buckets.column as usize].is_some() {
            return 0.0;
        }
        let (sums, slot) = (&mut self.histograms.all()[candidate], random.below(slots.count));
        let n_free = rank_levels(sums, buckets, slot, precision).saturating_sub(2);
        if n_free > 0 && gain.is_none() {
            *gain =
                Some(chance_gain(self.sample.entries(rows.clone()), step, slots.count, precision));
        }
        COST_OF_A_LEVEL * gain.unwrap_or(0.0) * n_free as f32
    }

    /// The bins of a numeric column that the node's ancestors leave open, as `[first, end]`.
    #[inline(always)]
    fn open_bins(&self, mut node: usize, column: u32, n_bins: u8) -> [u8; 2] {
        let [mut first, mut end] = [0, n_bins];
        while node > 0 {
            let parent = self.nodes[node].parent;
            if let Some((Rule { column: found, test: Test::Cut { cut, .. } }, left)) =
                self.nodes[parent].split
                && found == column
            {
                if node == left {
                    end = end.min(cut + 1);
                } else {
                    first = first.max(cut + 1);
                }
            }
            node = parent;
        }
        [first, end]
    }

    /// A large node is judged on one in this many of its rows.
    #[inline(always)]
    fn step(&self, node: usize) -> usize {
        let most = MOST_IN_A_HISTOGRAM.max(self.problem.data.n_rows / HISTOGRAMS_IN_A_TABLE);
        1 + self.nodes[node].rows.len() / most
    }

    #[inline(always)]
    fn cuts(&mut self, node: usize, candidate: usize) -> Cuts<'_, H> {
        let (buckets, least) = (&self.candidates[candidate], self.least_rows() as f32);
        let is_rising = direction(&self.forest.constraints, buckets.column);
        let Node { is_ordered, slots, .. } = self.nodes[node];
        // A cut that makes steps gives its sides no slopes of their own.
        let slope = if is_ordered || is_rising.is_some() { NO_SLOPE } else { self.prior[1] };
        let (sums, prior) = (&self.histograms.all()[candidate], [self.prior[0], slope]);
        Cuts { sums, buckets, n_slots: slots.count, prior, least, is_rising }
    }

    /// Gives the node its children. `last` is the candidate's last bucket that goes left.
    #[inline(always)]
    fn split(&mut self, node: usize, candidate: usize, last: usize) {
        let (features, cuts) = (&self.problem.data.features, self.cuts(node, candidate));
        let (buckets, mut lines) = (cuts.buckets, cuts.lines(last));
        let test = match features[buckets.column as usize] {
            Feature::Categorical { n_levels, .. } => buckets.level_test(last, n_levels),
            Feature::Numeric(_) => buckets.cut_test(last),
        };
        let is_missing_first = usize::from(buckets.of_bin[usize::from(MISSING_BIN)]) <= last;
        if test.goes_left(MISSING_BIN) == is_missing_first {
            lines.reverse();
        }
        let (rule, is_constrained) =
            (Rule { column: buckets.column, test }, cuts.is_rising.is_some());
        (self.nodes[node].split, self.nodes[node].lines) = (Some((rule, self.nodes.len())), lines);
        for _ in 0..2 {
            let own = &self.nodes[node];
            let (depth, is_ordered) = (own.depth + 1, own.is_ordered || is_constrained);
            let rows = own.rows.clone();
            self.nodes.push(Node { rows, depth, parent: node, is_ordered, split: None, ..*own });
        }
    }
}

#[cfg(test)]
mod tests;
