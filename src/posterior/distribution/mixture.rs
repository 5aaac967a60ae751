//! A mixture of one normal or t per draw, on the standardised scale.

use crate::math::student::Student;
use crate::math::{normal, wide};
use crate::posterior::double::tile::lanes;
use crate::posterior::quantiles;

/// The public vectors are by draw. Call [`Self::summarise`] after changing them.
#[derive(Default)]
pub struct Mixture {
    pub means: Vec<f64>,
    /// One over each σ.
    pub reciprocals: Vec<f64>,
    /// Each component's weight. Their mean is one.
    pub shares: Vec<f64>,
    /// Empty if the components are normal.
    pub students: Vec<&'static Student>,
    /// Multiplies each σ, for a row whose weight is not the mean weight.
    pub widening: f64,
    /// These two ignore the shares, so they are only a start for a search.
    pub mean: f64,
    pub deviation: f64,
    range: [f64; 2],
    sigma_range: [f64; 2],
    noise_variance: f64,
}

#[inline(always)]
fn range(values: &[f64]) -> [f64; 2] {
    let ((chunks, rest), mut ends) = (values.as_chunks::<8>(), [[f64::MAX; 8], [f64::MIN; 8]]);
    for chunk in chunks {
        ends = [
            lanes(|i| if chunk[i] < ends[0][i] { chunk[i] } else { ends[0][i] }),
            lanes(|i| if chunk[i] > ends[1][i] { chunk[i] } else { ends[1][i] }),
        ];
    }
    let [lows, highs] = ends.each_ref().map(|ends| ends.iter().chain(rest).copied());
    [lows.fold(f64::MAX, f64::min), highs.fold(f64::MIN, f64::max)]
}

impl Mixture {
    /// `sigmas` is left changed.
    #[inline(always)]
    pub fn set_sigmas(&mut self, sigmas: &mut [f64]) {
        self.reciprocals.resize(sigmas.len(), 0.0);
        self.sigma_range = range(sigmas);
        for (reciprocal, sigma) in self.reciprocals.iter_mut().zip(&mut *sigmas) {
            (*reciprocal, *sigma) = (1.0 / *sigma, *sigma * *sigma);
        }
        sigmas
            .iter_mut()
            .zip(&self.students)
            .for_each(|(square, student)| *square *= student.variance());
        self.noise_variance = quantiles::mean(sigmas.iter().copied());
    }

    #[inline(always)]
    pub fn summarise(&mut self) {
        let [mean, variance] = quantiles::mean_and_variance(&self.means);
        (self.mean, self.range) = (mean, range(&self.means));
        self.deviation = (variance + self.widening * self.widening * self.noise_variance).sqrt();
    }

    /// A width that wide components hardly affect.
    #[inline(always)]
    pub fn core_width(&self) -> f64 {
        let sigma = self.widening * self.means.len() as f64 / wide::sum(&self.reciprocals);
        (sigma * sigma + quantiles::mean_and_variance(&self.means)[1]).sqrt()
    }

    /// How many of each component's σ lie from its mean up to `x`.
    #[inline(always)]
    pub fn distances(&self, x: f64, out: &mut [f64]) {
        let scale = 1.0 / self.widening;
        for ((out, mean), reciprocal) in out.iter_mut().zip(&self.means).zip(&self.reciprocals) {
            *out = (x - mean) * reciprocal * scale;
        }
    }

    #[inline(always)]
    pub fn cdf(&self, x: f64) -> f64 {
        self.tail_and_derivatives(x, 1.0)[0]
    }

