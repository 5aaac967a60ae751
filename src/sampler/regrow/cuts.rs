//! Scores a node's cuts from a histogram, with an intercept and a slope on either side.

use super::buckets::{BUCKETS, Buckets};
use super::derivatives::Precisions;
use super::sample::Entry;
use crate::kernels::LANES;
use crate::math::{Random, single};

const IMPOSSIBLE: f32 = -1e30;
/// A cut this far below the best, in log evidence, counts as no further.
const NEGLIGIBLE: f32 = -40.0;

/// The sums of w, p, wx, px and wx² over the rows on one side of a cut.
type Moments = [f32; 5];

/// The weighted mean of x; the posterior precisions of the intercept and of the slope about that
/// mean; and the gradient on that slope.
#[inline(always)]
fn conditional([w, p, wx, px, wxx]: Moments, prior: Precisions) -> (f32, [f32; 2], f32) {
    // Rounding can leave a weight, a spread, or a gradient on it, where there is none.
    let w = if w > 0.0 { w } else { 0.0 };
    let mean = wx / (w + 1e-6 * prior[0]);
    let spread = wxx - wx * mean;
    let spread = (if spread > 0.0 { spread } else { 0.0 }) + 1e-5 * wxx.abs();
    (mean, [w + prior[0], spread + prior[1]], px - p * mean)
}

/// Twice the log evidence is the first of these less the logarithm of the second.
#[inline(always)]
fn evidence(moments: Moments, prior: Precisions) -> [f32; 2] {
    let (_, [level, slope], gradient) = conditional(moments, prior);
    let explained =
        (moments[1] * moments[1] * slope + gradient * gradient * level) / (level * slope);
    [explained, level * slope * (1.0 / (prior[0] * prior[1]))]
}

/// Running totals by doubling (Hillis and Steele, 1986), whose few steps each vectorise.
#[inline(always)]
fn running<const N: usize>(mut values: [f32; N]) -> [f32; N] {
    #[inline(always)]
    fn step<const N: usize, const SHIFT: usize>(values: &mut [f32; N]) {
        let mut earlier = [0.0; N];
        earlier[SHIFT..].copy_from_slice(&values[..N - SHIFT]);
        for i in 0..N {
            values[i] += earlier[i];
        }
    }
    step::<N, 1>(&mut values);
    step::<N, 2>(&mut values);
    step::<N, 4>(&mut values);
    step::<N, 8>(&mut values);
    step::<N, 16>(&mut values);
    values
}

/// Folds the upper half of the values onto the lower half until one is left.
#[inline(always)]
fn fold<const N: usize>(values: [f32; N], join: impl Fn(f32, f32) -> f32) -> f32 {
    let mut lanes = [0.0; LANES];
    for i in 0..LANES {
        lanes[i] = if N > LANES { join(values[i], values[N - LANES + i]) } else { values[i] };
    }
    for half in [8, 4, 2, 1] {
        for i in 0..half {
            lanes[i] = join(lanes[i], lanes[i + half]);
        }
    }
    lanes[0]
}

/// One column's histogram, with what decides the scores of its cuts.
#[derive(Clone, Copy)]
pub struct Cuts<'a, const H: usize> {
    pub sums: &'a [Entry<H>],
    pub buckets: &'a Buckets,
    pub n_slots: usize,
    pub prior: Precisions,
    /// The rows that each side needs.
    pub least: f32,
    /// The way in which the mean must go across a cut, if the column is constrained.
    pub is_rising: Option<bool>,
}

/// The evidence of a column's cuts over leaving the node whole.
pub struct Offer {
    /// By the last bucket that goes left, relative to the best.
    shares: [f32; BUCKETS],
    /// Its mean over the open cuts is `mean` times e to the `top`.
    pub top: f32,
    pub mean: f32,
}

impl Offer {
    /// The last bucket that goes left, in proportion to the evidence.
    pub fn draw(&self, random: &mut Random) -> usize {
        random.weighted(&self.shares.map(f64::from))
    }
}

