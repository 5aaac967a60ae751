//! The posterior of a Gaussian process, as a ridge regression on its features.

use std::f64::consts::SQRT_2;

use super::cholesky::Cholesky;
use super::{Features, Kernel, N_FEATURES};
use crate::data::Table;
use crate::math::Random;
use crate::math::wide::dot;

pub const N_FUNCTIONS: usize = 64;
/// The rows whose features are held at a time.
const BLOCK: usize = 32;

/// By feature, the weights of some draws from the posterior, less its mean. At a row, the squares
/// of those draws add up to about the share of the prior's variance that is left there.
#[derive(Clone, Debug, PartialEq)]
pub struct Functions(pub Vec<[f32; N_FUNCTIONS]>);

impl Functions {
    #[inline(always)]
    pub fn at(&self, features: &Features) -> [f32; N_FUNCTIONS] {
        let mut values = [0.0; N_FUNCTIONS];
        for (weights, &feature) in self.0.iter().zip(features) {
            for lane in 0..N_FUNCTIONS {
                values[lane] += feature as f32 * weights[lane];
            }
        }
        values
    }

    #[inline(always)]
    pub fn variance(values: &[f32; N_FUNCTIONS]) -> f64 {
        let values = values.map(f64::from);
        dot(&values, &values)
    }
}

pub struct Regression {
    pub kernel: Kernel,
    /// Of ΦᵀΦ plus the ridge.
    factor: Cholesky,
    /// Those of the posterior mean.
    pub weights: Features,
    /// The variance of the noise.
    pub noise: f64,
}

impl Regression {
    #[inline(always)]
    pub fn new(kernel: Kernel, table: Table<'_>, y: &[f64]) -> Self {
        let mut gram = vec![0.0; N_FEATURES * N_FEATURES];
        let mut solved = [[0.0]; N_FEATURES];
        let mut rows = Vec::with_capacity(BLOCK);
        for (first, y) in (0..).step_by(BLOCK).zip(y.chunks(BLOCK)) {
            rows.clear();
            for (row, y) in (first..).zip(y) {
                let features = kernel.basis.features(|column| table[[row, column]]);
                solved.iter_mut().zip(features).for_each(|([sum], feature)| *sum += y * feature);
                rows.push(features);
            }
            add_products(&rows, &mut gram);
        }
        let factor = Cholesky::new(gram, N_FEATURES, |feature| kernel.ridge(feature));
        factor.solve(&mut solved);
        let explained = dot(solved.as_flattened(), solved.as_flattened());
        let noise = (dot(y, y) - explained).max(1e-14 * dot(y, y) + 1e-100) / y.len() as f64;
        factor.solve_transposed(&mut solved);
        Self { kernel, factor, weights: solved.map(|[weight]| weight), noise }
    }

    /// One that only measures the distance from these rows. Rows that pin down every feature would
    /// leave no variance anywhere, so the kernel is lengthened until the degrees of freedom are at
    /// most half the features.
    #[inline(always)]
    pub fn for_distances(kernel: Kernel, table: Table<'_>) -> Self {
        let (mut kernel, y) = (kernel.shortened_for(table.nrows()), vec![0.0; table.nrows()]);
        loop {
            let fit = Self::new(kernel, table, &y);
            if fit.degrees_of_freedom() <= 0.5 * N_FEATURES as f64 {
                return fit;
            }
            kernel = fit.kernel.stretched(SQRT_2);
        }
    }

    /// The trace of the hat matrix. Each weight counts by the share of its variance that is gone.
    #[inline(always)]
    fn degrees_of_freedom(&self) -> f64 {
        let mut total = N_FEATURES as f64;
        for first in (0..N_FEATURES).step_by(BLOCK) {
            let mut roots = vec![[0.0; BLOCK]; N_FEATURES];
            (0..BLOCK).for_each(|i| roots[first + i][i] = self.kernel.ridge(first + i).sqrt());
            self.factor.solve(&mut roots);
            total -= dot(roots.as_flattened(), roots.as_flattened());
        }
        total
    }

    /// The diagonal of the hat matrix, for rows that were fitted.
    #[inline(always)]
    pub fn leverages(&self, table: Table<'_>) -> Vec<f64> {
        let mut found = Vec::new();
        for index in 0..table.nrows().div_ceil(BLOCK) {
            let (mut block, mut sums) = (block(&self.kernel, table, index), [0.0; BLOCK]);
            self.factor.solve(&mut block);
            for own in &block {
                sums.iter_mut().zip(own).for_each(|(sum, x)| *sum += x * x);
            }
            found.extend(sums);
        }
        found.truncate(table.nrows());
        found
    }

    #[inline(always)]
    pub fn functions(&self) -> Functions {
        let mut draws = vec![[0.0; N_FUNCTIONS]; N_FEATURES];
        Random::stream(0, 2).fill_normal(draws.as_flattened_mut());
        self.factor.solve_transposed(&mut draws);
        let scale = (self.kernel.noise_ratio / N_FUNCTIONS as f64).sqrt();
        Functions(draws.iter().map(|own| own.map(|weight| (scale * weight) as f32)).collect())
    }
}

/// Adds to the lower triangle of ΦᵀΦ, in tiles whose sums stay in registers.
#[inline(always)]
fn add_products(rows: &[Features], gram: &mut [f64]) {
    const TILE: usize = 32;
    let pairs = gram.as_chunks_mut::<N_FEATURES>().0.as_chunks_mut::<2>().0;
    for (i, pair) in (0..).step_by(2).zip(pairs) {
        for tile in 0..=i / TILE {
            let mut sums = [pair[0].as_chunks::<TILE>().0[tile], pair[1].as_chunks().0[tile]];
            for row in rows {
                let others = &row.as_chunks::<TILE>().0[tile];
                for lane in 0..TILE {
                    sums[0][lane] += row[i] * others[lane];
                    sums[1][lane] += row[i + 1] * others[lane];
                }
            }
            [pair[0].as_chunks_mut().0[tile], pair[1].as_chunks_mut().0[tile]] = sums;
        }
    }
}

/// By feature and row. Rows past the end of the table are zero.
#[inline(always)]
fn block(kernel: &Kernel, table: Table<'_>, index: usize) -> Vec<[f64; BLOCK]> {
    let mut block = vec![[0.0; BLOCK]; N_FEATURES];
    for (lane, row) in (index * BLOCK..table.nrows()).take(BLOCK).enumerate() {
        let features = kernel.basis.features(|column| table[[row, column]]);
        block.iter_mut().zip(features).for_each(|(own, feature)| own[lane] = feature);
    }
    block
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;

    #[test]
    fn the_leverages_add_up_to_the_degrees_of_freedom() {
        let random = &mut Random::stream(0, 0);
        let table = Array2::from_shape_simple_fn((900, 8), || random.normal());
        let y = Array2::from_shape_fn((900, 1), |(row, _)| table.row(row).sum());
        let columns = Vec::from_iter((0..8).map(|column| (column, 0)));
        let kernel = Kernel::learn(table.view(), &columns, y.view());
        let fit = Regression::for_distances(kernel, table.view());
        let fitted: f64 = fit.leverages(table.view()).iter().sum();
        assert!((fitted - fit.degrees_of_freedom()).abs() < 1e-6);
        assert!((32.0..128.0).contains(&fitted), "{fitted}");
    }
}
