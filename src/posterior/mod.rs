//! Every answer that is computed from the stored draws.

mod batch;
mod by_draw;
mod digest;
mod distribution;
mod ensemble;
pub mod explain;
mod layouts;
mod packed;
mod packing;
mod part;
mod predict;
mod quantiles;
mod query;
mod tile;
mod tile_sums;
mod tiling;

pub use digest::{Digest, Probe};
pub use distribution::error_rule;
pub use layouts::Posterior;
pub use part::Part;
pub use quantiles::{Tails, quantile};
pub use query::{Query, Rows};
