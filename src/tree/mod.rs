//! Trees, their rules, and the prior over both.

mod levels;
mod model_tree;
mod prior;
mod ramp;
mod rule;
mod shape;

pub use levels::LevelSet;
pub use model_tree::ModelTree;
pub use prior::TreePrior;
pub use ramp::{Condition, Course, Ramp};
pub use rule::{Rule, Test};
pub use shape::{MAX_LEAVES, Split, Tree};