impl<const H: usize> Cuts<'_, H> {
    /// Nothing if no cut is open.
    #[inline(always)]
    pub fn offer(&self) -> Option<Offer> {
        if self.buckets.count <= LANES {
            self.offer_of::<LANES>()
        } else {
            self.offer_of::<BUCKETS>()
        }
    }

    #[inline(always)]
    fn offer_of<const N: usize>(&self) -> Option<Offer> {
        let (scores, n_open) = self.scores::<N>()?;
        let (top, mut shares) = (fold(scores, |a, b| if a > b { a } else { b }), [0.0; N]);
        for i in 0..N {
            let gap = if scores[i] - top > NEGLIGIBLE { scores[i] - top } else { NEGLIGIBLE };
            shares[i] = if scores[i] > IMPOSSIBLE { single::exp(gap) } else { 0.0 };
        }
        let mut offer = Offer { shares: [0.0; _], top, mean: fold(shares, |a, b| a + b) / n_open };
        offer.shares[..N].copy_from_slice(&shares);
        (top > IMPOSSIBLE).then_some(offer)
    }

    /// By bucket, one lane of one half of the sums.
    #[inline(always)]
    fn lane<const N: usize>(&self, half: usize, lane: usize) -> [f32; N] {
        let (sums, mut values) = (&self.sums[..N], [0.0; N]);
        for i in 0..N {
            values[i] = sums[i][half][lane];
        }
        values
    }

    /// The log evidence of the cuts after the first `N` buckets, and how many are open. An open
    /// cut leaves enough rows on both sides, and differs from the one before.
    #[inline(always)]
    fn scores<const N: usize>(&self) -> Option<([f32; N], f32)> {
        let counts = self.lane::<N>(0, H - 1);
        let (left, mut open) = (running(counts), [0.0; N]);
        for i in 0..N {
            let is_enough = (left[i] >= self.least) & (left[N - 1] - left[i] >= self.least);
            open[i] = if is_enough & (counts[i] > 0.0) { 1.0 } else { 0.0 };
        }
        if let Some(is_rising) = self.is_rising {
            let (w, p) = (running(self.lane::<N>(0, 0)), running(self.lane::<N>(1, 0)));
            for i in 0..N {
                open[i] *= f32::from((p[i] * w[N - 1] < p[N - 1] * w[i]) == is_rising);
            }
        }
        let n_open = Some(fold(open, |a, b| a + b)).filter(|&count| count > 0.0)?;
        let mut scores = [0.0; N];
        for slot in 0..self.n_slots.min(H - 1) {
            self.add_scores(slot, &mut scores);
        }
        for i in 0..N {
            scores[i] = if open[i] > 0.0 { scores[i] } else { IMPOSSIBLE };
        }
        Some((scores, n_open))
    }

    /// By moment and then by bucket, running totals that include that bucket.
    #[inline(always)]
    fn moments<const N: usize>(&self, slot: usize) -> [[f32; N]; 5] {
        let (w, p, x) = (self.lane::<N>(0, slot), self.lane::<N>(1, slot), &self.buckets.centres);
        let [mut wx, mut px, mut wxx] = [[0.0; N]; 3];
        for i in 0..N {
            (wx[i], px[i], wxx[i]) = (w[i] * x[i], p[i] * x[i], w[i] * x[i] * x[i]);
        }
        [running(w), running(p), running(wx), running(px), running(wxx)]
    }

    #[inline(always)]
    fn add_scores<const N: usize>(&self, slot: usize, scores: &mut [f32; N]) {
        let (moments, prior) = (self.moments::<N>(slot), self.prior);
        let (level, gradient) = (moments[0][N - 1] + prior[0], moments[1][N - 1]);
        let whole = [gradient * gradient / level, prior[0] / level];
        for (i, score) in scores.iter_mut().enumerate() {
            let [left, right] = sides(&moments, i);
            let (left, right) = (evidence(left, prior), evidence(right, prior));
            let penalty = single::ln(left[1] * whole[1] * right[1]);
            *score += 0.5 * (left[0] + right[0] - whole[0] - penalty);
        }
    }

    /// The posterior mean lines of the buckets up to `last` and of the others: the intercepts and
    /// the slopes on the regressor, by slot.
    #[inline(always)]
    pub fn lines(&self, last: usize) -> [Entry<H>; 2] {
        let mut lines = [[[0.0; H]; 2]; 2];
        for slot in 0..H - 1 {
            for (line, moments) in lines.iter_mut().zip(sides(&self.moments::<BUCKETS>(slot), last))
            {
                let (mean, precisions, gradient) = conditional(moments, self.prior);
                let slope = gradient / precisions[1];
                line[0][slot] = moments[1] / precisions[0] - slope * (mean + self.buckets.origin);
                line[1][slot] = slope;
            }
        }
        lines
    }
}

/// The moments of the buckets up to `last`, and of the others.
#[inline(always)]
fn sides<const N: usize>(running: &[[f32; N]; 5], last: usize) -> [Moments; 2] {
    let mut sides = [[0.0; 5]; 2];
    for (moment, sums) in running.iter().enumerate() {
        (sides[0][moment], sides[1][moment]) = (sums[last], sums[N - 1] - sums[last]);
    }
    sides
}

