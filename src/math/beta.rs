//! The regularised incomplete beta function, behind the t and negative binomial distributions.

use libm::{exp, lgamma, log};

/// I_x(a, b). `rest` is 1 − x, which the caller can compute without cancellation.
pub fn incomplete(a: f64, b: f64, x: f64, rest: f64) -> f64 {
    // The continued fraction converges quickly only below the mode.
    if x * (a + b + 2.0) > a + 1.0 { 1.0 - lower(b, a, rest, x) } else { lower(a, b, x, rest) }
}

/// By Lentz's method.
fn lower(a: f64, b: f64, x: f64, rest: f64) -> f64 {
    let nonzero = |value: f64| if value.abs() < 1e-300 { 1e-300 } else { value };
    let (mut above, mut below) = (1.0, 1.0 / nonzero(1.0 - (a + b) * x / (a + 1.0)));
    let mut fraction = below;
    for m in (1..10_000).map(f64::from) {
        let even = m * (b - m) * x / ((a + 2.0 * m - 1.0) * (a + 2.0 * m));
        let odd = -(a + m) * (a + b + m) * x / ((a + 2.0 * m) * (a + 2.0 * m + 1.0));
        for term in [even, odd] {
            (above, below) = (nonzero(1.0 + term / above), 1.0 / nonzero(1.0 + term * below));
            fraction *= above * below;
        }
        if (above * below - 1.0).abs() < 1e-14 || fraction.is_nan() {
            break;
        }
    }
    exp(lgamma(a + b) - lgamma(a) - lgamma(b) + a * log(x) + b * log(rest)) * fraction / a
}

#[cfg(test)]
mod tests {
    #[test]
    fn matches_binomial_tails() {
        // I_x(2, 3) is the chance of two or more successes in four trials.
        for x in [0.0, 0.01, 0.4, 0.9, 1.0_f64] {
            let exact = 1.0 - (1.0 - x).powi(4) - 4.0 * x * (1.0 - x).powi(3);
            assert!((super::incomplete(2.0, 3.0, x, 1.0 - x) - exact).abs() < 1e-13, "{x}");
        }
    }
}
