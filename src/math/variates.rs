//! Draws that the likelihoods and priors build from the basic ones.

use libm::{exp, lgamma, log};

use super::Random;

impl Random {
    /// A symmetric step of any size from a hundredth of `largest` up, so that a random walk needs
    /// no tuning.
    pub fn step(&mut self, largest: f64) -> f64 {
        largest * exp(-4.6 * self.uniform()) * self.normal()
    }

    /// A standard normal given that it lies between the bounds, of which one may be infinite.
    pub fn normal_between(&mut self, low: f64, high: f64) -> f64 {
        // Mirrored without a branch, which would be mispredicted for every other row.
        let (side, low, high) = std::hint::select_unpredictable(
            low + high < 0.0,
            (-1.0, -high, -low),
            (1.0, low, high),
        );
        side * self.normal_between_upward(low, high)
    }

    /// For an interval whose middle is not below zero.
    #[inline(always)]
    fn normal_between_upward(&mut self, low: f64, high: f64) -> f64 {
        let nearest = low.max(0.0);
        // Where the density hardly falls across the interval, a uniform is the closer envelope.
        let is_narrow = (high - nearest) * (high + nearest) < 3.0;
        // Bounded for the sake of bounds that rounding has made equal or NaN.
        for _ in 0..1000 {
            if is_narrow {
                let x = low + (high - low) * self.uniform();
                let (fall, u) = (0.5 * (x - nearest) * (x + nearest), self.uniform());
                if u < 1.0 - fall || u < exp(-fall) {
                    return x;
                }
            } else if let x = self.normal_above(low)
                && x <= high
            {
                return x;
            }
        }
        low
    }

    /// By multiplying uniforms, or for large means by Hörmann's (1993) transformed rejection.
    pub fn poisson(&mut self, mean: f64) -> f64 {
        if mean < 10.0 {
            let (floor, mut product, mut count) = (exp(-mean), self.uniform(), 0.0);
            while product > floor {
                (product, count) = (product * self.uniform(), count + 1.0);
            }
            return count;
        }
        if mean > 1e12 || mean.is_nan() {
            return (mean + mean.sqrt() * self.normal()).round();
        }
        let b = 0.931 + 2.53 * mean.sqrt();
        let (a, height) = (0.02483 * b - 0.059, 1.1239 + 1.1328 / (b - 3.4));
        loop {
            let u = self.uniform() - 0.5;
            let edge = 0.5 - u.abs();
            let count = ((2.0 * a / edge + b) * u + mean + 0.43).floor();
            let envelope = log(self.uniform() * height / (a / (edge * edge) + b));
            if count >= 0.0 && envelope <= count * log(mean) - mean - lgamma(count + 1.0) {
                return count;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::{assert_uniform, normal};

    #[test]
    fn doubly_truncated_normals_are_right_for_any_bounds() {
        let mut random = Random::stream(0, 0);
        let far = f64::INFINITY;
        for [low, high] in [[-far, -2.0], [-0.5, 1.2], [-3.0, 2.0], [1.0, 2.5], [40.0, 40.01]] {
            let level = |_| {
                let x = random.normal_between(low, high);
                exp(normal::log_between(low, x) - normal::log_between(low, high))
            };
            assert_uniform((0..100_000).map(level).collect());
        }
    }

    #[test]
    fn poisson_matches_its_probabilities() {
        let mut random = Random::stream(0, 0);
        for mean in [0.3, 9.0, 10.0, 300.0] {
            let chance = |k: f64| exp(k * log(mean) - mean - lgamma(k + 1.0));
            let below: Vec<f64> =
                (0..500).map(|end| (0..end).map(|k| chance(k.into())).sum()).collect();
            let level = |_| {
                let count = random.poisson(mean);
                below[count as usize] + random.uniform() * chance(count)
            };
            assert_uniform((0..200_000).map(level).collect());
        }
    }
}
