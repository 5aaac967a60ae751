//! Evaluates trees on a few rows at once, one row per vector lane.
//!
//! A tree is a linear combination of *basis* functions: a leaf's weight times one of its terms.
//! Every lane does the same arithmetic in the same order, so a row's answer does not depend on
//! the rows beside it or on the width of the tile.

use super::ensemble::{Decision, Ensemble, Fork, Run};
use crate::data::{Feature, MISSING_BIN, Table};
use crate::tree::Test;

/// Rows in a full tile: enough independent sums to keep the vector units busy.
pub const WIDE: usize = 32;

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
    pub regressors: [f64; R],
    pub regressor_slopes: [f64; R],
    ranks: [f64; R],
    rank_slopes: [f64; R],
}

#[derive(Clone)]
pub struct Tile<const R: usize> {
    pub columns: Vec<Cells<R>>,
}

impl<const R: usize> Tile<R> {
    pub fn new(n_columns: usize) -> Self {
        let zeros = [0.0; R];
        let cells = Cells {
            bins: zeros,
            regressors: zeros,
            regressor_slopes: zeros,
            ranks: zeros,
            rank_slopes: zeros,
        };
        Self { columns: vec![cells; n_columns] }
    }

    /// Reads up to `R` rows of the columns that `ensemble` uses.
    pub fn load(
        &mut self,
        ensemble: &Ensemble,
        features: &[Feature],
        table: Table<'_>,
        rows: impl Iterator<Item = usize> + Clone,
        clip: bool,
    ) {
        for column in ensemble.inputs() {
            let cells = &mut self.columns[column];
            for (lane, row) in rows.clone().enumerate() {
                let value = table[[row, column]];
                cells.bins[lane] = features[column].bin(value).into();
                let Some(numeric) = features[column].numeric() else { continue };
                let held =
                    if clip { value.clamp(numeric.range[0], numeric.range[1]) } else { value };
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
            Decision::Hard(Test::Cut { cut, missing_left }) => {
                let (cut, also) =
                    (f64::from(*cut), f64::from(if *missing_left { MISSING_BIN } else { 0 }));
                lanes(|i| indicator((cells.bins[i] <= cut) | (cells.bins[i] == also)))
            }
            Decision::Hard(test) => lanes(|i| indicator(test.goes_left(cells.bins[i] as u8))),
        }
    }

    /// The derivative of [`Self::left_shares`] with respect to the fork's column.
    #[inline(always)]
    pub fn left_share_slopes(&self, fork: &Fork) -> [f64; R] {
        let cells = &self.columns[fork.column as usize];
        match fork.decision {
            Decision::Soft(gate) => {
                lanes(|i| gate.left_share_slope(cells.ranks[i]) * cells.rank_slopes[i])
            }
            Decision::Hard(_) => [0.0; R],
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
        for &column in run.columns {
            let regressors = self.columns[column as usize].regressors;
            let (term, rest) = products.split_at_mut(weights.len());
            for (product, weight) in term.iter_mut().zip(&*weights) {
                *product = lanes(|i| weight[i] * regressors[i]);
            }
            products = rest;
        }
        basis
    }

    /// Sets `sums` to those of the given runs.
    #[inline(always)]
    pub fn evaluate(
        &self,
        ensemble: &Ensemble,
        runs: impl Iterator<Item = usize>,
        sums: &mut Sums<R>,
    ) {
        sums.reset(ensemble);
        for index in runs {
            let run = ensemble.run(index);
            self.basis(&run, &mut sums.basis);
            sums.add(&run);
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

/// Sums over trees for the rows of a tile, by draw and then by output.
#[derive(Default)]
pub struct Sums<const R: usize> {
    pub values: Vec<[f64; R]>,
    pub basis: Vec<[f64; R]>,
    n_outputs: usize,
}

impl<const R: usize> Sums<R> {
    #[inline(always)]
    pub fn reset(&mut self, ensemble: &Ensemble) {
        self.n_outputs = ensemble.n_outputs;
        self.values.clear();
        self.values.resize(ensemble.n_draws * ensemble.n_outputs, [0.0; R]);
    }

    /// Adds each draw of `run`, combining the functions now in `basis`.
    #[inline(always)]
    pub fn add(&mut self, run: &Run<'_>) {
        let (basis, mut coefficients) = (&self.basis[..run.width()], run.coefficients);
        let mut index = run.first_draw * self.n_outputs + run.output;
        while let Some((draw, later)) = coefficients.split_at_checked(basis.len()) {
            let mut tree = [0.0; R];
            for (coefficient, function) in draw.iter().zip(basis) {
                tree = lanes(|i| tree[i] + coefficient * function[i]);
            }
            let sum = &mut self.values[index];
            *sum = lanes(|i| sum[i] + tree[i]);
            (coefficients, index) = (later, index + self.n_outputs);
        }
    }

    /// Copies out one row.
    #[inline(always)]
    pub fn row(&self, lane: usize, row: &mut Vec<f64>) {
        row.clear();
        row.extend(self.values.iter().map(|values| values[lane]));
    }
}
