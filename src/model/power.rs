//! The transform of a positive response.

use libm::{expm1, log, pow};

use crate::math::wide;

/// Where (y / centre)^λ falls below about one over this, the transform turns logarithmic.
const SHARPNESS: f64 = 20.0;
/// Above this, the softplus returns its argument to the last bit.
const STRAIGHT: f64 = 36.0;

/// Box and Cox's ((y / centre)^λ − 1) / λ, bent near zero so that it maps the positive numbers
/// onto all the reals. Unbent, it would leave part of a normal with no y to go back to.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Power {
    /// λ, from zero for the logarithm to one.
    pub exponent: f64,
    /// The geometric mean in training.
    pub centre: f64,
    /// Means count no value as more than this, or heavy tails could make them infinite.
    pub ceiling: f64,
}

impl Power {
    /// Minus infinity for zero and below.
    pub fn forward(self, y: f64) -> f64 {
        let ratio = y.max(0.0) / self.centre;
        if self.exponent == 0.0 {
            return log(ratio);
        }
        let raised = SHARPNESS * pow(ratio, self.exponent);
        ((raised + log(-expm1(-raised))) / SHARPNESS - 1.0) / self.exponent
    }

    /// The logarithm of the derivative of [`Self::forward`].
    pub fn log_slope(self, y: f64) -> f64 {
        let raised = pow(y / self.centre, self.exponent);
        let bend = if self.exponent == 0.0 { 1.0 } else { -expm1(-SHARPNESS * raised) };
        log(raised / bend) - log(y)
    }

    #[inline(always)]
    pub fn inverse(self, latent: f64) -> f64 {
        let mut value = [latent];
        self.invert_all(&mut value);
        value[0]
    }

    /// [`Self::inverse`] in place, as short loops that vectorise.
    #[inline(always)]
    pub fn invert_all(self, values: &mut [f64]) {
        if self.exponent > 0.0 {
            let argument = |latent: f64| SHARPNESS * (1.0 + self.exponent * latent);
            if values.iter().fold(true, |all, &latent| all & (argument(latent) > STRAIGHT)) {
                for value in &mut *values {
                    *value = argument(*value) * (1.0 / SHARPNESS);
                }
            } else {
                for value in &mut *values {
                    *value = wide::softplus(argument(*value)) * (1.0 / SHARPNESS);
                }
            }
            for value in &mut *values {
                *value = wide::ln(*value) * (1.0 / self.exponent);
            }
        }
        for value in &mut *values {
            *value = self.centre * wide::exp(*value);
        }
    }

    pub(super) fn is_valid(self) -> bool {
        (0.0..=1.0).contains(&self.exponent) && 0.0 < self.centre && self.centre <= self.ceiling
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_inverse_and_the_slope_belong_to_the_transform() {
        for exponent in [0.0, 0.05, 0.5, 1.0] {
            let power = Power { exponent, centre: 7.0, ceiling: 1e9 };
            for y in [1e-9, 0.1, 7.0, 1e5] {
                assert!((power.inverse(power.forward(y)) / y - 1.0).abs() < 1e-10);
                let rise = power.forward(y * 1.000_001) - power.forward(y * 0.999_999);
                assert!((log(rise / (2e-6 * y)) - power.log_slope(y)).abs() < 1e-6);
            }
        }
    }
}
