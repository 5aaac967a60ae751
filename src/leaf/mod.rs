//! The linear models in the leaves: their terms and their prior.

mod anchors;
mod regressors;
mod shrinkage;

pub use anchors::{Anchor, find_anchors};
pub use shrinkage::{CoefficientSquares, Shrinkage};
