//! From a table of numbers to the binned, standardised columns that the sampler reads.

mod clock;
mod dataset;
mod feature;
mod limits;
mod ranks;
mod scale;
mod winsor;

pub use clock::Clock;
pub use dataset::{Block, Dataset, Levels, Table};
pub use feature::{Feature, MISSING_BIN, Numeric};
pub use limits::{Extrapolation, SlopeRange, Steps};
pub use ranks::RankScale;
pub use scale::Scale;
pub use winsor::NO_LIMITS;
