//! A chain's random stream.
//!
//! The distributions are written here because `rand_distr` calls the platform's `exp` and `ln`,
//! whose last bit can depend on the CPU. These use `libm` throughout.

use std::sync::LazyLock;

use libm::{exp, log};
use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

#[derive(Clone, Debug, PartialEq)]
pub struct Random(Xoshiro256PlusPlus);

/// Marsaglia and Tsang's ziggurat: 256 layers of equal area under exp(−x²/2).
struct Ziggurat {
    edges: [f64; 257],
    heights: [f64; 257],
    /// Each layer's outer and inner edge, in single precision.
    single_edges: [[f32; 256]; 2],
}

const TAIL_START: f64 = 3.654_152_885_361_009;
const LAYER_AREA: f64 = 0.004_928_673_233_974_655;

static ZIGGURAT: LazyLock<Ziggurat> = LazyLock::new(|| {
    let height = |x: f64| exp(-0.5 * x * x);
    let mut edges = [0.0; 257];
    edges[0] = LAYER_AREA / height(TAIL_START);
    edges[1] = TAIL_START;
    for i in 2..256 {
        edges[i] = (-2.0 * log(LAYER_AREA / edges[i - 1] + height(edges[i - 1]))).sqrt();
    }
    let single_edges = [0, 1].map(|shift| std::array::from_fn(|layer| edges[layer + shift] as f32));
    Ziggurat { edges, heights: edges.map(height), single_edges }
});

impl Random {
    /// Streams of one seed lie 2¹⁹² draws apart, so they never overlap.
    pub fn stream(seed: u64, index: usize) -> Self {
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(seed);
        (0..index).for_each(|_| generator.long_jump());
        Self(generator)
    }

    /// A stream of its own for each row of a table, however the rows are shared out.
    pub fn for_row(seed: u64, row: usize) -> Self {
        Self::stream(Self::stream(seed, 0).0.next_u64().wrapping_add(row as u64), 0)
    }

    /// The generator does not show its words, but it lists them in order when serialised.
    pub fn words(&self) -> [u64; 4] {
        let bytes = postcard::to_stdvec(&self.0).unwrap_or_default();
        postcard::from_bytes(&bytes).unwrap_or_default()
    }

    /// Nothing for the all-zero state, which Xoshiro never leaves and only a forged file holds.
    pub fn from_words(words: [u64; 4]) -> Option<Self> {
        let seed = bytemuck::cast(words.map(u64::to_le_bytes));
        (words != [0; 4]).then(|| Self(Xoshiro256PlusPlus::from_seed(seed)))
    }

