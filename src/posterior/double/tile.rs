//! Evaluates trees on a few rows at once, one row per vector lane.
//!
//! A tree is a linear combination of *basis* functions: a leaf's weight times one of its terms.
//! Every lane does the same arithmetic in the same order, so a row's answer does not depend on
//! the rows beside it or on the width of the tile.

use super::ensemble::{Decision, Ensemble, Fork, Run, Term};
use crate::data::{Extrapolation, Feature};
use crate::posterior::Rows;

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

/// `f64::clamp`, in a form that vectorises.
#[inline(always)]
pub fn held(value: f64, [low, high]: [f64; 2]) -> f64 {
    let raised = if value > low { value } else { low };
    if raised < high { raised } else { high }
}

/// One column of a tile. The slopes are derivatives with respect to the raw value.
#[derive(Clone)]
pub struct Cells<const R: usize> {
    pub bins: [u8; R],
    effects: [u32; R],
    pub regressors: [f64; R],
    pub regressor_slopes: [f64; R],
    ranks: [f64; R],
    rank_slopes: [f64; R],
}

#[derive(Clone)]
pub struct Tile<const R: usize> {
    pub columns: Vec<Cells<R>>,
    pub is_bounded: bool,
}

impl<const R: usize> Tile<R> {
    pub fn new(n_columns: usize) -> Self {
        let zeros = [0.0; R];
        let cells = Cells {
            bins: [0; R],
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
            let (cells, feature) = (&mut self.columns[column], &features[column]);
            let (mut values, mut n_rows) = ([0.0; R], 0);
            for (value, row) in values.iter_mut().zip(rows.clone()) {
                (*value, n_rows) = (table[[row, column]], n_rows + 1);
            }
            feature.bin_all(&values[..n_rows], &mut cells.bins[..n_rows]);
            let Some(numeric) = feature.numeric() else {
                for (effect, &value) in cells.effects.iter_mut().zip(&values[..n_rows]) {
                    *effect = feature.effect(value);
                }
                continue;
            };
            let ([low, high], unit) =
                (numeric.limits(extrapolation), 1.0 / numeric.scale.deviation);
            for (lane, &value) in values[..n_rows].iter().enumerate() {
                let held = value.clamp(low, high);
                cells.regressors[lane] = numeric.regressor(held);
                cells.regressor_slopes[lane] = if held == value { unit } else { 0.0 };
                if ensemble.has_soft_splits {
                    let [rank, slope] = numeric.ranks.rank_and_slope(numeric.routed(value));
                    (cells.ranks[lane], cells.rank_slopes[lane]) =
                        (rank, if value.is_nan() { 0.0 } else { slope });
                }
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
            &Decision::Cut { cut, also } => {
                lanes(|i| indicator((cells.bins[i] <= cut) | (cells.bins[i] == also)))
            }
            Decision::Other(test) => lanes(|i| indicator(test.goes_left(cells.bins[i]))),
        }
    }

    /// All ones for each row that a hard fork sends right.
    #[inline(always)]
    pub fn goes_right(&self, fork: &Fork) -> [u8; R] {
        let mut marks = self.columns[fork.column as usize].bins;
        match &fork.decision {
            &Decision::Cut { cut, also } => {
                for mark in &mut marks {
                    *mark = if (*mark <= cut) | (*mark == also) { 0 } else { u8::MAX };
                }
            }
            Decision::Other(test) => {
                for mark in &mut marks {
                    *mark = u8::from(test.goes_left(*mark)).wrapping_sub(1);
                }
            }
            Decision::Soft(_) => marks.fill(0),
        }
        marks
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
            Some(bounds) => lanes(|i| held(values[i], bounds)),
            None => *values,
        }
    }

    #[inline(always)]
    pub fn term(&self, term: &Term) -> [f64; R] {
        let (values, factors) = (self.values_of(term), self.factors_of(term));
        lanes(|i| values[i] * factors[i])
    }

    /// What the levels' slopes multiply. It is one for any other term.
    #[inline(always)]
    pub fn factors_of(&self, term: &Term) -> [f64; R] {
        term.times.map_or([1.0; R], |column| self.columns[column as usize].regressors)
    }

    #[inline(always)]
    pub fn values_of(&self, term: &Term) -> [f64; R] {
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
}

#[inline(always)]
pub fn at_least<const R: usize>(space: &mut Vec<[f64; R]>, length: usize) -> &mut [[f64; R]] {
    if space.len() < length {
        space.resize(length, [0.0; R]);
    }
    &mut space[..length]
}
