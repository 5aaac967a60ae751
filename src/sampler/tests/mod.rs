//! Evidence that the chain targets its stated posterior.

mod burn_in;
mod caches;
mod drift;
mod exact;
pub(crate) mod fixtures;
mod joint;
mod marginal;
mod reference;
mod same_bits;
mod simulator;

/// An estimate is called wrong beyond this many standard errors. With standard errors from 50
/// batches, a right one gets there about once in 100,000 comparisons.
const WRONG: f64 = 5.0;
const BATCHES: usize = 50;

/// Runs `test` with the named term dropped from the sampler.
fn without<T>(term: &'static str, test: impl FnOnce() -> T) -> T {
    super::mutation::DROPPED.set(term);
    let result = test();
    super::mutation::DROPPED.set("");
    result
}

/// The mean of `values` and its variance, taking them as independent.
fn mean_and_its_variance(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    (mean, values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count * (count - 1.0)))
}
