//! Factors XᵀX + V⁻¹ once for the marginal likelihood and for the draw of the coefficients.
//!
//! The factorisation is written here because its order of summation must not depend on the CPU.

use super::moments::Moments;
use crate::kernels::Isa;
use crate::leaf::Shrinkage;
use crate::math::Random;
use crate::settings::Regressors;
use crate::tree::ModelTree;

/// Rows of a system are padded to whole chunks of this many entries.
const CHUNK: usize = 8;

/// The root-free Cholesky factor of a soft tree's system.
#[derive(Default)]
pub struct Solver {
    /// The `[leaf, term]` of each unknown.
    unknowns: Vec<[usize; 2]>,
    /// For each unknown, its row of the system and then its right-hand side. Entries left of the
    /// diagonal mean nothing.
    rows: Vec<[f64; CHUNK]>,
    /// Of the diagonal. A small leaf's sums may be differences of large ones, and share their error.
    largest: f64,
    reciprocal_pivots: Vec<f64>,
    scratch: Vec<f64>,
    panel_multiples: Vec<[f64; CHUNK]>,
}

/// Chunks per row in a system of `size` unknowns.
#[inline(always)]
fn stride(size: usize) -> usize {
    size / CHUNK + 1
}

impl Solver {
    /// Returns the log marginal likelihood, without the terms that are the same for every tree.
    pub fn factor(
        &mut self,
        member: &ModelTree,
        regressors: &Regressors,
        moments: &Moments,
        prior: &Shrinkage,
        isa: Isa,
    ) -> f64 {
        self.assemble(member, regressors, moments);
        isa.vectorize(
            #[inline(always)]
            || self.eliminate(prior),
        )
    }

    fn assemble(&mut self, member: &ModelTree, regressors: &Regressors, moments: &Moments) {
        self.unknowns.clear();
        regressors.for_each_coefficient(member, |leaf, term| self.unknowns.push([leaf, term]));
        self.rows.clear();
        self.largest = 0.0;
        let (block, stride) = (&self.unknowns, stride(self.unknowns.len()));
        self.rows.resize(block.len() * stride, [0.0; CHUNK]);
        let (matrix, width) = (self.rows.as_flattened_mut(), stride * CHUNK);
        // The unknowns of each leaf, and the position of the first.
        let leaves = || {
            block.chunk_by(|a, b| a[0] == b[0]).scan(0, |next, unknowns| {
                Some((std::mem::replace(next, *next + unknowns.len()), unknowns))
            })
        };
        for (left, columns) in leaves() {
            for (top, rows) in leaves().take_while(|&(top, _)| top <= left) {
                moments.unpack(rows, columns, &mut matrix[top * width + left..], width);
            }
        }
        for (i, &[leaf, term]) in block.iter().enumerate() {
            self.largest = self.largest.max(matrix[i * width + i]);
            matrix[i * width + block.len()] = moments.cross()[leaf * moments.n_terms + term];
        }
    }

    #[inline(always)]
    fn eliminate(&mut self, prior: &Shrinkage) -> f64 {
        self.reciprocal_pivots.clear();
        self.scratch.resize(self.unknowns.len(), 0.0);
        let (mut determinant_ratio, mut log_determinant_ratio, mut explained) = (1.0, 0.0, 0.0);
        let (block, size) = (&mut self.rows, self.unknowns.len());
        let stride = stride(size);
        for i in 0..size {
            let panel_start = i / CHUNK * CHUNK;
            if i == panel_start && i > 0 {
                let (above, panel) = block.split_at_mut(i * stride);
                let reciprocals = &self.reciprocal_pivots;
                reduce_panel(above, reciprocals, stride, &mut self.panel_multiples, panel);
            }
            let (above, row) = block.split_at_mut(i * stride);
            let above = &above[panel_start * stride..];
            let multiples = &mut self.scratch[..i - panel_start];
            for (j, multiple) in multiples.iter_mut().enumerate() {
                *multiple = above[j * stride + i / CHUNK][i % CHUNK]
                    * self.reciprocal_pivots[panel_start + j];
            }
            for chunk in i / CHUNK..stride {
                let mut entries = row[chunk];
                for (j, multiple) in multiples.iter().enumerate() {
                    let source = &above[j * stride + chunk];
                    for lane in 0..CHUNK {
                        entries[lane] -= multiple * source[lane];
                    }
                }
                row[chunk] = entries;
            }
            let (row, precision) =
                (row.as_flattened(), prior.precisions[self.unknowns[i][1].min(1)]);
            let reciprocal = prior.reciprocal_pivot(row[i], self.largest, precision);
            self.reciprocal_pivots.push(reciprocal);
            explained += row[size] * row[size] * reciprocal;
            // A running product needs one logarithm per tree, short of underflow.
            determinant_ratio *= precision * reciprocal;
            if determinant_ratio < 1e-200 {
                log_determinant_ratio += libm::log(std::mem::replace(&mut determinant_ratio, 1.0));
            }
        }
        0.5 * (log_determinant_ratio + libm::log(determinant_ratio) + explained / prior.variance)
    }

