//! The part of an output that drifts over time. `docs/model.md` defines it.
//!
//! Each term has series: one for each level of its group and each phase of its season. A series
//! has a knot at every tick at which training had a row.

mod knots;
mod path;
mod process;

pub use knots::{Knots, Place};
pub use path::{Drift, Path, PathValues};
pub use process::{Gaussian, N_PARAMETERS, Process, Transition, Vector, root};
