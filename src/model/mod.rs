//! What the sampler writes and the posterior reads.

mod calibration;
mod coefficients;
mod draws;
pub mod drift;
mod error_shape;
mod link;
mod new_levels;
mod pool;
mod power;
mod record;
mod spread;
mod state;

pub use draws::{Model, Recording};
pub use error_shape::{Component, ErrorShape};
pub use link::{Continuous, Link};
pub use new_levels::{MAX_REPEATS, NewLevels, NewTerm};
pub use power::Power;
pub use record::{ChainRecord, EffectHistory, History, TraceRow, TreeHistory};
pub use spread::Spread;
pub use state::{Additive, DriftState, Effect, ForestState, Group, MoveCounts, State};
