//! The double-precision engine, for any forest. Explanations use it too.

pub mod ensemble;
pub mod tile;
pub mod tile_sums;
pub mod tiling;
