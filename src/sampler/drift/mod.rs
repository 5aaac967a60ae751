//! Draws the drift: its parameters with the paths integrated out, and then the paths.

pub(super) mod jumps;
mod kalman;
mod parameters;
pub(super) mod prior;
mod term;
mod timeline;
mod update;

#[cfg(test)]
pub use term::Term;
pub use timeline::Timeline;
pub use update::{draw, subtract};
