//! The single-precision engine, for forests that are few, hard and perhaps large.

pub mod batch;
pub mod packed;
mod packing;
