//! From the standardised scale back to a transformed y, by interpolation.

use crate::model::{Continuous, Power};

/// The table covers this many standard deviations on each side, in this many steps for each.
const REACH: f64 = 8.0;
const STEPS_PER_UNIT: f64 = 128.0;

/// Cubic pieces that meet the values and the slopes at their ends. They are good to about 1e-9 of
/// y, and several times as quick as the two logarithms and two exponentials that they replace.
pub struct InverseTable {
    link: Continuous,
    pieces: Vec<[f64; 4]>,
}

impl InverseTable {
    pub fn new(link: Continuous, power: Power) -> Self {
        let knot = |index: usize| {
            let y = link.restore(index as f64 / STEPS_PER_UNIT - REACH);
            [y, libm::exp(-power.log_slope(y)) * link.scale.deviation / STEPS_PER_UNIT]
        };
        let knots: Vec<_> = (0..=(2.0 * REACH * STEPS_PER_UNIT) as usize).map(knot).collect();
        let piece = |ends: &[[f64; 2]]| {
            let ([start, first], [end, last]) = (ends[0], ends[1]);
            // Where y grows too fast for a cubic, NaN sends the value to the exact inverse.
            let rise = if end < 1.2 * start { end - start } else { f64::NAN };
            [start, first, 3.0 * rise - 2.0 * first - last, first + last - 2.0 * rise]
        };
        Self { link, pieces: knots.windows(2).map(piece).collect() }
    }

    #[inline(always)]
    pub fn restore(&self, standardised: f64) -> f64 {
        let place = (standardised + REACH) * STEPS_PER_UNIT;
        let index = place.floor();
        if let Some([a, b, c, d]) = self.pieces.get(index as i32 as usize) {
            let t = place - index;
            let y = a + t * (b + t * (c + t * d));
            if !y.is_nan() {
                return y;
            }
        }
        self.exact(standardised)
    }

    #[cold]
    fn exact(&self, standardised: f64) -> f64 {
        self.link.restore(standardised)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::Scale;

    #[test]
    fn follows_the_inverse_and_never_falls() {
        for (exponent, deviation) in [(0.0, 2.0), (0.0, 60.0), (0.05, 1.0), (0.5, 0.8), (1.0, 0.6)]
        {
            let power = Power { exponent, centre: 7.0, ceiling: 1e9 };
            let scale = Scale { mean: 0.1, deviation };
            let link = Continuous { scale, mean_weight: 1.0, power: Some(power), is_time: false };
            let (table, mut last) = (InverseTable::new(link, power), 0.0);
            for z in (-9000..9000).map(|step| f64::from(step) * 0.001_03) {
                let (found, exact) = (table.restore(z), link.restore(z));
                assert!((found - exact).abs() < 1e-8 * (exact + 7.0), "{exponent} {z}");
                assert!(found >= last);
                last = found;
            }
        }
    }
}
