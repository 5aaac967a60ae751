//! Pólya-Gamma variables (Polson, Scott and Windle, 2013), at a cost that does not depend on b.
//!
//! PG(b, c) is Σ aₖ·Gamma(b), with aₖ = 1/(2π²(k − ½)² + c²/2). The first two terms are drawn
//! exactly, and the rest as one shifted gamma with their mean, variance and skewness. So the
//! first three cumulants are exact. The fourth is within 0.1% for |c| up to 7, and 3% up to 20.

use std::f64::consts::PI;

use super::{Random, wide};

/// The sums of the first five powers of aₖ from the third term on, at c = 0.
const AT_ZERO: [f64; 5] = [
    0.024841814128138278,
    9.57755612782476e-05,
    6.2688059289793e-07,
    4.6594947362312274e-09,
    3.631477277211773e-11,
];

fn leading(c: f64) -> [f64; 2] {
    [0.5, 4.5].map(|factor| 1.0 / (factor * PI * PI + 0.5 * c * c))
}

/// Σ aₖ, Σ aₖ² and Σ aₖ³ from the third term on.
fn remainder(c: f64) -> [f64; 3] {
    let h = 0.5 * c.abs();
    if h < 0.25 {
        // The closed forms cancel here, so this is their series in c²/2.
        let x = 2.0 * h * h;
        let series = |j: usize| {
            let (n, sums) = ((j + 1) as f64, &AT_ZERO[j..]);
            sums[0] - n * x * (sums[1] - 0.5 * (n + 1.0) * x * sums[2])
        };
        return [0, 1, 2].map(series);
    }
    let decay = wide::exp(-2.0 * h);
    let (tanh, per_h) = ((1.0 - decay) / (1.0 + decay), 1.0 / h);
    let (slope, cube) = (1.0 - tanh * tanh, per_h * per_h * per_h);
    let (gap, [a, b]) = (tanh - h * slope, leading(2.0 * h));
    [
        0.25 * tanh * per_h - a - b,
        gap * cube / 16.0 - a * a - b * b,
        (3.0 * gap * per_h * per_h - 2.0 * slope * tanh) * cube / 128.0 - a * a * a - b * b * b,
    ]
}

pub fn draw(b: f64, c: f64, random: &mut Random) -> f64 {
    let ([first, second], [sum, squares, cubes]) = (leading(c), remainder(c));
    let scale = cubes / squares;
    let mean = b * squares / scale;
    let rest = b * sum - mean + scale * random.gamma(mean / scale);
    first * random.gamma(b) + second * random.gamma(b) + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    fn power_sum(c: f64, first: u32, power: i32) -> f64 {
        let term = |k: u32| 2.0 * (PI * (f64::from(k) - 0.5)).powi(2) + 0.5 * c * c;
        (first..1_000_000).map(|k| term(k).powi(-power)).sum()
    }

    #[test]
    fn cumulants_are_as_stated() {
        for (c, bound) in [(0.0, 1e-3), (0.49, 1e-3), (0.51, 1e-3), (-7.0, 1e-3), (20.0, 0.03)] {
            let sums = remainder(c);
            for (power, sum) in (1..).zip(sums) {
                assert!((sum / power_sum(c, 3, power) - 1.0).abs() < 1e-4, "{c} {power}");
            }
            let error = (sums[2] * sums[2] / sums[1] - power_sum(c, 3, 4)) / power_sum(c, 1, 4);
            assert!(error.abs() < bound, "{c} {error}");
        }
    }

    #[test]
    fn draws_have_the_exact_laplace_transform() {
        let mut random = Random::stream(0, 0);
        for (b, c) in [(0.2, 0.0), (1.0, 3.0), (7.5, -6.0), (5000.0, 1.0_f64)] {
            let t = 10.0 / b;
            let exact = ((0.5 * c).cosh() / (0.25 * c * c + 0.5 * t).sqrt().cosh()).powf(b);
            let total: f64 = (0..400_000).map(|_| (-t * draw(b, c, &mut random)).exp()).sum();
            // Four standard errors of a mean of values between zero and one.
            assert!((total / 400_000.0 - exact).abs() < 0.0032, "{b} {c}");
        }
    }
}
