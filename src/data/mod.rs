//! From a table of numbers to the binned, standardised columns that the sampler reads.

mod dataset;
mod feature;
mod limits;
mod ranks;
mod scale;

pub use dataset::{Block, Dataset, Levels, Table};
pub use feature::{Feature, MISSING_BIN, Numeric};
pub use limits::{Extrapolation, NO_FENCE, Reach};
pub use ranks::RankScale;
pub use scale::Scale;
