//! `wide`'s exponential and logarithm in single precision, good to about 1e-6.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// Adding this rounds to an integer, which the low bits then hold.
const ROUNDER: f32 = (3 << 22) as f32;

/// For `x` from −80 to 80.
#[inline(always)]
pub fn exp(x: f32) -> f32 {
    let rounded = x * LOG2_E + ROUNDER;
    let rest = x - (rounded - ROUNDER) * LN_2;
    let mut series = 1.0 / 720.0;
    for coefficient in [1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0] {
        series = series * rest + coefficient;
    }
    series * f32::from_bits(rounded.to_bits().wrapping_add(127) << 23)
}

/// For positive, normal `x`.
#[inline(always)]
pub fn ln(x: f32) -> f32 {
    let shifted = x.to_bits().wrapping_add(1.0_f32.to_bits() - FRAC_1_SQRT_2.to_bits());
    let exponent = ((shifted >> 23) as i32 - 127) as f32;
    let factor = f32::from_bits((shifted & ((1 << 23) - 1)) + FRAC_1_SQRT_2.to_bits());
    let ratio = (factor - 1.0) / (factor + 1.0);
    let square = ratio * ratio;
    exponent * LN_2 + ratio * (2.0 + square * (2.0 / 3.0 + square * (0.4 + square * (2.0 / 7.0))))
}

/// Rounded to its upper sixteen bits, which is all that a file then stores. That moves it by at
/// most 0.4%, where a regrown slope is a draw with far more spread.
pub fn shortened(x: f32) -> f32 {
    f32::from_bits(x.to_bits().wrapping_add(0x8000) & 0xffff_0000)
}

#[cfg(test)]
mod tests {
    #[test]
    fn match_libm() {
        for x in (-2000..2000).map(|i| i as f32 * 0.013_7) {
            assert!((super::exp(x) / libm::expf(x) - 1.0).abs() < 3e-6, "{x}");
            assert!((super::ln(libm::expf(x)) - x).abs() < 4e-6, "{x}");
        }
    }
}
