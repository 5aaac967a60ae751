//! The Markov chains. Start at `chain`, whose sweep is the whole algorithm.

mod additive;
mod additive_prior;
mod chain;
mod fit;
mod forest;
mod groups;
mod hard;
mod hyperpriors;
mod likelihood;
mod moves;
mod mutation;
mod noise_prior;
mod phase;
mod prior;
mod problem;
mod ramps;
mod reach;
mod regrow;
mod rescale;
mod routing;
mod soft;
mod split_probabilities;
mod team;
#[cfg(test)]
pub(crate) mod tests;
mod tree_sampler;
mod working;

pub use fit::{ChainPlan, fit};
pub use likelihood::Target;
pub use problem::Problem;
