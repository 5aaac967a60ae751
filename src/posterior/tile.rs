//! Evaluates trees on a few rows at once, one row per vector lane.
//!
//! A tree is a linear combination of *basis* functions: a leaf's weight times one of its terms.
//! Every lane does the same arithmetic in the same order, so a row's answer does not depend on
//! the rows beside it or on the width of the tile.

use super::Rows;
use super::ensemble::{Decision, Ensemble, Fork, Run, Term};
use crate::data::{Extrapolation, Feature};

/// Rows in a full tile: enough independent sums to keep the vector units busy.
pub const WIDE: usize = 32;
const MOST_WEIGHED_LEAVES: usize = 12;

/// `std::array::from_fn`, but certain to be inlined into the vectorised caller.
#[inline(always)]
pub fn lanes<const R: usize>(value: impl Fn(usize) -> f64) -> [f64; R] {
    let mut lanes = [0.0; R];
    for (lane, slot) in lanes.iter_mut().enumerate() {
        *slot = value(lane);
    }
    lanes
}

/// One column of a tile. The slopes are derivatives with respect to the raw value.
#[derive(Clone)]
pub struct Cells<const R: usize> {
    bins: [f64; R],
    effects: [u32; R],
    pub regressors: [f64; R],
    pub regressor_slopes: [f64; R],
    ranks: [f64; R],
    rank_slopes: [f64; R],
}

#[derive(Clone)]
pub struct Tile<const R: usize> {
    pub columns: Vec<Cells<R>>,
    is_bounded: bool,
}

impl<const R: usize> Tile<R> {
    pub fn new(n_columns: usize) -> Self {
        let zeros = [0.0; R];
        let cells = Cells {
            bins: zeros,
            effects: [0; R],
            regressors: zeros,
            regressor_slopes: zeros,
            ranks: zeros,
            rank_slopes: zeros,
        };
        Self { columns: vec![cells; n_columns], is_bounded: false }
    }

    /// Reads up to `R` rows of the columns that `ensemble` uses.
    pub fn load(
        &mut self,
        ensemble: &Ensemble,
        features: &[Feature],
        Rows { table, extrapolation, .. }: Rows<'_>,
        rows: impl Iterator<Item = usize> + Clone,
    ) {
        self.is_bounded = extrapolation == Extrapolation::Bounded;
        for column in ensemble.inputs() {
            let cells = &mut self.columns[column];
            for (lane, row) in rows.clone().enumerate() {
                let value = table[[row, column]];
                cells.bins[lane] = features[column].bin(value).into();
                cells.effects[lane] = features[column].effect(value);
                let Some(numeric) = features[column].numeric() else { continue };
                let [low, high] = numeric.limits(extrapolation);
                let held = value.clamp(low, high);
                cells.regressors[lane] = numeric.regressor(held);
                cells.regressor_slopes[lane] =
                    if held == value { 1.0 / numeric.scale.deviation } else { 0.0 };
                let [rank, slope] = numeric.ranks.rank_and_slope(numeric.routed(value));
                (cells.ranks[lane], cells.rank_slopes[lane]) =
                    (rank, if value.is_nan() { 0.0 } else { slope });
            }
        }
    }

    /// The share of each row that goes left.
    #[inline(always)]
    pub fn left_shares(&self, fork: &Fork) -> [f64; R] {
        let cells = &self.columns[fork.column as usize];
        let indicator = |holds: bool| if holds { 1.0 } else { 0.0 };
        match &fork.decision {
            Decision::Soft(gate) => lanes(|i| gate.left_share(cells.ranks[i])),
            // `Test::goes_left` on floats, which vectorises where bytes would not.
            Decision::Cut { cut, also } => {
                let (cut, also) = (f64::from(*cut), f64::from(*also));
                lanes(|i| indicator((cells.bins[i] <= cut) | (cells.bins[i] == also)))
            }
            Decision::Other(test) => lanes(|i| indicator(test.goes_left(cells.bins[i] as u8))),
        }
    }

    /// The derivative of [`Self::left_shares`] with respect to the fork's column.
    #[inline(always)]
    pub fn left_share_slopes(&self, fork: &Fork) -> [f64; R] {
        let cells = &self.columns[fork.column as usize];
        match &fork.decision {
            Decision::Soft(gate) => {
                lanes(|i| gate.left_share_slope(cells.ranks[i]) * cells.rank_slopes[i])
            }
            _ => [0.0; R],
        }
    }

