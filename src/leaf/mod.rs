//! The linear models in the leaves: their terms and their prior.

mod regressors;
mod shrinkage;

pub use shrinkage::{CoefficientSquares, Shrinkage};

/// Raises the diagonal of XᵀX by about its own rounding error, so that collinear terms still
/// factor when τ is smaller even than that.
pub const ROUNDING_MARGIN: f64 = 1e-13;
