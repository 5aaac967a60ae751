//! A squared-exponential kernel with a length for each column, learned from small batches of rows.
//!
//! Each step of Adam climbs the marginal likelihood of one batch (Chen and others, 2020), so the
//! cost does not grow with the table.

use std::f64::consts::TAU;

use libm::{exp, log};

use super::cholesky::Cholesky;
use super::{Axis, Basis, N_WAVES};
use crate::data::{Numeric, Table};
use crate::math::{Random, normal, wide};

const BATCH: usize = 64;
const N_STEPS: usize = 100;
/// That of the first step. It falls to zero.
const STEP_SIZE: f64 = 0.4;
/// The mean and the standard deviation of the normal prior on the log of a length over √columns,
/// and on the log of the noise's ratio.
const LENGTH_PRIOR: [f64; 2] = [0.5, 1.5];
const RATIO_PRIOR: [f64; 2] = [-4.0, 4.0];
const LEAST_LOG_RATIO: f64 = -22.0;
/// A kernel for distances has a length of at most this many standard deviations over the fourth
/// root of the rows, and this noise. Both were chosen on held-out regions of real tables.
const LONGEST: f64 = 2.0;
const RATIO_FOR_DISTANCES: f64 = 0.01;

#[derive(Clone)]
pub struct Kernel {
    pub basis: Basis,
    /// By wave, its share of the function's variance.
    pub shares: [f64; N_WAVES],
    /// The variance of the noise over that of the function.
    pub noise_ratio: f64,
    /// Σ 1/length² is one over the square of this.
    length: f64,
}

impl Kernel {
    /// Each of the `columns` is a position and its number of levels, which is zero for a number.
    /// The `targets` have a column for each output, and a mean of zero.
    #[inline(always)]
    pub fn learn(table: Table<'_>, columns: &[(u32, usize)], targets: Table<'_>) -> Self {
        let random = &mut Random::stream(0, 0);
        let mut axes: Vec<Axis> = columns.iter().map(|&of| unit_axis(table, of)).collect();
        let centre = LENGTH_PRIOR[0] + 0.5 * log(axes.len() as f64);
        let mut priors = vec![[centre, LENGTH_PRIOR[1]]; axes.len()];
        priors.push(RATIO_PRIOR);
        let mut logs: Vec<f64> = priors.iter().map(|of| of[0] - 0.5 * LENGTH_PRIOR[0]).collect();
        let (mut moments, mut rows) =
            (vec![[0.0; 2]; logs.len()], Vec::from_iter(0..table.nrows()));
        let size = BATCH.min(rows.len());
        for step in 0..N_STEPS {
            (0..size).for_each(|i| rows.swap(i, i + random.below(table.nrows() - i)));
            let gradient = Batch::new(table, &axes, &rows[..size]).gradient(targets, &logs);
            let length = STEP_SIZE * (1.0 - step as f64 / N_STEPS as f64);
            for (i, [mean, square]) in moments.iter_mut().enumerate() {
                let pull = (priors[i][0] - logs[i]) / (priors[i][1] * priors[i][1]);
                let slope = gradient[i] + pull * size as f64 / rows.len() as f64;
                // Both means start as plain ones, in place of Adam's correction for bias.
                let share = 1.0 / (step + 1) as f64;
                *mean += (slope - *mean) * share.max(0.3);
                *square += (slope * slope - *square) * share.max(0.1);
                logs[i] = (logs[i] + length * *mean / (square.sqrt() + 1e-9)).max(LEAST_LOG_RATIO);
            }
        }
        // Rounded, so that the units of the table cannot change a model.
        let rounded = |log: f64| exp((log * 64.0).round() / 64.0);
        let lengths = Vec::from_iter(logs[..axes.len()].iter().map(|&of| rounded(of).max(1e-3)));
        let shares = draw_frequencies(&mut axes, &lengths);
        let length = lengths.iter().map(|of| 1.0 / (of * of)).sum::<f64>().sqrt().recip();
        Self { basis: Basis { axes }, shares, noise_ratio: rounded(logs[columns.len()]), length }
    }

