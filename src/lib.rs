//! Bayesian additive regression trees with linear models in the leaves.
//!
//! Data flows one way: table → [`data`] → [`sampler`] → [`model`] → [`posterior`] → answers.
//! The crate is the core of the `motrbart` Python package; its Rust interface is not stable.

pub mod data;
mod error;
pub mod file;
pub mod kernels;
mod leaf;
mod math;
pub mod model;
pub mod posterior;
#[cfg(feature = "python")]
mod python;
pub mod sampler;
pub mod settings;
pub mod smooth;
pub mod text;
mod tree;
mod workers;

pub use error::{Error, Result};
pub use workers::Workers;
