//! Adds up trees over the rows of a tile, in double precision.
//!
//! A hard tree needs only each row's own leaf. The others would add exact zeros, so every way of
//! evaluating it here gives the same bits.

use super::ensemble::{Ensemble, Run, Term};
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

/// Sets the rows of `leaf`. Those of other leaves stay as they were.
#[inline(always)]
fn fill_leaf<const R: usize>(
    tree: &mut [f64; R],
    (leaves, leaf): (&[u8; R], u8),
    intercept: f64,
    slopes: &[Slope<'_, R>],
) {
    for i in 0..R {
        let mut value = intercept;
        for slope in slopes {
            value += slope.value * held(slope.regressors[i], slope.bounds);
        }
        tree[i] = std::hint::select_unpredictable(leaves[i] == leaf, value, tree[i]);
    }
}

impl<const R: usize> Tile<R> {
    #[inline(always)]
    fn leaves(&self, run: &Run<'_>) -> [u8; R] {
        let mut leaves = [0; R];
        for fork in run.forks {
            let (marks, left, step) = (self.goes_right(fork), fork.left, fork.right - fork.left);
            for i in 0..R {
                leaves[i] += if leaves[i] == left { marks[i] & step } else { 0 };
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
    fn hard_tree(&self, run: &Run<'_>, set: &[f64], leaves: &[u8; R], tree: &mut [f64; R]) {
        if R == 1 || run.n_leaves() > MOST_LEAF_PASSES {
            for (row, (value, &leaf)) in tree.iter_mut().zip(leaves).enumerate() {
                *value = set[usize::from(leaf)];
                for index in 0..run.columns.len() {
                    let slope = self.slope(run, set, index, leaf.into());
                    *value += slope.value * held(slope.regressors[row], slope.bounds);
                }
            }
            return;
        }
        let mut slopes = smallvec::SmallVec::<[_; 8]>::new();
        for (leaf, &intercept) in set[..run.n_leaves()].iter().enumerate() {
            slopes.clear();
            let all = (0..run.columns.len()).map(|index| self.slope(run, set, index, leaf));
            slopes.extend(all.filter(|slope| slope.value != 0.0));
            let rows = (leaves, leaf as u8);
            // A known number of slopes stays in registers.
            match slopes[..] {
                [] => fill_leaf(tree, rows, intercept, &[]),
                [a] => fill_leaf(tree, rows, intercept, &[a]),
                [a, b] => fill_leaf(tree, rows, intercept, &[a, b]),
                [a, b, c] => fill_leaf(tree, rows, intercept, &[a, b, c]),
                [a, b, c, d] => fill_leaf(tree, rows, intercept, &[a, b, c, d]),
                _ => {
                    let mut values = [intercept; R];
                    for slope in &slopes {
                        for i in 0..R {
                            values[i] += slope.value * held(slope.regressors[i], slope.bounds);
                        }
                    }
                    for i in 0..R {
                        tree[i] = if leaves[i] == rows.1 { values[i] } else { tree[i] };
                    }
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
                    |set, _, tree| self.hard_tree(&run, set, &leaves, tree),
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
