//! Draws the drift: its parameters with the paths integrated out, and then the paths.

pub(super) mod jumps;
mod kalman;
mod parameters;
pub(super) mod prior;
mod timeline;
mod update;

#[cfg(test)]
pub use timeline::Term;
pub use timeline::Timeline;
pub use update::{draw, subtract};
