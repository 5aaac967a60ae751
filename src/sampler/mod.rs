//! The Markov chains. Start at `chain`, whose step is the whole algorithm.

mod additive;
mod additive_prior;
mod chain;
mod drift;
mod fit;
mod forest;
mod groups;
mod hard;
mod hyperpriors;
mod likelihood;
mod moves;
mod mutation;
mod noise_levels;
mod noise_prior;
mod phase;
mod prior;
mod problem;
mod ramps;
mod regrow;
mod rescale;
mod routing;
mod slope_ranges;
mod soft;
mod split_probabilities;
mod stepper;
mod team;
mod term_sums;
#[cfg(test)]
pub(crate) mod tests;
mod tree_sampler;
mod working;

pub use fit::{ChainPlan, fit};
pub use likelihood::Target;
pub use problem::Problem;
pub use stepper::Stepper;
pub use term_sums::term_sums;
