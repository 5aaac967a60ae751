//! The effects of groups: an intercept for each level of a grouping column, and perhaps slopes.

mod centred;
mod covariance;
mod effects;
mod layout;
mod walk;

pub use centred::Centred;
#[cfg(test)]
pub use covariance::GROUP_VARIANCE;
pub use covariance::{initial, log_stretch_ratio};
pub use effects::{draw, subtract};
pub use layout::Layout;
pub use walk::walk;
