//! The quadrature over a normal spread, for answers about one row at a time.

use crate::math::{Random, normal};
use crate::model::{MAX_REPEATS, Model};

/// The scenarios in all, for a mean and for any other answer.
const FOR_A_MEAN: usize = 128;
const FOR_A_DISTRIBUTION: usize = 1024;

pub struct Nodes {
    pub n_repeats: usize,
    /// By repeat, draw and output. Each draw's are symmetric, and together they are stratified.
    pub scores: Vec<f64>,
}

impl Nodes {
    pub fn new(model: &Model, is_mean: bool) -> Self {
        let (n_draws, n_outputs) = (model.trace().count(), model.roles.len());
        let (wanted, most) =
            if is_mean { (FOR_A_MEAN, MAX_REPEATS / 4) } else { (FOR_A_DISTRIBUTION, MAX_REPEATS) };
        let n_repeats = wanted.div_ceil(n_draws).next_power_of_two().clamp(2, most);
        let count = n_repeats * n_draws;
        let lower: Vec<f64> =
            (0..count / 2).map(|i| normal::quantile((i as f64 + 0.5) / count as f64)).collect();
        let deviation = (lower.iter().map(|z| z * z).sum::<f64>() / lower.len() as f64).sqrt();
        let (mut scores, mut random) = (vec![0.0; count * n_outputs], Random::stream(0, 0));
        for place in 0..n_draws * n_outputs {
            let own = lower[place / n_outputs..].iter().step_by(n_draws);
            let mut own: Vec<f64> = own.flat_map(|z| [z / deviation, -z / deviation]).collect();
            (1..own.len()).for_each(|last| own.swap(last, random.below(last + 1)));
            let slots = scores[place..].iter_mut().step_by(n_draws * n_outputs);
            slots.zip(own).for_each(|(slot, score)| *slot = score);
        }
        Self { n_repeats, scores }
    }
}
