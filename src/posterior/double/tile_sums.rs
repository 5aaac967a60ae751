//! Adds up trees over the rows of a tile, in double precision.
//!
//! A hard tree needs only each row's own leaf. The others would add exact zeros, so every way of
//! evaluating it here gives the same bits.

use super::ensemble::{Decision, Ensemble, Run, Term};
use super::tile::{Tile, held, lanes};

/// Up to this many leaves, a pass over all the rows for each leaf beats a lookup for each row.
const MOST_LEAF_PASSES: usize = 16;
const UNBOUNDED: [f64; 2] = [f64::NEG_INFINITY, f64::INFINITY];

/// One of a leaf's slopes, with the regressors that it multiplies and their bounds.
#[derive(Clone, Copy)]
struct Slope<'a, const R: usize> {
    value: f64,
    regressors: &'a [f64; R],
    bounds: [f64; 2],
}

/// Adds `start` and the slopes' terms to the rows of `leaf`.
#[inline(always)]
fn add_leaf<const R: usize, const N: usize>(
    sums: &mut [f64; R],
    (leaves, leaf): (&[u64; R], u64),
    start: impl Fn(usize) -> f64,
    slopes: [Slope<'_, R>; N],
) {
    for i in 0..R {
        let mut value = start(i);
        for slope in &slopes {
            value += slope.term(i);
        }
        // By bits, since a choice becomes a masked store, which is slow on some processors.
        let mask = u64::from(leaves[i] == leaf).wrapping_neg();
        sums[i] += f64::from_bits(value.to_bits() & mask);
    }
}

impl<const R: usize> Slope<'_, R> {
    #[inline(always)]
    fn term(&self, row: usize) -> f64 {
        self.value * held(self.regressors[row], self.bounds)
    }
}

impl<const R: usize> Tile<R> {
    #[inline(always)]
    fn leaves(&self, run: &Run<'_>) -> [u8; R] {
        let mut leaves = [0; R];
        for fork in run.forks {
            let (left, step) = (fork.left, fork.right - fork.left);
            // Opaque, or the compiler takes the bytes apart and works on each alone.
            let own = std::hint::black_box(&mut leaves);
            if let Decision::Cut { cut, also } = fork.decision {
                for (leaf, &bin) in own.iter_mut().zip(&self.columns[fork.column as usize].bins) {
                    *leaf += if (*leaf == left) & (bin > cut) & (bin != also) { step } else { 0 };
                }
            } else if own.contains(&left) {
                for (leaf, mark) in own.iter_mut().zip(self.goes_right(fork)) {
                    *leaf += if *leaf == left { mark & step } else { 0 };
                }
            }
        }
        leaves
    }

    #[inline(always)]
    fn slope(&self, run: &Run<'_>, set: &[f64], index: usize, leaf: usize) -> Slope<'_, R> {
        Slope {
            value: set[(index + 1) * run.n_leaves() + leaf],
            regressors: &self.columns[run.columns[index] as usize].regressors,
            bounds: run.bounds(index, leaf).filter(|_| self.is_bounded).unwrap_or(UNBOUNDED),
        }
    }

    #[inline(always)]
    fn add_hard_tree(&self, run: &Run<'_>, set: &[f64], leaves: &[u8; R], sums: &mut [f64; R]) {
        if R == 1 || run.n_leaves() > MOST_LEAF_PASSES {
            let mut values = lanes::<R>(|i| set[usize::from(leaves[i])]);
            for (index, slopes) in set.chunks_exact(run.n_leaves()).skip(1).enumerate() {
                // Most of a large tree's slopes are zero.
                let has_slope = |row: usize| u64::from(slopes[usize::from(leaves[row])] != 0.0);
                for first in (0..R).step_by(u64::BITS as usize) {
                    let bits = 0..(R - first).min(u64::BITS as usize);
                    let mut rows = bits.fold(0, |rows, bit| rows | has_slope(first + bit) << bit);
                    while rows != 0 {
                        let row = first + rows.trailing_zeros() as usize;
                        values[row] += self.slope(run, set, index, leaves[row].into()).term(row);
                        rows &= rows - 1;
                    }
                }
            }
            add(sums, &values);
            return;
        }
        let (mut wide_leaves, mut slopes) = ([0; R], Vec::with_capacity(run.columns.len()));
        for i in 0..R {
            wide_leaves[i] = leaves[i].into();
        }
        for (leaf, &intercept) in set[..run.n_leaves()].iter().enumerate() {
            slopes.clear();
            for index in 0..run.columns.len() {
                let slope = self.slope(run, set, index, leaf);
                if slope.value != 0.0 {
                    slopes.push(slope);
                }
            }
            let (rows, start) = ((&wide_leaves, leaf as u64), |_| intercept);
            // A known number of slopes stays in registers.
            match slopes[..] {
                [] => add_leaf(sums, rows, start, []),
                [a] => add_leaf(sums, rows, start, [a]),
                [a, b] => add_leaf(sums, rows, start, [a, b]),
                [a, b, c] => add_leaf(sums, rows, start, [a, b, c]),
                [a, b, c, d] => add_leaf(sums, rows, start, [a, b, c, d]),
                [ref earlier @ .., a, b, c, d] => {
                    let mut values = [intercept; R];
                    for slope in earlier {
                        for (row, value) in values.iter_mut().enumerate() {
                            *value += slope.term(row);
                        }
                    }
                    add_leaf(sums, rows, |row| values[row], [a, b, c, d]);
                }
            }
        }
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
            // With several sets, the basis is worth working out once for all of them.
            if !ensemble.has_soft_splits && (R == 1 || run.lengths.len() == 1) {
                let leaves = self.leaves(&run);
                sums.add_each_set(
                    &run,
                    #[inline(always)]
                    |set, _, tree| {
                        *tree = [0.0; R];
                        self.add_hard_tree(&run, set, &leaves, tree);
                    },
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
fn add<const R: usize>(sums: &mut [f64; R], values: &[f64; R]) {
    for i in 0..R {
        sums[i] += values[i];
    }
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
            |set, basis, tree| {
                let mut sums = [0.0; R];
                for (coefficient, function) in set.iter().zip(basis) {
                    sums = lanes(|i| sums[i] + coefficient * function[i]);
                }
                *tree = sums;
            },
        );
    }

    /// `fill` gives the tree's values, from a set of coefficients and `basis`.
    #[inline(always)]
    fn add_each_set(&mut self, run: &Run<'_>, fill: impl Fn(&[f64], &[[f64; R]], &mut [f64; R])) {
        let (mut coefficients, mut tree) = (run.coefficients, [0.0; R]);
        let mut index = run.first_draw * self.n_sums + run.sum;
        for &length in run.lengths {
            let (set, later) = coefficients.split_at(run.width());
            fill(set, &self.basis, &mut tree);
            for _ in 0..length {
                add(&mut self.values[index], &tree);
                index += self.n_sums;
            }
            coefficients = later;
        }
    }

    #[inline(always)]
    pub fn add_term(&mut self, term: &Term, values: [f64; R]) {
        for draw in term.draws.clone() {
            add(&mut self.values[draw * self.n_sums + term.sum], &values);
        }
    }

    /// Copies out one row.
    #[inline(always)]
    pub fn row(&self, lane: usize, row: &mut Vec<f64>) {
        row.clear();
        row.extend(self.values.iter().map(|values| values[lane]));
    }
}
