//! What a model remembers of one column: enough to bin and standardise new values.

use super::Scale;
use super::ranks::RankScale;
use super::winsor;

/// Observed values take the bins below this one.
pub const MISSING_BIN: u8 = 255;

#[derive(Clone, Debug, PartialEq)]
pub enum Feature {
    Numeric(Numeric),
    /// Values are codes below `n_codes`. Rules tell `n_levels` of them apart, and the last of
    /// those also stands for every later code.
    Categorical {
        n_levels: u8,
        n_codes: u32,
        has_missing: bool,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Numeric {
    /// A value falls in bin `b` if `cuts[b - 1] < value <= cuts[b]`.
    pub cuts: Vec<f64>,
    /// Whether training saw both missing and observed values.
    pub has_missing: bool,
    pub scale: Scale,
    pub range: [f64; 2],
    /// Regressors are held within this. A side is infinite unless training had outliers there.
    pub winsor_limits: [f64; 2],
    pub ranks: RankScale,
}

impl Feature {
    pub fn numeric(&self) -> Option<&Numeric> {
        match self {
            Self::Numeric(numeric) => Some(numeric),
            Self::Categorical { .. } => None,
        }
    }

    pub fn is_splittable(&self) -> bool {
        match *self {
            Self::Numeric(ref numeric) => !numeric.cuts.is_empty() || numeric.has_missing,
            Self::Categorical { n_levels, has_missing, .. } => {
                usize::from(n_levels) + usize::from(has_missing) > 1
            }
        }
    }

    /// Whether the column can have a slope in a leaf.
    pub fn is_regressor(&self) -> bool {
        self.numeric().is_some_and(|numeric| !numeric.cuts.is_empty())
    }

    pub fn bin(&self, value: f64) -> u8 {
        match self {
            Self::Numeric(numeric) => numeric.bin(value),
            Self::Categorical { n_levels, n_codes, .. }
                if (0.0..f64::from(*n_codes)).contains(&value) =>
            {
                (value as u8).min(n_levels.saturating_sub(1))
            }
            Self::Categorical { .. } => MISSING_BIN,
        }
    }

    /// [`Self::bin`] of each value. Several searches run side by side, since each waits on memory.
    pub fn bin_all(&self, values: &[f64], bins: &mut [u8]) {
        const ABREAST: usize = 8;
        let mut done = 0;
        if let Some(numeric) = self.numeric().filter(|_| values.len() >= ABREAST) {
            let mut cuts = [f64::INFINITY; 256];
            cuts[..numeric.cuts.len()].copy_from_slice(&numeric.cuts);
            for (values, bins) in
                values.as_chunks::<ABREAST>().0.iter().zip(bins.as_chunks_mut::<ABREAST>().0)
            {
                let (values, mut below) =
                    (values.map(|value| numeric.routed(value)), [0_usize; ABREAST]);
                for bit in (0..usize::BITS - numeric.cuts.len().leading_zeros()).rev() {
                    for i in 0..ABREAST {
                        below[i] +=
                            usize::from(cuts[(below[i] + (1 << bit) - 1) % 256] < values[i]) << bit;
                    }
                }
                *bins = std::array::from_fn(|i| {
                    if values[i].is_nan() { MISSING_BIN } else { below[i] as u8 }
                });
                done += ABREAST;
            }
        }
        bins[done..]
            .iter_mut()
            .zip(&values[done..])
            .for_each(|(bin, &value)| *bin = self.bin(value));
    }

    /// The values that the column's additive effect takes: a slope, or an intercept for each code,
    /// for a level not yet seen and for a missing value.
    pub fn n_effects(&self) -> usize {
        match *self {
            Self::Numeric(_) => 1,
            Self::Categorical { n_codes, .. } => n_codes as usize + 2,
        }
    }

    /// Which of [`Self::n_effects`] applies. A missing value is an unknown level unless training
    /// had some.
    pub fn effect(&self, value: f64) -> u32 {
        match *self {
            Self::Numeric(_) => 0,
            Self::Categorical { n_codes, has_missing, .. } if value.is_nan() => {
                n_codes + u32::from(has_missing)
            }
            Self::Categorical { n_codes, .. } => (value as u32).min(n_codes),
        }
    }

    pub fn is_valid(&self) -> bool {
        if let Self::Categorical { n_levels, n_codes, .. } = *self {
            return (u32::from(n_levels)..u32::MAX - 1).contains(&n_codes);
        }
        self.numeric().is_none_or(
            |Numeric { cuts, scale, range: [low, high], winsor_limits, ranks, .. }| {
                winsor_limits[0] <= *high
                    && *low <= winsor_limits[1]
                    && winsor_limits[0] <= winsor_limits[1]
                    && cuts.len() < usize::from(MISSING_BIN)
                    && cuts.iter().chain([low, high]).all(|value| value.is_finite())
                    && cuts.is_sorted()
                    && low <= high
                    && scale.is_valid()
                    && ranks.is_valid()
            },
        )
    }
}

impl Numeric {
    pub fn of(values: &[f64], max_bins: usize, trims: bool) -> Self {
        // Adding zero turns -0.0 into 0.0, which would otherwise sort apart from it.
        let mut sorted: Vec<f64> = values.iter().filter(|x| !x.is_nan()).map(|x| x + 0.0).collect();
        let has_missing = !sorted.is_empty() && sorted.len() < values.len();
        if sorted.is_empty() {
            sorted.push(0.0);
        }
        sorted.sort_unstable_by(f64::total_cmp);
        let winsor_limits = if trims { winsor::limits(&sorted) } else { winsor::NO_LIMITS };
        Self {
            winsor_limits,
            cuts: cut_points(&sorted, max_bins),
            has_missing,
            scale: Scale::of(
                sorted.iter().map(|&x| (x.clamp(winsor_limits[0], winsor_limits[1]), 1.0)),
            ),
            range: [sorted[0], sorted[sorted.len() - 1]],
            ranks: RankScale::of(&sorted),
        }
    }

    /// The value that splits see. Where training had no missing values, the rules learned no
    /// direction for them, so one goes where the mean goes.
    pub fn routed(&self, value: f64) -> f64 {
        if value.is_nan() && !self.has_missing { self.scale.mean } else { value }
    }

    fn bin(&self, value: f64) -> u8 {
        let value = self.routed(value);
        if value.is_nan() {
            MISSING_BIN
        } else {
            self.cuts.partition_point(|&cut| cut < value) as u8
        }
    }

    /// The value that leaves see. A missing value sits at the mean.
    #[inline(always)]
    pub fn regressor(&self, value: f64) -> f64 {
        let value = value.clamp(self.winsor_limits[0], self.winsor_limits[1]);
        // Bounded, so that a leaf with weight zero contributes zero and never NaN.
        if value.is_nan() { 0.0 } else { self.scale.standardise(value).clamp(-1e100, 1e100) }
    }
}

/// Midpoints between neighbouring distinct values, thinned to quantiles if there are too many.
fn cut_points(sorted: &[f64], max_bins: usize) -> Vec<f64> {
    let steps: Vec<usize> = (1..sorted.len()).filter(|&i| sorted[i - 1] < sorted[i]).collect();
    let midpoint = |i: usize| {
        let middle = sorted[i - 1].midpoint(sorted[i]);
        // Between adjacent floats the midpoint may round up to the larger.
        if middle < sorted[i] { middle } else { sorted[i - 1] }
    };
    if steps.len() < max_bins {
        return steps.into_iter().map(midpoint).collect();
    }
    // Each bin takes its share of the rows still left, so a heavy tie wastes no bins.
    let (mut cuts, mut start) = (Vec::new(), 0);
    for bins_left in (2..=max_bins).rev() {
        let target = start + ((sorted.len() - start + bins_left / 2) / bins_left).max(1);
        let step = steps[steps.partition_point(|&step| step < target).min(steps.len() - 1)];
        if step > start {
            cuts.push(midpoint(step));
            start = step;
        }
    }
    cuts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cuts_fall_between_distinct_values() {
        assert_eq!(Numeric::of(&[2.0, 0.0, 1.0, -0.0, 2.0, f64::NAN], 255, false).cuts, [0.5, 1.5]);
        assert!(Numeric::of(&[3.0, 3.0], 255, false).cuts.is_empty());
    }

    #[test]
    fn adjacent_floats_get_their_own_bins() {
        let values = [1.0_f64.next_up(), 1.0_f64.next_up().next_up()];
        let column = Numeric::of(&values, 255, false);
        assert_eq!(values.map(|value| column.bin(value)), [0, 1]);
    }

    #[test]
    fn a_heavy_tie_leaves_the_other_bins_even() {
        let values: Vec<f64> = (0..2000).map(|i| f64::from((i - 1099).max(0))).collect();
        let cuts = Numeric::of(&values, 10, false).cuts;
        assert_eq!(cuts, [0.5, 100.5, 200.5, 300.5, 400.5, 500.5, 600.5, 700.5, 800.5]);
    }

    #[test]
    fn extreme_magnitudes_standardise() {
        for size in [1e-200, 1.0, 1.7e308] {
            assert_eq!(Numeric::of(&[-size, size], 255, false).regressor(size), 1.0);
        }
    }
}
