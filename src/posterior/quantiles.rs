//! Summaries of one quantity's draws.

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
        }
    }

    /// The quantile at `level`, whose standard normal quantile is `z`: Newton's method from the
    /// normal approximation, falling back on bisection.
    #[inline(always)]
    pub fn quantile(&self, level: f64, z: f64) -> f64 {
        // The upper half is solved mirrored, where small probabilities keep their digits.
        let (side, target) = if level > 0.5 { (-1.0, 1.0 - level) } else { (1.0, level) };
        let [lowest_mean, highest_mean] = range(self.means);
        let [least, most] = range(&self.noise.range.map(|sigma| sigma * self.widening * z));
        let (mut low, mut high) = (lowest_mean + least, highest_mean + most);
        let narrowest = self.noise.range[0] * self.widening;
        let mut x = self.mean + z * self.deviation;
        for _ in 0..100 {
            let [tail, density] = self.tail_and_density(x, side);
            let excess = side * (tail - target);
            *(if excess > 0.0 { &mut high } else { &mut low }) = x;
            let next = x - excess / density;
            // The error after a step is of the order of its square.
            if (next - x).abs() < 1e-4 * narrowest {
                return next;
            }
            x = if low < next && next < high { next } else { low.midpoint(high) };
        }
        x
    }

    #[inline(always)]
    fn tail_and_density(&self, x: f64, side: f64) -> [f64; 2] {
        let (table, scale) = (&*normal::TABLE, side / self.widening);
        let (mut tail, mut density) = (0.0, 0.0);
        for (mean, reciprocal) in self.means.iter().zip(&self.noise.reciprocals) {
            let [cdf, pdf] = table.cdf_and_pdf((x - mean) * reciprocal * scale);
            tail += cdf;
            density += pdf * reciprocal;
        }
        let count = self.means.len() as f64;
        [tail / count, density / (count * self.widening)]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn mixture_quantile_inverts_the_exact_cdf(
            components in prop::collection::vec((-30.0..30.0_f64, 0.05..3.0_f64), 1..20),
            widening in 0.2..5.0_f64,
            level in 1e-6..0.999_999_f64,
        ) {
            let (means, sigmas): (Vec<_>, Vec<_>) = components.iter().copied().unzip();
            let x = Mixture::new(&means, &Noise::new(&sigmas), widening).quantile(level, normal::quantile(level));
            let reached = mean(components.iter().map(|(mean, sigma)| normal::cdf((x - mean) / (sigma * widening))));
            prop_assert!((reached - level).abs() < 1e-8, "{reached}");
        }
    }
}