    #[inline(always)]
    pub fn bits(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// Uniform on the open interval (0, 1).
    #[inline]
    pub fn uniform(&mut self) -> f64 {
        ((self.0.next_u64() >> 12) as f64 + 0.5) / (1_u64 << 52) as f64
    }

    #[inline]
    pub fn below(&mut self, bound: usize) -> usize {
        self.0.random_range(0..bound as u32) as usize
    }

    #[inline]
    pub fn chance(&mut self, probability: f64) -> bool {
        self.uniform() < probability
    }

    /// An index with probability proportional to its weight.
    #[inline]
    pub fn weighted(&mut self, weights: &[f64]) -> usize {
        let mut left = self.uniform() * weights.iter().sum::<f64>();
        let hit = weights.iter().position(|weight| {
            left -= weight;
            left < 0.0
        });
        hit.or_else(|| weights.iter().rposition(|&weight| weight > 0.0)).unwrap_or(0)
    }

    /// The Metropolis–Hastings decision. A NaN ratio is a rejection.
    #[inline]
    pub fn accepts(&mut self, log_ratio: f64) -> bool {
        // Most decisions are foregone: a uniform is never below e⁻³⁷.
        log_ratio >= 0.0 || (log_ratio > -37.0 && log(self.uniform()) < log_ratio)
    }

    pub fn exponential(&mut self) -> f64 {
        -log(self.uniform())
    }

    #[inline]
    pub fn normal(&mut self) -> f64 {
        let mut value = [0.0];
        self.fill_normal(&mut value);
        value[0]
    }

    #[inline]
    pub fn fill_normal(&mut self, values: &mut [f64]) {
        let ziggurat = &*ZIGGURAT;
        // A local copy stays in registers.
        let mut generator = self.0.clone();
        for value in values {
            *value = loop {
                let bits = generator.next_u64();
                let layer = (bits & 0xff) as usize;
                let x = ((bits as i64) >> 11) as f64 / (1_u64 << 52) as f64 * ziggurat.edges[layer];
                if x.abs() < ziggurat.edges[layer + 1] {
                    break x;
                }
                self.0 = generator;
                let rare = self.normal_at_edge(ziggurat, layer, x);
                generator = self.0.clone();
                if let Some(x) = rare {
                    break x;
                }
            };
        }
        self.0 = generator;
    }

    /// Sixteen normals in single precision, two from each word, in loops that vectorise.
    #[inline(always)]
    pub fn single_normals(&mut self) -> [f32; 16] {
        let ziggurat = &*ZIGGURAT;
        let (mut layers, mut values, mut words) = ([0; 16], [0.0; 16], [0; 16]);
        for pair in words.as_chunks_mut::<2>().0 {
            let bits = self.0.next_u64();
            *pair = [bits as i32, (bits >> 32) as i32];
        }
        let ([outer, inner], mut at_edge) = (&ziggurat.single_edges, 0_u32);
        for i in 0..16 {
            layers[i] = words[i] & 0xff;
            values[i] =
                ((words[i] >> 8) as f32 + 0.5) / (1 << 23) as f32 * outer[layers[i] as usize];
            at_edge |= u32::from(values[i].abs() >= inner[layers[i] as usize]) << i;
        }
        while at_edge != 0 {
            let i = at_edge.trailing_zeros() as usize;
            let kept = self.normal_at_edge(ziggurat, layers[i] as usize, values[i].into());
            values[i] = kept.unwrap_or_else(|| self.normal()) as f32;
            at_edge &= at_edge - 1;
        }
        values
    }

    #[cold]
    fn normal_at_edge(&mut self, ziggurat: &Ziggurat, layer: usize, x: f64) -> Option<f64> {
        if layer == 0 {
            return Some(self.normal_above(TAIL_START).copysign(x));
        }
        let (low, high) = (ziggurat.heights[layer], ziggurat.heights[layer + 1]);
        (low + self.uniform() * (high - low) < exp(-0.5 * x * x)).then_some(x)
    }

    /// A standard normal given that it exceeds `bound`, however far out that is.
    pub fn normal_above(&mut self, bound: f64) -> f64 {
        if bound < 1.0 {
            loop {
                let x = if bound > 0.0 { self.normal().abs() } else { self.normal() };
                if x > bound {
                    return x;
                }
            }
        }
        // Robert (1995): rejection from the best-fitting exponential.
        let rate = 0.5 * (bound + (bound * bound + 4.0).sqrt());
        loop {
            let x = bound + self.exponential() / rate;
            if !rate.is_finite() || 2.0 * self.exponential() > (x - rate) * (x - rate) {
                return x;
            }
        }
    }

    /// Gamma with unit rate.
    pub fn gamma(&mut self, shape: f64) -> f64 {
        if shape < 1.0 {
            return exp(self.log_gamma(shape));
        }
        if !shape.is_finite() {
            return shape;
        }
        // Marsaglia and Tsang (2000).
        let d = shape - 1.0 / 3.0;
        let c = 1.0 / (9.0 * d).sqrt();
        loop {
            let x = self.normal();
            let root = 1.0 + c * x;
            let (v, u) = (root * root * root, self.uniform());
            if v > 0.0
                && (u < 1.0 - 0.0331 * x * x * x * x
                    || log(u) < 0.5 * x * x + d * (1.0 - v + log(v)))
            {
                return d * v;
            }
        }
    }

    /// The logarithm of a Gamma draw, for shapes so small that the draw would underflow.
    pub fn log_gamma(&mut self, shape: f64) -> f64 {
        log(self.gamma(shape + 1.0)) - self.exponential() / shape
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::{assert_uniform, normal};

    const DRAWS: usize = 400_000;

    fn assert_follows(mut draw: impl FnMut(&mut Random) -> f64, cdf: impl Fn(f64) -> f64) {
        let mut random = Random::stream(0, 0);
        assert_uniform((0..DRAWS).map(|_| cdf(draw(&mut random))).collect());
    }

    #[test]
    fn normal_has_the_right_body_and_tails() {
        let mut waiting = Vec::new();
        let mut single = |random: &mut Random| {
            if waiting.is_empty() {
                waiting.extend(random.single_normals());
            }
            f64::from(waiting.pop().unwrap())
        };
        for draw in [&mut Random::normal as &mut dyn FnMut(&mut Random) -> f64, &mut single] {
            assert_follows(&mut *draw, normal::cdf);
            let in_the_tail = |random: &mut Random| loop {
                let x = draw(random).abs();
                if x > 3.0 {
                    break x;
                }
            };
            assert_follows(in_the_tail, |x| normal::cdf(-x) / normal::cdf(-3.0));
        }
    }

    #[test]
    fn truncated_normal_is_right_for_any_bound() {
        for bound in [-2.0, 0.0, 0.6, 1.0, 5.0, 200.0] {
            assert_follows(
                |random| random.normal_above(bound),
                |x| exp(normal::log_cdf(-x) - normal::log_cdf(-bound)),
            );
        }
    }

    #[test]
    fn gamma_matches_closed_forms() {
        assert_follows(|random| random.gamma(0.5), |x| libm::erf(x.sqrt()));
        assert_follows(|random| random.gamma(1.0), |x| exp(-x));
        assert_follows(|random| random.gamma(3.0), |x| exp(-x) * (1.0 + x + x * x / 2.0));
        // For a tiny shape a, the CDF is xᵃ to first order.
        assert_follows(|random| random.log_gamma(1e-5), |x| exp(1e-5 * x));
    }
}
