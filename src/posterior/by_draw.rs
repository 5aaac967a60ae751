//! One row's sums, which are laid out by draw and then by sum.

use super::Part;
use crate::model::Model;

/// Turns a part's sums, by draw and sum, into its latents.
#[inline(always)]
pub(super) fn restore(model: &Model, part: Part, sums: &mut [f64]) {
    let n_sums = part.n_sums(model);
    for index in 0..n_sums {
        let scale = part.scale(model, index);
        sums[index..].iter_mut().step_by(n_sums).for_each(|sum| *sum = scale.restore(*sum));
    }
}

pub(super) fn of_output(
    draws: &[f64],
    output: usize,
    n_outputs: usize,
) -> impl ExactSizeIterator<Item = f64> {
    draws[output..].iter().step_by(n_outputs).copied()
}
