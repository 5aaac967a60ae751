//! The standard normal distribution.

use std::f64::consts::FRAC_1_SQRT_2;
use std::sync::LazyLock;

use libm::{erfc, exp, log};

pub const LOG_SQRT_2PI: f64 = 0.918_938_533_204_672_8;

pub fn log_pdf(x: f64) -> f64 {
    -0.5 * x * x - LOG_SQRT_2PI
}

pub fn pdf(x: f64) -> f64 {
    exp(log_pdf(x))
}

pub fn cdf(x: f64) -> f64 {
    0.5 * erfc(-x * FRAC_1_SQRT_2)
}

pub fn log_cdf(x: f64) -> f64 {
    if x > -35.0 {
        return log(cdf(x));
    }
    // The asymptotic series, since `cdf` is about to underflow.
    let u = 1.0 / (x * x);
    log_pdf(x) - log(-x) + log(1.0 - u * (1.0 - 3.0 * u * (1.0 - 5.0 * u * (1.0 - 7.0 * u))))
}

/// The derivative of [`log_cdf`].
pub fn log_cdf_slope(x: f64) -> f64 {
    exp(log_pdf(x) - log_cdf(x))
}

/// The log probability of an interval, however far out it lies.
pub fn log_between(low: f64, high: f64) -> f64 {
    let (low, high) = if low + high > 0.0 { (-high, -low) } else { (low, high) };
    let below_high = log_cdf(high);
    below_high + libm::log1p(-exp(log_cdf(low) - below_high))
}

/// The sum of [`log_between`], each to about 1e-6, with one logarithm for many intervals.
#[inline(always)]
pub fn log_between_all(count: usize, interval: impl Fn(usize) -> [f64; 2]) -> f64 {
    const BATCH: usize = 16;
    let (table, mut total, mut product) = (&*TABLE, 0.0, 1.0);
    for first in (0..count).step_by(BATCH) {
        let (length, mut ends) = (BATCH.min(count - first), [[0.0; BATCH]; 2]);
        for (i, row) in (first..first + length).enumerate() {
            [ends[0][i], ends[1][i]] = interval(row);
        }
        let [mut lows, mut highs] = ends;
        // Mirrored into the lower tail, where small probabilities keep their digits.
        for (low, high) in lows.iter_mut().zip(&mut highs) {
            let side = if *low + *high > 0.0 { -1.0 } else { 1.0 };
            (*low, *high) = (side * *low, side * *high);
        }
        table.replace_by_cdfs(&mut lows);
        table.replace_by_cdfs(&mut highs);
        for i in 0..length {
            match (highs[i] - lows[i]).abs() {
                chance if chance > 1e-4 => product *= chance,
                _ => total += log_between(ends[0][i], ends[1][i]),
            }
            if product < 1e-280 {
                total += log(std::mem::replace(&mut product, 1.0));
            }
        }
    }
    total + log(product)
}

pub fn quantile(probability: f64) -> f64 {
    if probability > 0.5 {
        return -quantile(1.0 - probability);
    }
    // Newton's method cannot overshoot twice on a concave function.
    let target = log(probability);
    let step = |x: f64| x - (log_cdf(x) - target) / log_cdf_slope(x);
    let mut x = 0.0;
    // In pairs, since rounding can leave the steps alternating between two neighbours.
    for _ in 0..20 {
        let next = step(step(x));
        if std::mem::replace(&mut x, next) == next {
            break;
        }
    }
    x
}

/// Taylor expansions on a fine grid: several times faster than `erfc`, for the loops that
/// evaluate the distribution once per row and draw.
pub struct Table {
    cdf_and_pdf: [[f64; 2]; PADDED_NODES],
    /// The value and the slope at each node.
    log_cdf: [[f32; PADDED_NODES]; 2],
}

/// A power of two past the end of the grid, so that a mask stands in for a bounds check.
/// Adding this rounds to an integer, which the low bits then hold.
const ROUNDER: f32 = (1 << 23) as f32;
const PADDED_NODES: usize = 2048;
const REACH: f64 = 9.0;
const STEPS_PER_UNIT: f64 = 64.0;

pub static TABLE: LazyLock<Table> = LazyLock::new(|| {
    let node = |index: usize| index as f64 / STEPS_PER_UNIT - REACH;
    Table {
        cdf_and_pdf: std::array::from_fn(|index| [cdf(node(index)), pdf(node(index))]),
        log_cdf: [log_cdf, log_cdf_slope]
            .map(|function| std::array::from_fn(|index| function(node(index)) as f32)),
    }
});

impl Table {
    /// The nearest grid index and the offset from it.
    #[inline(always)]
    fn locate(x: f64) -> (usize, f64) {
        // Adding 2⁵² rounds to an integer, which the low bits then hold.
        const ROUNDER: f64 = (1_u64 << 52) as f64;
        let rounded = (x + REACH) * STEPS_PER_UNIT + ROUNDER;
        (rounded.to_bits() as u16 as usize, x - ((rounded - ROUNDER) / STEPS_PER_UNIT - REACH))
    }