#[cfg(test)]
mod tests {
    use super::*;

    const PRIOR: Precisions = [2.0, 3.0];

    /// Ten rows in each of the first `count` buckets, whose regressor is the bucket's number.
    fn histogram(count: usize, y: impl Fn(f32) -> f32) -> ([Entry<2>; BUCKETS], Buckets) {
        let (mut sums, mut buckets) = ([[[0.0; 2]; 2]; BUCKETS], Buckets::EMPTY);
        for (bucket, sum) in sums[..count].iter_mut().enumerate() {
            *sum = [[10.0, 10.0], [10.0 * y(bucket as f32), 0.0]];
            buckets.centres[bucket] = bucket as f32;
        }
        buckets.count = count;
        (sums, buckets)
    }

    fn cuts((sums, buckets): &([Entry<2>; BUCKETS], Buckets)) -> Cuts<'_, 2> {
        Cuts { sums, buckets, n_slots: 1, prior: PRIOR, least: 10.0, is_rising: None }
    }

    /// By summing the likelihood times the prior over a grid of lines through the side's centre.
    fn integrated(xs: &[f64], y: impl Fn(f32) -> f32, slope_deviation: f64) -> f64 {
        let centre = xs.iter().sum::<f64>() / xs.len() as f64;
        let grid = || (-1500..=1500).map(|step| f64::from(step) / 300.0);
        let (mut total, mut mass) = (0.0, 0.0);
        for (a, b) in grid().flat_map(|a| grid().map(move |b| (a, b))) {
            let of_bucket = |&x: &f64| {
                let fit = a / f64::from(PRIOR[0]).sqrt() + b * slope_deviation * (x - centre);
                10.0 * fit * (f64::from(y(x as f32)) - 0.5 * fit)
            };
            let log_prior = -0.5 * (a * a + b * b);
            total += libm::exp(log_prior + xs.iter().map(of_bucket).sum::<f64>());
            mass += libm::exp(log_prior);
        }
        libm::log(total / mass)
    }

    #[test]
    fn a_score_is_the_marginal_likelihood_of_two_lines_over_that_of_a_constant() {
        let y = |x: f32| 0.05 * (x - 7.0).abs();
        let (sums, xs) = (histogram(20, y), (0..20).map(f64::from).collect::<Vec<_>>());
        let (scores, _) = cuts(&sums).scores::<BUCKETS>().unwrap();
        let deviation = f64::from(PRIOR[1]).sqrt().recip();
        let sides = integrated(&xs[..8], y, deviation) + integrated(&xs[8..], y, deviation);
        let expected = sides - integrated(&xs, y, 0.0);
        assert!((f64::from(scores[7]) - expected).abs() < 0.02, "{} {expected}", scores[7]);
    }

    #[test]
    fn the_best_cut_parts_two_lines_and_finds_them() {
        for count in [16, 20] {
            let sums = histogram(count, |x| if x < 12.0 { 0.5 * x } else { 9.0 - x });
            let cuts = Cuts { prior: [1e-3; 2], ..cuts(&sums) };
            assert_eq!(cuts.offer().unwrap().shares[11], 1.0);
            let lines = cuts.lines(11);
            let mut errors = lines.as_flattened().iter().zip([0.0, 0.5, 9.0, -1.0]);
            assert!(errors.all(|(found, truth)| (found[0] - truth).abs() < 0.02), "{lines:?}");
        }
    }

    #[test]
    fn small_sides_and_wrong_ways_are_closed() {
        let sums = histogram(20, |x| x);
        let rising = Cuts { least: 25.0, is_rising: Some(true), ..cuts(&sums) };
        let shares = rising.offer().unwrap().shares;
        assert!((0..BUCKETS).filter(|&i| shares[i] > 0.0).eq(2..17));
        assert!(Cuts { is_rising: Some(false), ..rising }.offer().is_none());
    }

    #[test]
    fn cuts_are_drawn_in_proportion_to_their_evidence() {
        let (sums, random) = (histogram(3, |x| 0.5 * x * x), &mut Random::stream(0, 0));
        let (offer, (scores, _)) =
            (cuts(&sums).offer().unwrap(), cuts(&sums).scores::<LANES>().unwrap());
        let [first, second] = [0, 1].map(|cut| libm::expf(scores[cut] - offer.top));
        let n_first = (0..20_000).filter(|_| offer.draw(random) == 0).count() as f32;
        assert!((n_first - 20_000.0 * first / (first + second)).abs() < 250.0 && first != second);
        assert!((offer.mean - 0.5 * (first + second)).abs() < 1e-3);
    }
}
