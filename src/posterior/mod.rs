//! Every answer that is computed from the stored draws.

mod answers;
mod by_draw;
mod digest;
mod distribution;
mod double;
mod drift;
pub mod explain;
mod layouts;
mod part;
mod predict;
mod quantiles;
mod query;
mod scenarios;
mod single;
mod spread;

pub use digest::{Digest, Probe};
pub use distribution::error_rule;
pub use drift::{Forecast, Nodes};
pub use layouts::Posterior;
pub use part::Part;
pub use quantiles::{Tails, quantiles_of_scenarios};
pub use query::{Query, Rows};
pub use spread::FarRow;
