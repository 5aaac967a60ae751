//! Random Fourier features (Rahimi and Recht, 2007).

use crate::data::Scale;
use crate::math::wide;

pub const N_WAVES: usize = 128;
pub const N_FEATURES: usize = 2 * N_WAVES;
/// In standard deviations. A wave says no more beyond this, and its phase would lose its digits.
const FARTHEST: f64 = 1e6;

/// The waves' cosines, and then their sines.
pub type Features = [f64; N_FEATURES];

#[derive(Clone, Debug, PartialEq)]
pub struct Axis {
    pub column: u32,
    /// A category has none.
    pub scale: Option<Scale>,
    /// In turns: for a standard deviation of a number, or for each level of a category.
    pub frequencies: Vec<[f32; N_WAVES]>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Basis {
    pub axes: Vec<Axis>,
}

impl Axis {
    /// The frequencies that a value takes, and the factor on them. A missing value has no phase.
    #[inline(always)]
    pub(super) fn place(&self, value: f64) -> (usize, f64) {
        match self.scale {
            _ if value.is_nan() => (0, 0.0),
            Some(scale) => (0, scale.standardise(value).clamp(-FARTHEST, FARTHEST)),
            None if (value as usize) < self.frequencies.len() => (value as usize, 1.0),
            None => (0, 0.0),
        }
    }
}

impl Basis {
    /// Of the row that has this `value` in each column.
    #[inline(always)]
    pub fn features(&self, value: impl Fn(usize) -> f64) -> Features {
        let mut features = [0.0; N_FEATURES];
        let (phases, sines) = features.split_at_mut(N_WAVES);
        for axis in &self.axes {
            let (index, factor) = axis.place(value(axis.column as usize));
            for (phase, &frequency) in phases.iter_mut().zip(&axis.frequencies[index]) {
                *phase += factor * f64::from(frequency);
            }
        }
        for (phase, sine) in phases.iter_mut().zip(sines) {
            [*phase, *sine] = wide::cos_and_sin(*phase);
        }
        features
    }

    pub fn is_valid(&self, n_columns: usize) -> bool {
        self.axes.iter().all(|axis| {
            (axis.column as usize) < n_columns
                && axis.scale.is_none_or(Scale::is_valid)
                && !axis.frequencies.is_empty()
                && axis.frequencies.as_flattened().iter().all(|of| of.abs() < 1e6)
        })
    }
}
