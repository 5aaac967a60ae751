//! From a table of numbers to the binned, standardised columns that the sampler reads.

mod dataset;
mod feature;
mod ranks;
mod scale;

pub use dataset::{Block, Dataset, Table};
pub use feature::{Feature, MISSING_BIN, Numeric};
pub use scale::Scale;
