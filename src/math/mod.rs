//! Random numbers and the normal distribution, the same on every platform.

pub mod argmax;
pub mod normal;
mod random;

pub use random::Random;
