//! Student's t distribution, at the degrees of freedom that the errors may take.

use std::sync::LazyLock;

use libm::{exp, lgamma, log};

use super::{beta, wide};

/// Few enough to tabulate. All have a variance, and the last is normal for any practical purpose.
pub const DEGREES: [f64; 12] = [2.5, 3.0, 3.5, 4.0, 5.0, 6.5, 8.0, 11.0, 16.0, 25.0, 50.0, 200.0];

/// The tail is tabulated against 2 / (2 + |z|), which brings infinity into reach.
const STEPS: usize = 512;

pub struct Student {
    pub df: f64,
    log_peak: f64,
    /// The tail's probability, and its slope per step.
    tails: Vec<[f64; 2]>,
}

static ALL: LazyLock<[Student; DEGREES.len()]> = LazyLock::new(|| DEGREES.map(Student::new));

impl Student {
    /// Nothing unless `df` is one of [`DEGREES`].
    pub fn of(df: f64) -> Option<&'static Self> {
        DEGREES.iter().position(|&known| known == df).map(|index| &ALL[index])
    }

    fn new(df: f64) -> Self {
        let log_peak =
            lgamma(0.5 * (df + 1.0)) - lgamma(0.5 * df) - 0.5 * log(df * std::f64::consts::PI);
        let mut student = Self { df, log_peak, tails: Vec::new() };
        let node = |step: usize| {
            let place = step as f64 / STEPS as f64;
            let z = 2.0 / place - 2.0;
            [student.cdf(-z), exp(student.log_pdf(z)) * 2.0 / (place * place * STEPS as f64)]
        };
        student.tails = std::iter::once([0.0; 2]).chain((1..=STEPS).map(node)).collect();
        student
    }

    pub fn variance(&self) -> f64 {
        self.df / (self.df - 2.0)
    }

    #[inline(always)]
    pub fn log_pdf(&self, z: f64) -> f64 {
        self.log_peak - 0.5 * (self.df + 1.0) * wide::ln(1.0 + z * z / self.df)
    }

    pub fn cdf(&self, z: f64) -> f64 {
        let (df, square) = (self.df, (z * z).min(1e300));
        let tail =
            0.5 * beta::incomplete(0.5 * df, 0.5, df / (df + square), square / (df + square));
        if z < 0.0 { tail } else { 1.0 - tail }
    }

    /// The CDF to within 1e-9 and its derivative, by cubic interpolation.
    #[inline(always)]
    pub fn cdf_and_pdf(&self, z: f64) -> [f64; 2] {
        let place = 2.0 / (2.0 + z.abs());
        let step = ((place * STEPS as f64) as u32).min(STEPS as u32 - 1);
        let t = place * STEPS as f64 - f64::from(step);
        let ([y0, d0], [y1, d1]) = (self.tails[step as usize], self.tails[step as usize + 1]);
        let (square, cube) = (3.0 * (y1 - y0) - 2.0 * d0 - d1, d0 + d1 - 2.0 * (y1 - y0));
        let tail = (y0 + t * (d0 + t * (square + t * cube))).max(0.0);
        let slope = d0 + t * (2.0 * square + 3.0 * t * cube);
        [if z < 0.0 { tail } else { 1.0 - tail }, slope * 0.5 * place * place * STEPS as f64]
    }

    /// By bisection, for a `level` below one half.
    pub fn lower_quantile(&self, level: f64) -> f64 {
        let halve = |[low, high]: [f64; 2], _| match low.midpoint(high) {
            middle if self.cdf_and_pdf(middle)[0] < level => [middle, high],
            middle => [low, middle],
        };
        (0..60).fold([-1.0 / level, 0.0], halve)[0]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_meets_its_stated_accuracy() {
        for student in &*ALL {
            for z in (-400..400).map(|i| libm::sinh(f64::from(i) * 0.017)) {
                let [cdf, pdf] = student.cdf_and_pdf(z);
                assert!((cdf - student.cdf(z)).abs() < 1e-9, "{z}");
                assert!((pdf - exp(student.log_pdf(z))).abs() < 1e-6, "{z}");
            }
        }
    }

    #[test]
    fn four_degrees_match_their_closed_form() {
        for z in [-30.0, -1.0, 0.0, 2.0_f64] {
            let x = z / (4.0 + z * z).sqrt();
            let exact = 0.5 + 0.25 * x * (3.0 - x * x);
            assert!((Student::of(4.0).unwrap().cdf(z) - exact).abs() < 1e-13);
        }
    }
}