    /// Draws the coefficients of the tree that was last factored, by back-substitution.
    pub fn draw(&mut self, member: &mut ModelTree, variance: f64, random: &mut Random) {
        let solution = &mut self.scratch;
        random.fill_normal(solution);
        let size = self.unknowns.len();
        for (i, row) in self.rows.chunks_exact(stride(size)).enumerate().rev() {
            let (row, reciprocal) = (row.as_flattened(), self.reciprocal_pivots[i]);
            let known: f64 =
                row[i + 1..size].iter().zip(&solution[i + 1..]).map(|(a, b)| a * b).sum();
            solution[i] =
                (row[size] - known) * reciprocal + (variance * reciprocal).sqrt() * solution[i];
        }
        let (n_leaves, width) = (member.tree.n_leaves(), member.width());
        member.coefficients.clear();
        member.coefficients.resize(width, 0.0);
        for (&[leaf, term], &value) in self.unknowns.iter().zip(&*solution) {
            member.coefficients[term * n_leaves + leaf] = value as f32;
        }
    }
}

/// Eliminates the finished rows `above` from the next `CHUNK` rows, which share each load.
#[inline(always)]
#[allow(clippy::needless_range_loop)] // Constant bounds unroll into registers.
fn reduce_panel(
    above: &[[f64; CHUNK]],
    reciprocal_pivots: &[f64],
    stride: usize,
    multiples: &mut Vec<[f64; CHUNK]>,
    panel: &mut [[f64; CHUNK]],
) {
    let diagonal = reciprocal_pivots.len() / CHUNK;
    multiples.resize(reciprocal_pivots.len(), [0.0; CHUNK]);
    for (j, multiples) in multiples.iter_mut().enumerate() {
        let (source, reciprocal) = (above[j * stride + diagonal], reciprocal_pivots[j]);
        for row in 0..CHUNK {
            multiples[row] = -source[row] * reciprocal;
        }
    }
    for chunk in diagonal..stride {
        let mut entries = [[0.0; CHUNK]; CHUNK];
        for row in 0..CHUNK {
            entries[row] = panel.get(row * stride + chunk).copied().unwrap_or_default();
        }
        for (j, multiples) in multiples.iter().enumerate() {
            let source = above[j * stride + chunk];
            for row in 0..CHUNK {
                for lane in 0..CHUNK {
                    entries[row][lane] = multiples[row].mul_add(source[lane], entries[row][lane]);
                }
            }
        }
        for row in 0..CHUNK {
            if let Some(target) = panel.get_mut(row * stride + chunk) {
                *target = entries[row];
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;

    /// The sizes fall on both sides of the ends of the panels.
    #[test]
    fn the_evidence_and_the_mean_are_those_of_nalgebras_cholesky() {
        let random = &mut Random::stream(0, 0);
        for size in [1, 7, 8, 9, 16, 29] {
            let rows = DMatrix::from_fn(60, size + 1, |_, _| random.normal());
            let (products, width) = (rows.tr_mul(&rows), stride(size) * CHUNK);
            let mut solver =
                Solver { unknowns: (0..size).map(|term| [0, term]).collect(), ..Solver::default() };
            solver.rows.resize(size * stride(size), [0.0; CHUNK]);
            for (i, j) in (0..size).flat_map(|i| (0..=size).map(move |j| (i, j))) {
                solver.rows.as_flattened_mut()[i * width + j] = products[(i, j)];
            }
            let found = solver.eliminate(&Shrinkage {
                variance: 2.0,
                precisions: [0.5, 3.0],
                rounding: 1e-13,
            });

            let diagonal =
                DMatrix::from_diagonal(&DVector::from_fn(size, |i, _| [0.5, 3.0][i.min(1)]));
            let cholesky = (products.view((0, 0), (size, size)) + &diagonal).cholesky().unwrap();
            let cross = products.column(size).remove_row(size);
            let (mean, ratio) =
                (cholesky.solve(&cross), diagonal.determinant() / cholesky.determinant());
            assert!((found - 0.5 * (ratio.ln() + cross.dot(&mean) / 2.0)).abs() < 1e-8);

            let mut member =
                ModelTree { columns: (1..size as u32).collect(), ..ModelTree::default() };
            solver.draw(&mut member, 0.0, random);
            assert!(
                member
                    .coefficients
                    .iter()
                    .zip(&mean)
                    .all(|(&a, b)| (f64::from(a) - b).abs() < 1e-6)
            );
        }
    }
}
