//! Simulated paths past a series' last knot, which can be read at any tick in any order.
//!
//! This is Lévy's construction. The path is drawn at the powers of two, and then at midpoints,
//! each from a stream of its own. So the rows of a series lie on one path in every batch.

use crate::math::Random;
use crate::model::MAX_REPEATS;
use crate::model::drift::{Gaussian, Process, Vector, root};

/// The other half are their mirror images.
pub const N_PATHS: usize = MAX_REPEATS / 2;

/// Each path's distance from the mean, `ticks` after a `start` whose mean is zero.
pub fn distances<const N: usize>(
    process: &Process,
    start: &Gaussian<N>,
    ticks: u32,
    seed: u64,
) -> [f64; N_PATHS] {
    let noise = |at: u32, covariance| {
        let (mut random, root) = (Random::for_row(seed, at as usize), root(&covariance));
        let mut normals = [[0.0; N]; N_PATHS];
        random.fill_normal(normals.as_flattened_mut());
        normals.map(|own| root * Vector::from(own))
    };
    let (mut low, mut high) = (0, 0);
    let mut right = noise(0, start.covariance);
    let mut left = right;
    while high < ticks {
        (low, high, left) = (high, (2 * high).max(1), right);
        let transition = process.transition(high - low);
        right = noise(high, transition.covariance);
        right.iter_mut().zip(&left).for_each(|(to, from)| *to += transition.apply(from));
    }
    while high > ticks {
        let (middle, half) = (low.midpoint(high), process.transition((high - low) / 2));
        let [gain, covariance] = Gaussian::known(Vector::zeros()).after(&half).given_next(&half);
        let mut states = noise(middle, covariance);
        for ((state, left), right) in states.iter_mut().zip(&left).zip(&right) {
            let expected = half.apply(left);
            *state += expected + gain * (right - half.apply(&expected));
        }
        if ticks <= middle {
            (high, right) = (middle, states)
        } else {
            (low, left) = (middle, states)
        }
    }
    right.map(|state| Gaussian::value_of(&state))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_that_are_read_apart_have_the_covariance_of_the_process() {
        let process = Process::from([1.0, 6.0, 0.1, 0.02, 15.0]);
        let start = process.start::<3>([0.0; 2]);
        for [early, late] in [[0, 1], [3, 3], [5, 7], [11, 37], [16, 21]] {
            let product = |seed| {
                let [first, second] = [early, late].map(|at| distances(&process, &start, at, seed));
                first.iter().zip(second).map(|(a, b)| a * b).sum::<f64>() / N_PATHS as f64
            };
            let found = (0..2000).map(product).sum::<f64>() / 2000.0;
            let state = start.after(&process.transition(early)).covariance;
            let expected =
                process.transition(late - early).apply(&state).view((0, 0), (2, 2)).sum();
            assert!((found / expected - 1.0).abs() < 0.03, "{found} for {expected}");
        }
    }
}
