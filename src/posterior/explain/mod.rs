//! What the model learned: importance, slopes, Shapley values and the trees themselves.

mod background;
mod by_column;
mod coalitions;
mod digest;
mod importance;
mod leaf_game;
mod pairs;
mod report;
mod shapley;
mod slopes;
mod tree_table;

pub use importance::Effort;
pub use tree_table::{TreeFilter, TreeTable};