    /// What the slope on the run's column number `index` multiplies in one leaf.
    #[inline(always)]
    pub fn regressors(&self, run: &Run<'_>, index: usize, leaf: usize) -> [f64; R] {
        let values = &self.columns[run.columns[index] as usize].regressors;
        match run.bounds(index, leaf).filter(|_| self.is_bounded) {
            Some([low, high]) => lanes(|i| {
                let raised = if values[i] > low { values[i] } else { low };
                if raised < high { raised } else { high }
            }),
            None => *values,
        }
    }

    #[inline(always)]
    pub fn term(&self, term: &Term) -> [f64; R] {
        match (term.column.map(|column| &self.columns[column as usize]), &*term.values) {
            (None, values) => [values[0]; R],
            (Some(cells), &[slope]) => lanes(|i| slope * cells.regressors[i]),
            (Some(cells), intercepts) => lanes(|i| intercepts[cells.effects[i] as usize]),
        }
    }

    /// The run's basis functions, in the order of its coefficients.
    #[inline(always)]
    pub fn basis<'b>(&self, run: &Run<'_>, space: &'b mut Vec<[f64; R]>) -> &'b mut [[f64; R]] {
        let basis = at_least(space, run.width());
        let (weights, mut products) = basis.split_at_mut(run.n_leaves());
        weights[0] = [1.0; R];
        for fork in run.forks {
            let (parent, shares) = (weights[usize::from(fork.left)], self.left_shares(fork));
            let left: [f64; R] = lanes(|i| parent[i] * shares[i]);
            weights[usize::from(fork.left)] = left;
            weights[usize::from(fork.right)] = lanes(|i| parent[i] - left[i]);
        }
        for index in 0..run.columns.len() {
            let (term, rest) = products.split_at_mut(weights.len());
            for (leaf, (product, weight)) in term.iter_mut().zip(&*weights).enumerate() {
                let regressors = self.regressors(run, index, leaf);
                *product = lanes(|i| weight[i] * regressors[i]);
            }
            products = rest;
        }
        basis
    }

    /// A lone row needs only its own leaf of a hard tree: the others would add exact zeros.
    #[inline(always)]
    fn only_leaf(&self, run: &Run<'_>) -> Option<usize> {
        if R > 1 {
            return None;
        }
        let mut leaf = 0;
        for fork in run.forks {
            if matches!(fork.decision, Decision::Soft(_)) {
                return None;
            }
            let moves = (leaf == fork.left) & (self.left_shares(fork)[0] == 0.0);
            leaf = std::hint::select_unpredictable(moves, fork.right, leaf);
        }
        Some(leaf.into())
    }

    #[inline(always)]
    fn leaf_value(&self, run: &Run<'_>, leaf: usize, set: &[f64]) -> [f64; R] {
        let mut value = [set[leaf]; R];
        for index in 0..run.columns.len() {
            let (slope, x) =
                (set[(index + 1) * run.n_leaves() + leaf], self.regressors(run, index, leaf));
            value = lanes(|i| value[i] + slope * x[i]);
        }
        value
    }

    /// Each row's leaf, for a hard tree so large that walking to it beats weighing all the others.
    #[inline(always)]
    fn own_leaves(&self, run: &Run<'_>) -> Option<[u8; R]> {
        let is_soft = |fork: &Fork| matches!(fork.decision, Decision::Soft(_));
        if run.n_leaves() <= MOST_WEIGHED_LEAVES || run.forks.iter().any(is_soft) {
            return None;
        }
        let mut leaves = [0; R];
        for (lane, leaf) in leaves.iter_mut().enumerate() {
            let mut index = 0;
            *leaf = loop {
                let fork = &run.forks[index];
                let bin = self.columns[fork.column as usize].bins[lane] as u8;
                let is_left = match &fork.decision {
                    Decision::Cut { cut, also } => (bin <= *cut) | (bin == *also),
                    Decision::Other(test) => test.goes_left(bin),
                    Decision::Soft(_) => true,
                };
                let (first, end, step) = if is_left {
                    (fork.left, fork.right, 1)
                } else {
                    (fork.right, fork.end, fork.right - fork.left)
                };
                if end - first == 1 {
                    break first;
                }
                index += usize::from(step);
            };
        }
        Some(leaves)
    }

