//! Adds the drift to a row's sums: its mean in each draw, and its spread as scenarios.

mod forecast;
mod nodes;
mod wander;

pub use forecast::{Forecast, add_drift};
pub use nodes::Nodes;
