//! The vector loops over rows, and the only `unsafe` in the crate.
//!
//! Each kernel is written once against the traits in `vector`, whose back ends all have sixteen
//! lanes, fuse the same multiply-adds and reduce in the same order. That makes a seed give the
//! same bits on every instruction set, and is why this is not built on a SIMD library: theirs
//! follow the CPU's lane count.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod columns;
mod constant;
mod fits;
mod gates;
mod isa;
mod layout;
mod leaf_finding;
mod leaf_lines;
mod leaf_sums;
#[cfg(target_arch = "aarch64")]
mod neon;
mod parts;
mod portable;
mod routes;
mod serving;
mod sums;
#[cfg(test)]
mod tests;
mod vector;

pub use constant::{ConstantPass, ConstantTree};
pub use gates::Gate;
pub use isa::Isa;
pub use leaf_finding::{BATCH_ROWS, Fork, LeafFinder, Question, Questions};
pub use leaf_lines::{ABREAST, FoundLeaves, LeafLine, ROW_SLOPES, RowTree};
pub use leaf_sums::LeafRows;
pub use routes::Renumbering;
pub use sums::{Overlap, Pair, Precision, Selector, Weighted};

use layout::GROUP;
pub use layout::{BLOCK, Bytes, LANES, Lanes, ONES, PADDING, flat, flat_mut, packed, padded};
pub use serving::{ColumnTree, Inputs, Term};
pub use vector::PICKED;
