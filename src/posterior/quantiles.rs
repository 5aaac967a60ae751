//! Summaries of one quantity's draws.

use super::tile::lanes;
use crate::math::normal;

pub fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

pub fn mean_and_variance(values: &[f64]) -> [f64; 2] {
    let centre = mean(values.iter().copied());
    [centre, mean(values.iter().map(|value| (value - centre) * (value - centre)))]
}

/// Interpolates between order statistics, as NumPy does by default. Reorders `values`.
pub fn empirical(values: &mut [f64], level: f64) -> f64 {
    let position = level * (values.len() - 1) as f64;
    let (_, &mut low, above) = values.select_nth_unstable_by(position as usize, f64::total_cmp);
    let high = above.iter().copied().reduce(f64::min).unwrap_or(low);
    low + (high - low) * position.fract()
}

/// The distribution of a new observation: an equal mixture of one normal per draw.
pub struct Mixture<'a> {
    means: &'a [f64],
    noise: &'a Noise,
    /// Multiplies each σ, for a row whose weight is not the mean weight.
    widening: f64,
    pub mean: f64,
    pub deviation: f64,
    range: [f64; 2],
}

/// The draws of σ.
pub struct Noise {
    reciprocals: Vec<f64>,
    mean_variance: f64,
    range: [f64; 2],
}

impl Noise {
    pub fn new(sigmas: &[f64]) -> Self {
        Self {
            reciprocals: sigmas.iter().map(|sigma| 1.0 / sigma).collect(),
            mean_variance: mean(sigmas.iter().map(|sigma| sigma * sigma)),
            range: range(sigmas),
        }
    }
}

fn range(values: &[f64]) -> [f64; 2] {
    values.iter().fold([f64::MAX, f64::MIN], |[low, high], &x| {
        [if x < low { x } else { low }, if x > high { x } else { high }]
    })
}

impl<'a> Mixture<'a> {
    pub fn new(means: &'a [f64], noise: &'a Noise, widening: f64) -> Self {
        let [mean, variance] = mean_and_variance(means);
        Self {
            means,
            noise,
            widening,
            mean,
            deviation: (variance + widening * widening * noise.mean_variance).sqrt(),
            range: range(means),
        }
    }

    /// The quantile at `level`, whose standard normal quantile is `z`: Halley's method from the
    /// normal approximation, falling back on bisection.
    #[inline(always)]
    pub fn quantile(&self, level: f64, z: f64) -> f64 {
        // The upper half is solved mirrored, where small probabilities keep their digits.
        let (side, target) = if level > 0.5 { (-1.0, 1.0 - level) } else { (1.0, level) };
        let [lowest_mean, highest_mean] = self.range;
        let [least, most] = range(&self.noise.range.map(|sigma| sigma * self.widening * z));
        let (mut low, mut high) = (lowest_mean + least, highest_mean + most);
        let narrowest = self.noise.range[0] * self.widening;
        let (mut x, mut last_step) = (self.mean + z * self.deviation, f64::INFINITY);
        for _ in 0..200 {
            let [tail, density, density_slope] = self.tail_and_derivatives(x, side);
            let excess = side * (tail - target);
            *(if excess > 0.0 { &mut high } else { &mut low }) = x;
            let newton = excess / density;
            let next = x - newton / (1.0 - 0.5 * newton * density_slope / density);
            // The error after a step is of the order of its cube.
            if newton.abs() < 2e-3 * narrowest {
                return next;
            }
            // Between far-apart components, the steps can stay in the bracket and still crawl.
            let converges = low < next && next < high && newton.abs() < 0.5 * last_step;
            let next = if converges { next } else { low.midpoint(high) };
            (x, last_step) = (next, (next - x).abs());
        }
        x
    }

    /// The probability beyond `x` on one `side`, the density, and the density's slope.
    #[inline(always)]
    fn tail_and_derivatives(&self, x: f64, side: f64) -> [f64; 3] {
        let (means, last_means) = self.means.as_chunks::<16>();
        let (reciprocals, last_reciprocals) = self.noise.reciprocals.as_chunks::<16>();
        let scale = side / self.widening;
        let whole = mixture_sums(means, reciprocals, x, scale);
        let rest =
            mixture_sums::<1>(last_means.as_chunks().0, last_reciprocals.as_chunks().0, x, scale);
        let [tail, density, slope] =
            [0, 1, 2].map(|k| (whole[k] + rest[k]) / self.means.len() as f64);
        [tail, density / self.widening, -slope * scale / self.widening]
    }
}

/// The sums of Φ(z), φ(z)/σ and zφ(z)/σ², with z = scale · (x − mean)/σ.
#[inline(always)]
fn mixture_sums<const N: usize>(
    means: &[[f64; N]],
    reciprocals: &[[f64; N]],
    x: f64,
    scale: f64,
) -> [f64; 3] {
    let (table, mut sums) = (&*normal::TABLE, [[0.0; N]; 3]);
    for (means, reciprocals) in means.iter().zip(reciprocals) {
        let z = lanes(|i| (x - means[i]) * reciprocals[i] * scale);
        let [cdfs, pdfs] = table.cdfs_and_pdfs::<N>(z);
        sums[0] = lanes(|i| sums[0][i] + cdfs[i]);
        sums[1] = lanes(|i| sums[1][i] + pdfs[i] * reciprocals[i]);
        sums[2] = lanes(|i| sums[2][i] + pdfs[i] * reciprocals[i] * reciprocals[i] * z[i]);
    }
    sums.map(|lanes| lanes.iter().sum())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(20_000))]

        #[test]
        fn mixture_quantile_inverts_the_exact_cdf(
            components in prop::collection::vec((-30.0..30.0_f64, 0.05..3.0_f64), 1..40),
            widening in 0.2..5.0_f64,
            level in prop_oneof![1e-6..0.999_999_f64, Just(1e-6)],
        ) {
            let (means, sigmas): (Vec<_>, Vec<_>) = components.iter().copied().unzip();
            let x = Mixture::new(&means, &Noise::new(&sigmas), widening).quantile(level, normal::quantile(level));
            let reached = mean(components.iter().map(|(mean, sigma)| normal::cdf((x - mean) / (sigma * widening))));
            prop_assert!((reached - level).abs() < 1e-8, "{reached}");
        }
    }
}
