//! The approximate sampler: each tree is replaced by one grown afresh from its root, in the manner
//! of XBART (He and Hahn, 2023) but with linear leaves. Start at `chain`.

mod buckets;
mod chain;
mod columns;
mod cuts;
mod derivatives;
mod forest;
mod grow;
mod histogram;
mod leaves;
mod line;
mod outputs;
mod sample;
mod steps;
mod sums;

pub use chain::{Draw, RegrownChain};
