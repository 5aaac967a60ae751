//! Factors XᵀX + V⁻¹ once for the marginal likelihood and for the draw of the coefficients.
//!
//! The factorisation is written here because most systems have a handful of unknowns, where a
//! library's set-up would cost more than the arithmetic, and its order of summation must not
//! depend on the CPU.

use super::{Moments, Shrinkage, packed};
use crate::math::Random;
use crate::settings::Regressors;
use crate::tree::ModelTree;

/// Raises the diagonal by about its own rounding error, so that collinear terms still factor
/// when τ is smaller even than that.
const ROUNDING_MARGIN: f64 = 1e-13;

/// The root-free Cholesky factor of each independent block: a leaf of a hard tree, or the whole
/// of a soft one.
#[derive(Default)]
pub struct Solver {
    /// The `[leaf, term]` of each unknown.
    unknowns: Vec<[usize; 2]>,
    block_sizes: Vec<usize>,
    /// For each unknown, its row of the block's upper triangle and then its right-hand side.
    /// After elimination a row starts with the reciprocal of its pivot.
    rows: Vec<f64>,
    solution: Vec<f64>,
}

impl Solver {
    /// Returns the log marginal likelihood, without the terms that are the same for every tree.
    #[inline(always)]
    pub fn factor(
        &mut self,
        member: &ModelTree,
        regressors: &Regressors,
        moments: &Moments,
        prior: &Shrinkage,
    ) -> f64 {
        self.unknowns.clear();
        regressors.for_each_coefficient(member, |leaf, term| self.unknowns.push([leaf, term]));
        self.block_sizes.clear();
        self.rows.clear();
        let (mut determinant_ratio, mut log_determinant_ratio, mut explained) = (1.0, 0.0, 0.0);
        for block in self.unknowns.chunk_by(|a, b| moments.overlapping || a[0] == b[0]) {
            self.block_sizes.push(block.len());
            let start = self.rows.len();
            for (i, &[leaf, term]) in block.iter().enumerate() {
                let entry = |&[other_leaf, other_term]: &[usize; 2]| {
                    moments.gram([leaf, other_leaf])[packed(term, other_term)]
                };
                let diagonal = self.rows.len();
                self.rows.extend(block[i..].iter().map(entry));
                self.rows[diagonal] *= 1.0 + ROUNDING_MARGIN;
                self.rows.push(moments.cross()[leaf * moments.n_terms + term]);
            }
            let mut rest = &mut self.rows[start..];
            for (i, &[_, term]) in block.iter().enumerate() {
                let (row, below) = rest.split_at_mut(block.len() - i + 1);
                let precision = prior.precisions[term.min(1)];
                // XᵀX is positive semi-definite, so only rounding can make this negative.
                row[0] = 1.0 / (row[0].max(0.0) + precision);
                eliminate(row, below);
                explained += row[row.len() - 1] * row[row.len() - 1] * row[0];
                // A running product needs one logarithm per tree, short of underflow.
                determinant_ratio *= precision * row[0];
                if determinant_ratio < 1e-200 {
                    log_determinant_ratio +=
                        libm::log(std::mem::replace(&mut determinant_ratio, 1.0));
                }
                rest = below;
            }
        }
        0.5 * (log_determinant_ratio + libm::log(determinant_ratio) + explained / prior.variance)
    }

    /// Draws the coefficients of the tree that was last factored, by back-substitution.
    #[inline(always)]
    pub fn draw(&mut self, member: &mut ModelTree, variance: f64, random: &mut Random) {
        self.solution.resize(self.unknowns.len(), 0.0);
        random.fill_normal(&mut self.solution);
        let (mut rows, mut unknown) = (self.rows.as_slice(), self.unknowns.len());
        for &size in self.block_sizes.iter().rev() {
            for later in 0..size {
                let (above, row) = rows.split_at(rows.len() - later - 2);
                unknown -= 1;
                let known: f64 = row[1..=later]
                    .iter()
                    .zip(&self.solution[unknown + 1..])
                    .map(|(a, b)| a * b)
                    .sum();
                let noise = (variance * row[0]).sqrt() * self.solution[unknown];
                self.solution[unknown] = (row[later + 1] - known) * row[0] + noise;
                rows = above;
            }
        }
        let (n_leaves, width) = (member.tree.n_leaves(), member.width());
        member.coefficients.clear();
        member.coefficients.resize(width, 0.0);
        for (&[leaf, term], &value) in self.unknowns.iter().zip(&self.solution) {
            member.coefficients[term * n_leaves + leaf] = value as f32;
        }
    }
}

/// Subtracts multiples of the pivot's row from the rows below it.
#[inline(always)]
fn eliminate(pivot_row: &[f64], mut below: &mut [f64]) {
    for start in 1..pivot_row.len() - 1 {
        let source = &pivot_row[start..];
        let (row, rest) = below.split_at_mut(source.len());
        let multiple = source[0] * pivot_row[0];
        row.iter_mut().zip(source).for_each(|(entry, source)| *entry -= multiple * source);
        below = rest;
    }
}
