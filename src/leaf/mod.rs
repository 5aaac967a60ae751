//! The linear models in the leaves: their terms and their prior.

mod regressors;
mod shrinkage;

pub use shrinkage::{CoefficientSquares, Shrinkage};
