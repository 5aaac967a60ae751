//! What the model learned: importance, slopes, Shapley values and the trees themselves.

mod by_column;
mod digest;
mod importance;
mod shapley;
mod slopes;
mod tree_table;

pub use importance::Effort;
pub use tree_table::{TreeFilter, TreeTable};