    /// Φ to within 1e-10 and φ to within 1e-7.
    #[inline(always)]
    pub fn cdf_and_pdf(&self, x: f64) -> [f64; 2] {
        self.cdfs_and_pdfs([x]).map(|[value]| value)
    }

    #[inline(always)]
    pub fn replace_by_cdfs(&self, values: &mut [f64]) {
        let (chunks, rest) = values.as_chunks_mut::<16>();
        for chunk in chunks {
            *chunk = self.cdfs_and_pdfs(*chunk)[0];
        }
        rest.iter_mut().for_each(|value| *value = self.cdf_and_pdf(*value)[0]);
    }

    /// In three loops, so that all but the lookups vectorise.
    #[inline(always)]
    pub fn cdfs_and_pdfs<const N: usize>(&self, mut x: [f64; N]) -> [[f64; N]; 2] {
        let (mut indices, mut offsets, mut cdfs, mut pdfs) = ([0; N], [0.0; N], [0.0; N], [0.0; N]);
        for i in 0..N {
            x[i] = x[i].clamp(-REACH, REACH);
            (indices[i], offsets[i]) = Self::locate(x[i]);
        }
        for i in 0..N {
            [cdfs[i], pdfs[i]] = self.cdf_and_pdf[indices[i] % PADDED_NODES];
        }
        for i in 0..N {
            let (d, node) = (offsets[i], x[i] - offsets[i]);
            let (first, second) = (node * d, (node * node - 1.0) * d * d);
            cdfs[i] += pdfs[i] * d * (1.0 - 0.5 * first + second * (1.0 / 6.0));
            pdfs[i] *= 1.0 - first + 0.5 * second;
        }
        [cdfs, pdfs]
    }

    /// The slope of log Φ and minus its second derivative, at the nearest node of the grid.
    #[inline(always)]
    pub fn log_cdf_derivatives(&self, x: f32) -> [f32; 2] {
        let (slope_range, steps) = (REACH as f32, STEPS_PER_UNIT as f32);
        let rounded = (x.clamp(-slope_range, slope_range) + slope_range) * steps + ROUNDER;
        let slope = self.log_cdf[1][rounded.to_bits() as usize % PADDED_NODES];
        [slope, slope * (slope + (rounded - ROUNDER) / steps - slope_range)]
    }

    /// Adds log Φ, to single precision, to each lane of `totals`.
    #[inline(always)]
    pub fn add_log_cdfs(&self, x: [f32; 16], totals: &mut [f64; 16]) {
        let (slope_range, steps, [values, slopes]) =
            (REACH as f32, STEPS_PER_UNIT as f32, &self.log_cdf);
        if x.iter().fold(false, |is_far, &x| is_far | (x < -slope_range)) {
            return totals.iter_mut().zip(x).for_each(|(total, x)| *total += log_cdf(x.into()));
        }
        for i in 0..16 {
            let x = x[i].clamp(-slope_range, slope_range);
            let rounded = (x + slope_range) * steps + ROUNDER;
            let (index, node) = (
                rounded.to_bits() as usize % PADDED_NODES,
                (rounded - ROUNDER) / steps - slope_range,
            );
            let (slope, d) = (slopes[index], x - node);
            let bend = -0.5 * slope * (node + slope);
            totals[i] += f64::from(values[index] + d * (slope + d * bend));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn table_meets_its_stated_accuracy() {
        for x in (-12_000..12_000).map(|i| f64::from(i) * 0.001_003) {
            let [fast_cdf, fast_pdf] = TABLE.cdf_and_pdf(x);
            assert!((fast_cdf - cdf(x)).abs() < 1e-10 && (fast_pdf - pdf(x)).abs() < 1e-7, "{x}");
            let (mut totals, exact) = ([1.0; 16], log_cdf((x as f32).into()));
            TABLE.add_log_cdfs([x as f32; 16], &mut totals);
            assert!((totals[7] - 1.0 - exact).abs() < 2e-7 * (1.0 - exact), "{x}");
        }
    }

    #[test]
    fn batches_of_intervals_sum_as_single_ones() {
        let interval = |i: usize| [-11.0, -10.3].map(|end| end + (i % 23) as f64);
        for count in [0, 1, 16, 17, 1000] {
            let exact: f64 = (0..count).map(interval).map(|[a, b]| log_between(a, b)).sum();
            let found = log_between_all(count, interval);
            assert!((found - exact).abs() <= 1e-6 * count as f64, "{count}");
        }
    }

    #[test]
    fn quantile_inverts_cdf() {
        for p in [1e-200, 1e-9, 0.025, 0.5, 0.9] {
            assert!((cdf(quantile(p)) / p - 1.0).abs() < 1e-10, "{p}");
        }
    }

    #[test]
    fn asymptotic_series_joins_on() {
        assert!((log_cdf(-36.0) - log(cdf(-36.0))).abs() < 1e-10);
    }
}
