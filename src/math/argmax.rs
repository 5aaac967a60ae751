//! The probability that each of several unit-variance normals is the largest.

use std::sync::LazyLock;

use super::normal;

/// P(k is largest) = ∫ φ(z − mₖ) ∏ Φ(z − mⱼ) dz. On this smooth, fast-decaying integrand the
/// trapezoid rule converges geometrically, and one grid around the largest mean serves every k.
const NODES: usize = 24;
const SPACING: f64 = 0.5;
const FIRST_NODE: f64 = -5.5;

/// Means further than this below the largest count as this far below.
const LARGEST_GAP: f64 = 14.0;
const STEPS_PER_UNIT: f64 = 64.0;

/// Φ and φ/Φ at every node, for a mean that lies a tabulated gap below the largest.
static BY_GAP: LazyLock<Vec<[[f64; NODES]; 2]>> = LazyLock::new(|| {
    let row = |step: usize| {
        let z: [f64; NODES] = std::array::from_fn(|node| {
            FIRST_NODE + SPACING * node as f64 + step as f64 / STEPS_PER_UNIT
        });
        [z.map(normal::cdf), z.map(normal::log_cdf_slope)]
    };
    (0..(LARGEST_GAP * STEPS_PER_UNIT) as usize + 3).map(row).collect()
});

/// Interpolates one function of [`BY_GAP`] by the parabola through three neighbouring rows.
#[inline(always)]
fn at_nodes(table: &[[[f64; NODES]; 2]], function: usize, gap: f64) -> [f64; NODES] {
    let position = gap.min(LARGEST_GAP) * STEPS_PER_UNIT;
    let step = position as u32;
    let t = position - f64::from(step);
    let weights = [0.5 * (t - 1.0) * (t - 2.0), t * (2.0 - t), 0.5 * t * (t - 1.0)];
    let mut values = [0.0; NODES];
    for (row, weight) in table[step as usize..][..3].iter().zip(weights) {
        for (value, tabulated) in values.iter_mut().zip(&row[function]) {
            *value += weight * tabulated;
        }
    }
    values
}

/// Replaces `means` by the probabilities, which are accurate to about 1e-6 and sum to one.
#[inline(always)]
pub fn probabilities(means: &mut [f64]) {
    let table = BY_GAP.as_slice();
    let largest = means.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let mut all_below = [1.0; NODES];
    for mean in means.iter() {
        for (product, cdf) in all_below.iter_mut().zip(at_nodes(table, 0, largest - mean)) {
            *product *= cdf;
        }
    }
    for mean in means.iter_mut() {
        let ratios = at_nodes(table, 1, largest - *mean);
        let mut sums = [0.0; 8];
        for node in 0..NODES {
            sums[node % 8] += all_below[node] * ratios[node];
        }
        *mean = sums.iter().sum();
    }
    let scale = 1.0 / means.iter().sum::<f64>();
    means.iter_mut().for_each(|probability| *probability *= scale);
}

/// [`BY_GAP`] in single precision, without the values that would be subnormal and slow.
static SINGLE_BY_GAP: LazyLock<Vec<[[f32; NODES]; 2]>> = LazyLock::new(|| {
    let single = |value: f64| if value < 1e-30 { 0.0 } else { value as f32 };
    BY_GAP.iter().map(|row| row.map(|function| function.map(single))).collect()
});

/// One of [`probabilities`], several times as fast and as accurate.
#[inline(always)]
pub fn probability(means: &[f32], winner: usize) -> f32 {
    let table = SINGLE_BY_GAP.as_slice();
    let largest = means.iter().fold(f32::MIN, |a, &b| if b > a { b } else { a });
    let mut integrand = [SPACING as f32; NODES];
    let mut multiply = |function: usize, mean: f32| {
        let position = (largest - mean).min(LARGEST_GAP as f32) * STEPS_PER_UNIT as f32;
        let step = position as u32;
        let (t, rows) = (position - step as f32, &table[step as usize..][..3]);
        let weights = [0.5 * (t - 1.0) * (t - 2.0), t * (2.0 - t), 0.5 * t * (t - 1.0)];
        let [a, b, c] = [&rows[0][function], &rows[1][function], &rows[2][function]];
        for node in 0..NODES {
            integrand[node] *= weights[0] * a[node] + weights[1] * b[node] + weights[2] * c[node];
        }
    };
    means.iter().for_each(|&mean| multiply(0, mean));
    multiply(1, means[winner]);
    // Opaque, or the compiler shapes the loops above after this narrow fold.
    let integrand = std::hint::black_box(integrand);
    let eights: [f32; 8] =
        std::array::from_fn(|i| integrand[i] + integrand[8 + i] + integrand[16 + i]);
    (0..4).map(|i| eights[i] + eights[4 + i]).sum()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn matches_a_fine_integral(means in prop::collection::vec(-8.0..8.0_f64, 2..12)) {
            let mut found = means.clone();
            probabilities(&mut found);
            let singles: Vec<f32> = means.iter().map(|&mean| mean as f32).collect();
            for (k, found) in found.iter().enumerate() {
                prop_assert!((f64::from(probability(&singles, k)) - found).abs() < 4e-6);
                let density = |z: f64| -> f64 {
                    let factor = |(j, mean): (usize, &f64)| if j == k { normal::pdf(z - mean) } else { normal::cdf(z - mean) };
                    means.iter().enumerate().map(factor).product()
                };
                let exact: f64 = (-400..400).map(|i| 0.05 * density(0.05 * f64::from(i))).sum();
                prop_assert!(*found > 0.0 && (found - exact).abs() < 2e-6, "{found} {exact}");
            }
        }
    }
}
