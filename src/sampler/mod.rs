//! The Markov chains. Start at `chain`, whose sweep is the whole algorithm.

mod backfit;
mod chain;
mod fit;
mod gather;
mod likelihood;
mod moves;
mod problem;
mod routing;
mod split_probabilities;
mod state;
#[cfg(test)]
pub(crate) mod tests;

pub use fit::{ChainPlan, fit};
pub use problem::{Problem, Target};
pub(crate) use state::{MoveCounts, State};