    /// Trees assume less smoothness than a likely kernel does, and so err in narrower gaps. This
    /// one resolves the gaps that `n_rows` can show, and keeps the ratios of the lengths.
    pub(super) fn shortened_for(self, n_rows: usize) -> Self {
        let factor = (LONGEST / (n_rows as f64).sqrt().sqrt() / self.length).min(1.0);
        Self { noise_ratio: RATIO_FOR_DISTANCES, ..self.stretched(factor) }
    }

    /// With every length times this `factor`.
    pub(super) fn stretched(mut self, factor: f64) -> Self {
        let frequencies =
            self.basis.axes.iter_mut().flat_map(|of| of.frequencies.as_flattened_mut());
        frequencies.for_each(|frequency| *frequency /= factor as f32);
        Self { length: self.length * factor, ..self }
    }

    /// The prior precision of a feature's weight, in units of the noise's.
    pub(super) fn ridge(&self, feature: usize) -> f64 {
        self.noise_ratio / self.shares[feature % N_WAVES]
    }
}

fn unit_axis(table: Table<'_>, (column, n_levels): (u32, usize)) -> Axis {
    // Winsorised, or one wild value would hide every distance.
    let scale = || Numeric::of(&table.column(column as usize).to_vec(), 2, true).scale;
    let scale = (n_levels == 0).then(scale);
    Axis { column, scale, frequencies: vec![[0.0; N_WAVES]; n_levels.max(1)] }
}

/// Returns the waves' shares. The kernel's spectrum is normal, and the numbers take evenly spaced
/// quantiles of a wider one. Without such importance sampling the basis would lack the short waves
/// of the tails, and be too sure between close rows.
fn draw_frequencies(axes: &mut [Axis], lengths: &[f64]) -> [f64; N_WAVES] {
    let (random, mut logs) = (&mut Random::stream(0, 1), [0.0; N_WAVES]);
    let widening = 1.0 + 2.0 / axes.len() as f64;
    let mut scores: [f64; N_WAVES] =
        std::array::from_fn(|i| normal::quantile((i as f64 + 0.5) / N_WAVES as f64));
    for (axis, length) in axes.iter_mut().zip(lengths) {
        let width = if axis.scale.is_some() { widening } else { 1.0 };
        for own in &mut axis.frequencies {
            (1..N_WAVES).for_each(|last| scores.swap(last, random.below(last + 1)));
            *own = scores.map(|score| (width * score / (TAU * length)) as f32);
            logs.iter_mut()
                .zip(scores)
                .for_each(|(log, z)| *log -= 0.5 * (width * width - 1.0) * z * z);
        }
    }
    let weights = logs.map(exp);
    weights.map(|weight| weight / wide::sum(&weights))
}

type Square = Vec<[f64; BATCH]>;

struct Batch<'a> {
    rows: &'a [usize],
    /// By axis, the squared distance between each two rows.
    squares: Vec<Square>,
}

impl<'a> Batch<'a> {
    #[inline(always)]
    fn new(table: Table<'_>, axes: &[Axis], rows: &'a [usize]) -> Self {
        let mut squares = vec![vec![[0.0; BATCH]; rows.len()]; axes.len()];
        for (axis, square) in axes.iter().zip(&mut squares) {
            let (mut indices, mut factors) = ([0; BATCH], [0.0; BATCH]);
            for (i, &row) in rows.iter().enumerate() {
                (indices[i], factors[i]) = axis.place(table[[row, axis.column as usize]]);
            }
            for (i, own) in square.iter_mut().enumerate() {
                let (index, a) = (indices[i], factors[i]);
                for j in 0..BATCH {
                    let b = factors[j];
                    own[j] = if indices[j] == index { (a - b) * (a - b) } else { a * a + b * b };
                }
            }
        }
        Self { rows, squares }
    }

