//! The linear models in the leaves: their terms, sufficient statistics and conditional posterior.

mod moments;
mod regressors;
mod shrinkage;
mod solver;

pub use moments::{Moments, packed};
pub use shrinkage::{CoefficientSquares, Shrinkage};
pub use solver::Solver;
