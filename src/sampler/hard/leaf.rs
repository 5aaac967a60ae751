//! The conditional posterior of one leaf's coefficients.
//!
//! A leaf's *sums* are the packed matrix of the products of the residual, the intercept and the
//! regressors, in that order, so that one more regressor only appends to them. The factorisation is
//! written here because most leaves have a handful of unknowns, where a library's set-up would cost
//! more than the arithmetic, and its order of summation must not depend on the CPU.

use crate::kernels::packed;
use crate::leaf::{Anchor, Shrinkage};
use crate::math::wide;

/// Evaluates `$body` with `$size` a constant if it is small, so that the loops below unroll.
macro_rules! unrolled {
    ($size:ident => $body:expr) => {
        unrolled!($size => $body; 2 3 4 5 6 7)
    };
    ($size:ident => $body:expr; $($small:literal)*) => {
        match $size {
            $($small => {
                let $size = $small;
                $body
            })*
            _ => $body,
        }
    };
}
pub(super) use unrolled;

/// A marginal likelihood, without the terms that are the same for every tree. A running product
/// saves a logarithm per leaf.
#[derive(Clone, Copy)]
pub struct Evidence {
    /// Of the prior precision to the posterior's, times e to `log_rest`.
    determinant_ratio: f64,
    log_rest: f64,
    /// The fall in the sum of squares.
    explained: f64,
}

impl Evidence {
    pub const NONE: Self = Self { determinant_ratio: 1.0, log_rest: 0.0, explained: 0.0 };

    #[inline(always)]
    fn shrink(&mut self, ratio: f64) {
        self.determinant_ratio *= ratio;
        if self.determinant_ratio < 1e-100 {
            self.log_rest += libm::log(std::mem::replace(&mut self.determinant_ratio, 1.0));
        }
    }

    #[inline(always)]
    pub fn include(&mut self, other: Self) {
        self.log_rest += other.log_rest;
        self.explained += other.explained;
        self.shrink(other.determinant_ratio);
    }

    /// The logarithm of this over `other`, and over `uniform`.
    #[inline(always)]
    pub fn log_over(self, other: Self, uniform: f64, variance: f64) -> f64 {
        let ratio = self.determinant_ratio / (other.determinant_ratio * uniform * uniform);
        0.5 * (wide::ln(ratio)
            + (self.log_rest - other.log_rest)
            + (self.explained - other.explained) / variance)
    }
}

/// Writes what `sums` would be if each regressor had its anchor's origin taken off.
#[inline(always)]
pub fn shift(
    size: usize,
    sums: &[f64],
    anchors: &[Anchor],
    precisions: &[f64],
    prior: &Shrinkage,
    shifted: &mut [f64],
) {
    let (sums, shifted) = (&sums[..packed(size, 0)], &mut shifted[..packed(size, 0)]);
    shifted.copy_from_slice(sums);
    for (i, first) in (2..size).zip(anchors) {
        shifted[packed(i, 0)] -= first.origin * sums[packed(1, 0)];
        shifted[packed(i, 1)] -= first.origin * sums[packed(1, 1)];
        for (j, second) in (2..=i).zip(anchors) {
            shifted[packed(i, j)] -=
                first.origin * sums[packed(j, 1)] + second.origin * shifted[packed(i, 1)];
        }
        // The entry may now be tiny, but it has the rounding error of what cancelled in it.
        let cancelled = sums[packed(i, i)] + first.origin * first.origin * sums[packed(1, 1)];
        shifted[packed(i, i)] += (prior.rounding * cancelled - precisions[i]).max(0.0);
    }
}