    /// The quantile at `level`, whose standard normal quantile is `z`: Halley's method from the
    /// normal approximation, falling back on bisection.
    #[inline(always)]
    pub fn quantile(&self, level: f64, z: f64) -> f64 {
        // The upper half is solved mirrored, where small probabilities keep their digits.
        let (side, target) = if level > 0.5 { (-1.0, 1.0 - level) } else { (1.0, level) };
        let [lowest_mean, highest_mean] = self.range;
        let [least, most] = range(&self.sigma_range.map(|sigma| sigma * self.widening * z));
        // No t has a quantile beyond one over its level.
        let slack = if self.students.is_empty() {
            0.0
        } else {
            self.sigma_range[1] * self.widening / target
        };
        let (mut low, mut high) = (lowest_mean + least - slack, highest_mean + most + slack);
        let narrowest = self.sigma_range[0] * self.widening;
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
        let (scale, length) = (side / self.widening, self.means.len());
        let whole = self.sums::<16>(0..length / 16 * 16, x, scale);
        let rest = self.sums::<1>(length / 16 * 16..length, x, scale);
        let [tail, density, slope] = [0, 1, 2].map(|k| (whole[k] + rest[k]) / length as f64);
        [tail, density / self.widening, -slope * scale / self.widening]
    }

    /// The sums of F(z), f(z)/σ and −f′(z)/σ², with z = scale · (x − mean)/σ.
    #[inline(always)]
    fn sums<const N: usize>(&self, draws: std::ops::Range<usize>, x: f64, scale: f64) -> [f64; 3] {
        let (table, mut sums) = (&*normal::TABLE, [[0.0; N]; 3]);
        let [means, reciprocals, shares] = [&self.means, &self.reciprocals, &self.shares]
            .map(|all| all[draws.clone()].as_chunks::<N>().0);
        for (chunk, ((means, reciprocals), shares)) in
            means.iter().zip(reciprocals).zip(shares).enumerate()
        {
            let mut z = lanes(|i| (x - means[i]) * reciprocals[i] * scale);
            let [mut cdfs, mut pdfs] = [[0.0; N]; 2];
            if let Some(students) =
                self.students.get(draws.start + chunk * N..).filter(|rest| !rest.is_empty())
            {
                for (i, student) in students[..N].iter().enumerate() {
                    [cdfs[i], pdfs[i]] = student.cdf_and_pdf(z[i]);
                    z[i] *= (student.df + 1.0) / (student.df + z[i] * z[i]);
                }
            } else {
                [cdfs, pdfs] = table.cdfs_and_pdfs::<N>(z);
            }
            let densities: [f64; N] = lanes(|i| shares[i] * pdfs[i] * reciprocals[i]);
            sums[0] = lanes(|i| sums[0][i] + shares[i] * cdfs[i]);
            sums[1] = lanes(|i| sums[1][i] + densities[i]);
            sums[2] = lanes(|i| sums[2][i] + densities[i] * reciprocals[i] * z[i]);
        }
        sums.map(|lanes| lanes.iter().sum())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(20_000))]

        #[test]
        fn the_quantile_inverts_the_exact_cdf(
            components in prop::collection::vec((-30.0..30.0_f64, 0.05..3.0_f64), 1..40),
            widening in 0.2..5.0_f64,
            level in prop_oneof![1e-6..0.999_999_f64, Just(1e-6)],
            df in prop::sample::select(vec![2.5, 8.0, f64::INFINITY]),
        ) {
            let (means, mut sigmas): (Vec<_>, Vec<_>) = components.iter().copied().unzip();
            let (shares, student) = (vec![1.0; means.len()], Student::of(df));
            let students = means.iter().filter_map(|_| student).collect();
            let mut mixture = Mixture { means, shares, students, widening, ..Mixture::default() };
            mixture.set_sigmas(&mut sigmas);
            mixture.summarise();
            let x = mixture.quantile(level, normal::quantile(level));
            let cdf = |z| student.map_or(normal::cdf(z), |student| student.cdf(z));
            let reached = quantiles::mean(components.iter().map(|(mean, sigma)| cdf((x - mean) / (sigma * widening))));
            prop_assert!((reached - level).abs() < 1e-8, "{reached}");
        }
    }
}
