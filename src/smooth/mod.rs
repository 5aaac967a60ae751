//! A Gaussian process in a fixed basis, which says how far a row is from those of training.

mod basis;
mod cholesky;
mod kernel;
mod regression;

pub use basis::{Axis, Basis, Features, N_FEATURES, N_WAVES};
pub use kernel::Kernel;
pub use regression::{Functions, N_FUNCTIONS, Regression};