/// Writes the root-free Cholesky factor of XᵀX + V⁻¹ for `sums` of `size` columns: the reciprocal
/// pivots on the diagonal, and the forward solution in the residual's place. A term whose entry of
/// `precisions` is infinite is left out.
#[inline(always)]
pub fn factor(
    size: usize,
    sums: &[f64],
    precisions: &[f64],
    prior: &Shrinkage,
    factor: &mut [f64],
) -> Evidence {
    let (sums, factor, precisions) =
        (&sums[..packed(size, 0)], &mut factor[..packed(size, 0)], &precisions[..size]);
    let mut evidence = Evidence::NONE;
    for (i, &precision) in precisions.iter().enumerate().skip(1) {
        let row = packed(i, 0);
        for j in 1..i {
            let mut entry = sums[row + j];
            for k in 1..j {
                entry -= factor[row + k] * factor[packed(j, k)];
            }
            factor[row + j] = entry;
        }
        let (mut pivot, mut solved) = (sums[row + i], sums[row]);
        for j in 1..i {
            let multiple = factor[row + j] * factor[packed(j, j)];
            pivot -= multiple * factor[row + j];
            solved -= multiple * factor[packed(j, 0)];
            factor[row + j] = multiple;
        }
        let reciprocal = prior.reciprocal_pivot(pivot, sums[row + i], precision);
        (factor[row + i], factor[row]) = (reciprocal, solved);
        evidence.explained += solved * solved * reciprocal;
        evidence.shrink(if precision < f64::INFINITY { precision * reciprocal } else { 1.0 });
    }
    evidence
}

/// Turns standard normals, one per term, into a draw of the coefficients.
#[inline(always)]
pub fn draw(size: usize, factor: &[f64], variance: f64, values: &mut [f64]) {
    let (factor, values) = (&factor[..packed(size, 0)], &mut values[..size - 1]);
    for i in (1..size).rev() {
        let reciprocal = factor[packed(i, i)];
        let mut value =
            factor[packed(i, 0)] * reciprocal + (variance * reciprocal).sqrt() * values[i - 1];
        for j in i + 1..size {
            value -= factor[packed(j, i)] * values[j - 1];
        }
        values[i - 1] = value;
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;
    use crate::math::Random;

    #[test]
    fn the_evidence_and_the_draws_are_those_of_nalgebras_cholesky() {
        let random = &mut Random::stream(0, 0);
        for size in 2..12 {
            let rows = DMatrix::from_fn(30, size, |_, _| random.normal());
            let products = rows.tr_mul(&rows);
            let sums: Vec<f64> = (0..size)
                .flat_map(|i| (0..=i).map(move |j| (i, j)))
                .map(|at| products[at])
                .collect();
            let precisions: Vec<f64> = (0..size).map(|i| 0.5 + i as f64).collect();
            let prior = Shrinkage { variance: 2.0, precisions: [1.0; 2], rounding: 1e-13 };
            let mut factored = sums.clone();
            let evidence = factor(size, &sums, &precisions, &prior, &mut factored);

            let diagonal = DMatrix::from_diagonal(&DVector::from_column_slice(&precisions[1..]));
            let cholesky =
                (products.view((1, 1), (size - 1, size - 1)) + &diagonal).cholesky().unwrap();
            let cross = products.column(0).remove_row(0);
            let (mean, ratio) =
                (cholesky.solve(&cross), diagonal.determinant() / cholesky.determinant());
            let expected = 0.5 * (ratio.ln() + cross.dot(&mean) / 2.0);
            assert!((evidence.log_over(Evidence::NONE, 1.0, 2.0) - expected).abs() < 1e-8);

            let mut values = DVector::from_fn(size - 1, |_, _| random.normal());
            let noise = cholesky.l().tr_solve_lower_triangular(&values).unwrap();
            draw(size, &factored, 2.0, values.as_mut_slice());
            assert!((values - mean - noise * 2.0_f64.sqrt()).norm() < 1e-10);
        }
    }

    #[test]
    fn rounding_does_not_pass_for_a_slope_in_a_leaf_that_lies_at_its_anchor() {
        // A thousand rows at x = 3, whose product with the residual has a rounding error.
        let sums = [0.0, 10.0, 1000.0, 30.000_003, 3000.0, 9000.0];
        let prior = Shrinkage { variance: 1.0, precisions: [1e-12; 2], rounding: 1e-6 };
        let (mut anchor, precisions) = (Anchor::default(), [1e-12; 3]);
        anchor.origin = 3.0;
        let (mut shifted, mut factored, mut values) = ([0.0; 6], [0.0; 6], [0.0; 2]);
        shift(3, &sums, &[anchor], &precisions, &prior, &mut shifted);
        factor(3, &shifted, &precisions, &prior, &mut factored);
        draw(3, &factored, 1.0, &mut values);
        assert!((values[0] - 0.01).abs() < 1e-6 && values[1].abs() < 1e-3, "{values:?}");
    }
}
