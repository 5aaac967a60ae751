//! Eigenvectors, by nalgebra. This path of it takes no kernel that depends on the processor.

use nalgebra::DMatrix;

/// Of the symmetric matrix with these entries: each eigenvalue with its vector, from the largest down.
pub fn eigenpairs(size: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<(f64, Vec<f64>)> {
    let found = DMatrix::from_fn(size, size, entry).symmetric_eigen();
    let vectors = found.eigenvectors.column_iter().map(|vector| vector.iter().copied().collect());
    let mut pairs: Vec<_> = found.eigenvalues.iter().copied().zip(vectors).collect();
    pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
    pairs
}
