//! Learns a score from the words of a text column, and computes it for new texts.
//!
//! It is here and not in NumPy so that a seed gives the same bits on every processor, and so that
//! one row is scored in microseconds.

mod corpus;
mod lexicon;
mod regression;
mod terms;

pub use corpus::Corpus;
pub use lexicon::{Lexicon, Vocabulary};
pub use regression::{Regression, regress};
pub use terms::words;
