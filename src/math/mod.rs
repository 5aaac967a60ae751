//! Random numbers, distributions and elementary functions, the same on every platform.

pub mod argmax;
pub mod beta;
#[cfg(feature = "python")]
mod eigen;
pub mod isotonic;
pub mod normal;
pub mod polya_gamma;
mod random;
pub mod single;
pub mod student;
mod variates;
pub mod wide;

#[cfg(feature = "python")]
pub use eigen::eigenpairs;
pub use random::Random;

/// Kolmogorov–Smirnov, at a level of about 1e-5.
#[cfg(test)]
pub fn assert_uniform(mut levels: Vec<f64>) {
    levels.sort_by(f64::total_cmp);
    let count = levels.len() as f64;
    let gaps = levels.iter().enumerate().map(|(i, level)| (level - i as f64 / count).abs());
    let statistic = gaps.fold(0.0, f64::max) * count.sqrt();
    assert!(statistic < 2.5, "{statistic}");
}
