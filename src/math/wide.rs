//! Elementary functions without branches or tables, so that loops over them vectorise. They use
//! only basic arithmetic, which gives the same bits on every instruction set, and are good to
//! about 1e-14.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E, PI};

/// Adding this rounds to an integer, which the low bits then hold.
const ROUNDER: f64 = (3_u64 << 51) as f64;

/// One over 11!, 10! and so on. A loop that works them out is not always unrolled, and then
/// nothing around it vectorises.
const EXP_SERIES: [f64; 12] = {
    let (mut series, mut coefficient, mut index) = ([0.0; 12], 1.0 / 479_001_600.0, 0);
    while index < 12 {
        coefficient *= (12 - index) as f64;
        series[index] = coefficient;
        index += 1;
    }
    series
};

#[inline(always)]
pub fn exp(x: f64) -> f64 {
    let x = x.clamp(-700.0, 700.0);
    let rounded = x * LOG2_E + ROUNDER;
    let rest = x - (rounded - ROUNDER) * LN_2;
    let mut series = 0.0;
    for coefficient in EXP_SERIES {
        series = series * rest + coefficient;
    }
    series * f64::from_bits(rounded.to_bits().wrapping_add(1023) << 52)
}

/// For positive, normal `x`.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    // Splits x into a power of two and a factor between 1/√2 and √2.
    let shifted = x.to_bits().wrapping_add(1.0_f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let exponent = f64::from_bits(ROUNDER.to_bits() | shifted >> 52) - (ROUNDER + 1023.0);
    let factor = f64::from_bits((shifted & ((1 << 52) - 1)) + FRAC_1_SQRT_2.to_bits());
    let ratio = (factor - 1.0) / (factor + 1.0);
    let mut series = 0.0;
    for term in (0..9).rev() {
        series = series * (ratio * ratio) + 2.0 / f64::from(2 * term + 1);
    }
    exponent * LN_2 + ratio * series
}

/// ln(1 + eˣ).
#[inline(always)]
pub fn softplus(x: f64) -> f64 {
    let small = exp(-x.abs());
    let sum = 1.0 + small;
    // The last term restores what rounding took from the sum.
    (if x > 0.0 { x } else { 0.0 }) + (ln(sum) + (small - (sum - 1.0)) / sum)
}

/// Of an angle in turns, to about 1e-10.
#[inline(always)]
pub fn cos_and_sin(turns: f64) -> [f64; 2] {
    let half = PI * (turns - (turns + ROUNDER - ROUNDER));
    let (square, mut cos, mut sin) = (half * half, 1.0, 1.0);
    for n in [14.0, 12.0, 10.0, 8.0, 6.0, 4.0, 2.0] {
        cos = 1.0 - cos * (square * (1.0 / (n * (n - 1.0))));
        sin = 1.0 - sin * (square * (1.0 / (n * (n + 1.0))));
    }
    sin *= half;
    [1.0 - 2.0 * sin * sin, 2.0 * sin * cos]
}

/// In eight lanes, as [`sum`] is.
#[inline(always)]
pub fn dot(left: &[f64], right: &[f64]) -> f64 {
    let ((lefts, left), (rights, right)) = (left.as_chunks::<8>(), right.as_chunks::<8>());
    let mut lanes = [0.0; 8];
    for (left, right) in lefts.iter().zip(rights) {
        for lane in 0..8 {
            lanes[lane] += left[lane] * right[lane];
        }
    }
    let [a, b, c, d, e, f, g, h] = lanes;
    let whole = ((a + e) + (c + g)) + ((b + f) + (d + h));
    left.iter().zip(right).fold(whole, |sum, (left, right)| sum + left * right)
}

/// Sums in eight lanes, where one running total would wait on itself.
#[inline(always)]
pub fn sum(values: &[f64]) -> f64 {
    let ((chunks, rest), mut lanes) = (values.as_chunks::<8>(), [0.0; 8]);
    for chunk in chunks {
        for lane in 0..8 {
            lanes[lane] += chunk[lane];
        }
    }
    lanes.iter().chain(rest).sum()
}

#[cfg(test)]
mod tests {
    #[test]
    fn match_libm() {
        let is_close = |found: f64, exact: f64| (found - exact).abs() <= 1e-13 * exact.abs();
        for x in (-50_000..50_000).map(|i| f64::from(i) * 0.013_7) {
            assert!(is_close(super::exp(x), libm::exp(x)), "{x}");
            assert!(is_close(super::ln(libm::exp(x)), libm::log(libm::exp(x))), "{x}");
            assert!(is_close(super::softplus(x), libm::log1p(libm::exp(x))), "{x}");
            let ([cos, sin], angle) = (super::cos_and_sin(x), std::f64::consts::TAU * x);
            assert!(libm::hypot(cos - libm::cos(angle), sin - libm::sin(angle)) < 3e-10, "{x}");
        }
    }
}