    #[inline(always)]
    fn own_value(&self, run: &Run<'_>, lane: usize, leaf: usize, set: &[f64]) -> f64 {
        let mut value = set[leaf];
        for (index, &column) in run.columns.iter().enumerate() {
            let x = self.columns[column as usize].regressors[lane];
            let held = run
                .bounds(index, leaf)
                .filter(|_| self.is_bounded)
                .map_or(x, |[low, high]| x.max(low).min(high));
            value += set[(index + 1) * run.n_leaves() + leaf] * held;
        }
        value
    }

    /// Sets `sums` to those of everything, or of all that depends on one `column`.
    #[inline(always)]
    pub fn evaluate(&self, ensemble: &Ensemble, column: Option<usize>, sums: &mut Sums<R>) {
        sums.reset(ensemble);
        let (runs, terms) = match column {
            Some(column) => {
                (Some(&ensemble.runs_by_column[column]), Some(&ensemble.terms_by_column[column]))
            }
            None => (None, None),
        };
        for index in 0..runs.map_or(ensemble.n_runs(), Vec::len) {
            let run = ensemble.run(runs.map_or(index, |runs| runs[index]));
            if let Some(leaf) = self.only_leaf(&run) {
                sums.add_each_set(
                    &run,
                    #[inline(always)]
                    |set, _| self.leaf_value(&run, leaf, set),
                );
            } else if let Some(leaves) = self.own_leaves(&run) {
                sums.add_each_set(
                    &run,
                    #[inline(always)]
                    |set, _| lanes(|i| self.own_value(&run, i, leaves[i].into(), set)),
                );
            } else {
                self.basis(&run, &mut sums.basis);
                sums.add(&run);
            }
        }
        for index in 0..terms.map_or(ensemble.terms.len(), Vec::len) {
            let term = &ensemble.terms[terms.map_or(index, |terms| terms[index])];
            sums.add_term(term, self.term(term));
        }
    }
}

#[inline(always)]
pub fn at_least<const R: usize>(space: &mut Vec<[f64; R]>, length: usize) -> &mut [[f64; R]] {
    if space.len() < length {
        space.resize(length, [0.0; R]);
    }
    &mut space[..length]
}

/// Sums over trees for the rows of a tile, by draw and then by sum.
#[derive(Default)]
pub struct Sums<const R: usize> {
    pub values: Vec<[f64; R]>,
    pub basis: Vec<[f64; R]>,
    n_sums: usize,
}

impl<const R: usize> Sums<R> {
    #[inline(always)]
    pub fn reset(&mut self, ensemble: &Ensemble) {
        self.n_sums = ensemble.n_sums;
        self.values.clear();
        self.values.resize(ensemble.n_draws * ensemble.n_sums, [0.0; R]);
    }

    /// Adds each draw of `run`, combining the functions now in `basis`.
    #[inline(always)]
    pub fn add(&mut self, run: &Run<'_>) {
        self.add_each_set(
            run,
            #[inline(always)]
            |set, basis| {
                let mut tree = [0.0; R];
                for (coefficient, function) in set.iter().zip(basis) {
                    tree = lanes(|i| tree[i] + coefficient * function[i]);
                }
                tree
            },
        );
    }

    /// `value` is the tree's, given a set of coefficients and `basis`.
    #[inline(always)]
    fn add_each_set(&mut self, run: &Run<'_>, value: impl Fn(&[f64], &[[f64; R]]) -> [f64; R]) {
        let mut coefficients = run.coefficients;
        let mut index = run.first_draw * self.n_sums + run.sum;
        for &length in run.lengths {
            let (set, later) = coefficients.split_at(run.width());
            let tree = value(set, &self.basis);
            for _ in 0..length {
                let sum = &mut self.values[index];
                *sum = lanes(|i| sum[i] + tree[i]);
                index += self.n_sums;
            }
            coefficients = later;
        }
    }

    #[inline(always)]
    pub fn add_term(&mut self, term: &Term, values: [f64; R]) {
        for draw in term.draws.clone() {
            let sum = &mut self.values[draw * self.n_sums + term.sum];
            *sum = lanes(|i| sum[i] + values[i]);
        }
    }

    /// Copies out one row.
    #[inline(always)]
    pub fn row(&self, lane: usize, row: &mut Vec<f64>) {
        row.clear();
        row.extend(self.values.iter().map(|values| values[lane]));
    }
}