    /// Of the log-likelihood in the logs of the lengths and of the noise's ratio, with the
    /// function's variance profiled out (Rasmussen and Williams, 2006, equation 5.9).
    #[inline(always)]
    fn gradient(&self, targets: Table<'_>, logs: &[f64]) -> Vec<f64> {
        let (size, ratio) = (self.rows.len(), exp(logs[self.squares.len()]));
        let precisions: Vec<f64> = logs.iter().map(|log| exp(-2.0 * log)).collect();
        let mut kernel = vec![[0.0; BATCH]; size];
        for (i, own) in kernel.iter_mut().enumerate() {
            for (square, precision) in self.squares.iter().zip(&precisions) {
                own.iter_mut().zip(&square[i]).for_each(|(sum, of)| *sum += precision * of);
            }
            for value in own {
                *value = wide::exp(-0.5 * *value);
            }
        }
        let entries = kernel.iter().flat_map(|own| &own[..size]).copied().collect();
        let mut weights = self.weights(&Cholesky::new(entries, size, |_| ratio), targets);
        let trace: f64 = (0..size).map(|i| weights[i][i]).sum();
        let weights = weights.as_flattened_mut();
        weights.iter_mut().zip(kernel.as_flattened()).for_each(|(of, entry)| *of *= entry);
        let mut gradient = Vec::new();
        for (square, precision) in self.squares.iter().zip(precisions) {
            gradient.push(precision * wide::dot(weights, square.as_flattened()));
        }
        gradient.push(ratio * trace);
        gradient
    }

    /// ½ (ααᵀ/variance − K⁻¹), where α = K⁻¹y.
    #[inline(always)]
    fn weights(&self, factor: &Cholesky, targets: Table<'_>) -> Square {
        let size = self.rows.len();
        let mut inverse = vec![[0.0; BATCH]; size];
        (0..size).for_each(|i| inverse[i][i] = 1.0);
        factor.solve(&mut inverse);
        factor.solve_transposed(&mut inverse);
        let (mut outer, mut squares) = (vec![[0.0; BATCH]; size], 1e-100);
        for target in targets.columns() {
            let [mut y, mut alpha] = [[0.0; BATCH]; 2];
            y.iter_mut().zip(self.rows).for_each(|(y, &row)| *y = target[row]);
            alpha.iter_mut().zip(&inverse).for_each(|(alpha, row)| *alpha = wide::dot(row, &y));
            squares += wide::dot(&alpha, &y);
            for (row, factor) in outer.iter_mut().zip(alpha) {
                row.iter_mut().zip(&alpha).for_each(|(sum, alpha)| *sum += factor * alpha);
            }
        }
        let pairs = outer.as_flattened_mut().iter_mut().zip(inverse.as_flattened());
        let precision = size as f64 / squares;
        pairs.for_each(|(of, inverse)| *of = 0.5 * (*of * precision - inverse));
        outer
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};
    use ndarray::Array2;

    use super::*;

    #[test]
    fn the_gradient_is_that_of_the_profiled_likelihood() {
        let (random, rows) = (&mut Random::stream(0, 0), Vec::from_iter(0..20));
        let mut table = Array2::from_shape_simple_fn((20, 2), || random.normal());
        table.column_mut(1).map_inplace(|level| *level = random.below(3) as f64);
        let y = Array2::from_shape_simple_fn((20, 1), || random.normal());
        let axes = [(0, 0), (1, 3)].map(|column| unit_axis(table.view(), column));
        let likelihood = |logs: [f64; 3]| {
            let kernel = DMatrix::from_fn(20, 20, |i, j| {
                let gap = (table[[i, 0]] - table[[j, 0]]) / axes[0].scale.unwrap().deviation;
                let levels = 2.0 * f64::from(table[[i, 1]] != table[[j, 1]]);
                let square = gap * gap * exp(-2.0 * logs[0]) + levels * exp(-2.0 * logs[1]);
                exp(-0.5 * square) + f64::from(i == j) * exp(logs[2])
            });
            let (factor, y) = (kernel.cholesky().unwrap(), DVector::from_vec(y.column(0).to_vec()));
            -10.0 * log(y.dot(&factor.solve(&y))) - 0.5 * log(factor.determinant())
        };
        let logs = [-0.3, 0.4, -1.0];
        let found = Batch::new(table.view(), &axes, &rows).gradient(y.view(), &logs);
        for (i, slope) in found.into_iter().enumerate() {
            let at = |step: f64| std::array::from_fn(|j| logs[j] + step * f64::from(i == j));
            assert!((slope - (likelihood(at(1e-5)) - likelihood(at(-1e-5))) / 2e-5).abs() < 1e-6);
        }
    }
}
