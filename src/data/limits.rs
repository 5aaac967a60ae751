//! How far a regressor may go: past the table and past a leaf's rows.

use super::Numeric;

/// A trend is followed past the training range by at most this share of that range.
const MARGIN: f64 = 1.0 / 3.0;

/// A leaf of n rows reaches past them by √n of their range, over this. A slope's standard error
/// falls with both, so the error that it adds out there stays a like share of the noise.
const SUPPORT: f64 = 16.0;

/// What becomes of a regressor beyond the training data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Extrapolation {
    Linear,
    Clip,
    Bounded,
}

/// The lowest and the highest value that a slope follows in one leaf, in 255ths of the column's
/// [`Extrapolation::Bounded`] limits.
pub type SlopeRange = [u8; 2];

/// The steps of a [`SlopeRange`], as standardised regressors.
#[derive(Clone, Copy)]
pub struct Steps {
    pub first: f64,
    pub size: f64,
}

impl Numeric {
    pub fn steps(&self) -> Steps {
        let [first, last] = self.bounds([0, 255]);
        Steps { first, size: ((last - first) / 255.0).max(1e-10) }
    }

    /// What the column is held to throughout the table, in its own units.
    pub fn limits(&self, extrapolation: Extrapolation) -> [f64; 2] {
        let winsorised = |value: f64| value.clamp(self.winsor_limits[0], self.winsor_limits[1]);
        let [low, high] = self.range.map(winsorised);
        let margin = MARGIN * high - MARGIN * low;
        match extrapolation {
            Extrapolation::Linear => self.winsor_limits,
            Extrapolation::Clip => [low, high],
            Extrapolation::Bounded => [low - margin, high + margin].map(winsorised),
        }
    }

    /// For a leaf whose `n_rows` have regressors from `low` to `high`.
    pub fn slope_range(&self, [low, high]: [f64; 2], n_rows: f64) -> SlopeRange {
        let [first, last] = self.bounds([0, 255]);
        // The second term covers the rounding of regressors to single precision.
        let margin = (high - low) * n_rows.sqrt() / SUPPORT + 1e-6 * (last - first);
        let step = |value: f64| 255.0 * (value - first) / (last - first);
        [step(low - margin).floor() as u8, step(high + margin).ceil() as u8]
    }

    /// As standardised regressors.
    pub fn bounds(&self, slope_range: SlopeRange) -> [f64; 2] {
        let [first, last] = self.limits(Extrapolation::Bounded).map(|limit| self.regressor(limit));
        slope_range.map(|step| {
            if step == 255 { last } else { first + (last - first) * f64::from(step) / 255.0 }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::NO_LIMITS;

    fn column(extra: &[f64]) -> Numeric {
        let values: Vec<f64> = (0..200).map(f64::from).chain(extra.iter().copied()).collect();
        Numeric::of(&values, 255, true)
    }

    #[test]
    fn only_outliers_are_winsorised() {
        assert_eq!(column(&[250.0]).winsor_limits, NO_LIMITS);
        let with_outliers = column(&[99_999.0; 2]);
        assert!(
            with_outliers.winsor_limits[0].is_infinite() && with_outliers.winsor_limits[1] < 300.0
        );
        assert!(with_outliers.scale.deviation < 1.1 * column(&[]).scale.deviation);
        assert!(column(&[-1e9; 15]).winsor_limits[0] > -1e4);
    }

    #[test]
    fn a_slope_range_holds_its_rows_and_grows_with_their_number() {
        let column = column(&[]);
        let [few, many] =
            [5.0, 500.0].map(|rows| column.bounds(column.slope_range([0.1, 0.5], rows)));
        assert!(many[0] < few[0] && few[0] < 0.1 && 0.5 < few[1] && few[1] < many[1]);
    }
}
