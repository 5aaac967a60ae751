//! Cholesky's factor, by hand because nalgebra's large products depend on the processor.

use crate::math::wide::dot;

/// The lower triangle L of a matrix L Lᵀ, row after row.
pub struct Cholesky {
    size: usize,
    entries: Vec<f64>,
}

impl Cholesky {
    /// Reads the lower triangle of the matrix, and adds a `ridge` to its diagonal.
    #[inline(always)]
    pub fn new(mut entries: Vec<f64>, size: usize, ridge: impl Fn(usize) -> f64) -> Self {
        for i in 0..size {
            let (above, row) = entries.split_at_mut(i * size);
            for (j, other) in above.chunks_exact(size).enumerate() {
                row[j] = (row[j] - dot(&row[..j], &other[..j])) / other[j];
            }
            // Only rounding could take a pivot below the ridge.
            row[i] = ((row[i] - dot(&row[..i], &row[..i])).max(0.0) + ridge(i)).sqrt();
        }
        Self { size, entries }
    }

    /// Replaces the columns b of `rows` by L⁻¹b.
    #[inline(always)]
    pub fn solve<const N: usize>(&self, rows: &mut [[f64; N]]) {
        for (i, own) in self.entries.chunks_exact(self.size).enumerate() {
            rows[i] = eliminated(rows[i], own.iter().zip(&rows[..i]), own[i]);
        }
    }

    /// Replaces them by L⁻ᵀb.
    #[inline(always)]
    pub fn solve_transposed<const N: usize>(&self, rows: &mut [[f64; N]]) {
        for i in (0..self.size).rev() {
            let column = &self.entries[i * (self.size + 1)..];
            let later = column.iter().step_by(self.size).skip(1).zip(&rows[i + 1..]);
            rows[i] = eliminated(rows[i], later, column[0]);
        }
    }
}

#[inline(always)]
fn eliminated<'a, const N: usize>(
    mut row: [f64; N],
    solved: impl Iterator<Item = (&'a f64, &'a [f64; N])>,
    pivot: f64,
) -> [f64; N] {
    for (factor, other) in solved {
        for lane in 0..N {
            row[lane] -= factor * other[lane];
        }
    }
    let reciprocal = 1.0 / pivot;
    for value in &mut row {
        *value *= reciprocal;
    }
    row
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_solves_invert_the_matrix() {
        let entry = |i: usize, j: usize| libm::exp(-0.3 * i.abs_diff(j) as f64);
        let factor =
            Cholesky::new((0..400).map(|at| entry(at / 20, at % 20)).collect(), 20, |_| 0.5);
        let mut rows = Vec::from_iter((0..20).map(|i| [entry(i, 7) + 0.5 * f64::from(i == 7)]));
        factor.solve(&mut rows);
        factor.solve_transposed(&mut rows);
        assert!(rows.iter().enumerate().all(|(i, [x])| (x - f64::from(i == 7)).abs() < 1e-12));
    }
}
