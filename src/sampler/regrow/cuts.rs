//! Scores a node's cuts from a histogram, with an intercept and a slope on either side.

use super::buckets::{BUCKETS, Buckets};
use super::derivatives::Precisions;
use super::sample::Entry;
use crate::math::{Random, single};

/// By the last bucket that goes left: a cut's log evidence over leaving the node whole.
pub type Scores = [f32; BUCKETS];
pub const IMPOSSIBLE: f32 = -1e30;

/// Rows that are bucketed before any is added. A large node is judged on some of these stretches.
const STRETCH: usize = 64;

/// By bucket, the sum of the entries.
#[derive(Clone, Copy, Default)]
#[repr(C, align(16))]
pub struct Histogram([[f32; 4]; BUCKETS]);

/// The sums of w, p, wx, px and wx² over the rows on one side of a cut.
type Moments = [f32; 5];

/// The posterior precisions of the intercept and of the slope about the side's own mean, and
/// the gradient on that slope.
#[inline(always)]
fn conditional([w, p, wx, px, wxx]: Moments, prior: Precisions) -> (f32, [f32; 2], f32) {
    let mean = wx / (w + 1e-10);
    let spread = wxx - wx * mean;
    // Rounding can leave a spread, and a gradient on it, where there is neither.
    let spread = (if spread > 0.0 { spread } else { 0.0 }) + 1e-5 * wxx.abs();
    (mean, [w + prior[0], spread + prior[1]], px - p * mean)
}

#[inline(always)]
fn log_evidence(moments: Moments, prior: Precisions) -> f32 {
    let (_, [level, slope], gradient) = conditional(moments, prior);
    let explained =
        (moments[1] * moments[1] * slope + gradient * gradient * level) / (level * slope);
    0.5 * (explained - single::ln(level * slope * (1.0 / (prior[0] * prior[1]))))
}

impl Histogram {
    /// One for each column, from one in `step` stretches of a node's rows. Columns go side by side,
    /// since each sum waits for the last one in its bucket.
    #[inline(always)]
    pub fn of<const N: usize>(
        columns: [(&Buckets, &[u8]); N],
        entries: &[Entry],
        step: usize,
    ) -> [Self; N] {
        let (mut histograms, mut found) = ([Self::default(); N], [[0_u8; N]; STRETCH]);
        let length = columns[0].1.len();
        let bins: [&[u8]; N] = std::array::from_fn(|i| &columns[i].1[..length]);
        for entries in entries.chunks(STRETCH).step_by(step) {
            for (found, entry) in found.iter_mut().zip(entries) {
                for i in 0..N {
                    found[i] = columns[i].0.of_bin[usize::from(bins[i][entry.row()])];
                }
            }
            let mut add = |buckets: [u8; N], Entry(row): Entry| {
                for i in 0..N {
                    let sum = &mut histograms[i].0[usize::from(buckets[i]) % BUCKETS];
                    *sum = [sum[0] + row[0], sum[1] + row[1], sum[2] + row[2], sum[3] + row[3]];
                }
            };
            let (pairs, last) = entries.as_chunks::<2>();
            for (&[first, second], &[of_first, of_second]) in pairs.iter().zip(found.as_chunks().0)
            {
                add(of_first, first);
                add(of_second, second);
            }
            last.iter().for_each(|&entry| add(found[entries.len() - 1], entry));
        }
        histograms
    }

    /// Zero for each cut that leaves `least` rows on both sides and differs from the one before.
    #[inline(always)]
    pub fn open_cuts(&self, least: f32) -> Scores {
        let (total, mut left) = (self.0.iter().map(|sums| sums[2]).sum::<f32>(), 0.0);
        let mut scores = [IMPOSSIBLE; BUCKETS];
        for (score, sums) in scores.iter_mut().zip(&self.0) {
            left += sums[2];
            let is_open = (sums[2] > 0.0) & (left >= least) & (total - left >= least);
            *score = if is_open { 0.0 } else { IMPOSSIBLE };
        }
        scores
    }

    /// Closes each cut across which the mean goes against a constraint.
    pub fn close_wrong_ways(&self, is_rising: bool, scores: &mut Scores) {
        let add = |[w, p]: [f32; 2], sums: &[f32; 4]| [w + sums[0], p + sums[1]];
        let ([hessian, gradient], mut left) = (self.0.iter().fold([0.0; 2], add), [0.0; 2]);
        for (score, sums) in scores.iter_mut().zip(&self.0) {
            left = add(left, sums);
            if (left[1] * hessian < gradient * left[0]) != is_rising {
                *score = IMPOSSIBLE;
            }
        }
    }

    /// By moment and then by bucket, running totals that include that bucket.
    #[inline(always)]
    fn running_moments(&self, buckets: &Buckets) -> [[f32; BUCKETS]; 5] {
        let (mut running, mut totals) = ([[0.0; BUCKETS]; 5], [0.0; 5]);
        for (bucket, &x) in buckets.centres[..BUCKETS].iter().enumerate() {
            let [w, p, ..] = self.0[bucket];
            for (moment, value) in [w, p, w * x, p * x, w * x * x].into_iter().enumerate() {
                totals[moment] += value;
                running[moment][bucket] = totals[moment];
            }
        }
        running
    }

    #[inline(always)]
    pub fn add_scores(&self, buckets: &Buckets, prior: Precisions, scores: &mut Scores) {
        let [w, p, wx, px, wxx] = self.running_moments(buckets);
        const LAST: usize = BUCKETS - 1;
        let whole = log_evidence([w[LAST], p[LAST], 0.0, 0.0, 0.0], prior);
        for i in 0..BUCKETS {
            let left = [w[i], p[i], wx[i], px[i], wxx[i]];
            let right = [
                w[LAST] - w[i],
                p[LAST] - p[i],
                wx[LAST] - wx[i],
                px[LAST] - px[i],
                wxx[LAST] - wxx[i],
            ];
            scores[i] += log_evidence(left, prior) + log_evidence(right, prior) - whole;
        }
    }

    /// The posterior mean line, as `[intercept, slope]` in the regressor, of the buckets up to
    /// `last` and of the others.
    #[inline(always)]
    pub fn lines(&self, buckets: &Buckets, last: usize, prior: Precisions) -> [[f32; 2]; 2] {
        let (running, mut sides) = (self.running_moments(buckets), [[0.0; 5]; 2]);
        for (moment, sums) in running.iter().enumerate() {
            (sides[0][moment], sides[1][moment]) = (sums[last], sums[BUCKETS - 1] - sums[last]);
        }
        let line = |moments: Moments| {
            let (mean, precisions, gradient) = conditional(moments, prior);
            let slope = gradient / precisions[1];
            [moments[1] / precisions[0] - slope * (mean + buckets.origin), slope]
        };
        [line(sides[0]), line(sides[1])]
    }
}

/// The largest score.
#[inline(always)]
pub fn best(scores: &Scores) -> f32 {
    let mut lanes = [IMPOSSIBLE; 8];
    for chunk in scores.as_chunks::<8>().0 {
        for i in 0..8 {
            lanes[i] = if chunk[i] > lanes[i] { chunk[i] } else { lanes[i] };
        }
    }
    lanes.into_iter().fold(IMPOSSIBLE, f32::max)
}

/// Draws a cut in proportion to its evidence, and gives the log of the open cuts' mean evidence.
#[inline(always)]
pub fn draw(scores: &Scores, random: &mut Random) -> Option<(usize, f32)> {
    let top = Some(best(scores)).filter(|&top| top > 0.5 * IMPOSSIBLE)?;
    let (mut shares, mut n_open) = ([0.0; BUCKETS], 0);
    for (share, &score) in shares.iter_mut().zip(scores) {
        let is_open = score > 0.5 * IMPOSSIBLE;
        let gap = if score - top > -40.0 { score - top } else { -40.0 };
        *share = if is_open { single::exp(gap) } else { 0.0 };
        n_open += u32::from(is_open);
    }
    let mut total = 0.0;
    for share in &mut shares {
        total += *share;
        *share = total;
    }
    let point = total * random.uniform() as f32;
    let cut = shares.iter().filter(|&&below| below < point).count();
    Some((cut, top + single::ln(total / n_open as f32)))
}

#[cfg(test)]
mod tests {
    use super::*;

    const PRIOR: Precisions = [2.0, 3.0];

    /// Ten rows in each of the first twenty buckets, whose regressor is the bucket's number.
    fn histogram(y: impl Fn(f32) -> f32) -> (Histogram, Buckets) {
        let (mut histogram, mut buckets) = (Histogram::default(), Buckets::ranked(0, &[0], 0));
        for bucket in 0..20 {
            histogram.0[bucket] = [10.0, 10.0 * y(bucket as f32), 10.0, 0.0];
            buckets.centres[bucket] = bucket as f32;
        }
        (histogram, buckets)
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
        let ((histogram, buckets), xs) = (histogram(y), (0..20).map(f64::from).collect::<Vec<_>>());
        let (mut scores, deviation) = ([0.0; BUCKETS], f64::from(PRIOR[1]).sqrt().recip());
        histogram.add_scores(&buckets, PRIOR, &mut scores);
        let sides = integrated(&xs[..8], y, deviation) + integrated(&xs[8..], y, deviation);
        let expected = sides - integrated(&xs, y, 0.0);
        assert!((f64::from(scores[7]) - expected).abs() < 0.02, "{} {expected}", scores[7]);
    }

    #[test]
    fn the_best_cut_parts_two_lines_and_finds_them() {
        let (histogram, buckets) = histogram(|x| if x < 12.0 { 0.5 * x } else { 9.0 - x });
        let mut scores = histogram.open_cuts(10.0);
        histogram.add_scores(&buckets, [1e-3; 2], &mut scores);
        assert_eq!(scores[11], best(&scores));
        let lines = histogram.lines(&buckets, 11, [1e-3; 2]);
        let mut errors = lines.as_flattened().iter().zip([0.0, 0.5, 9.0, -1.0]);
        assert!(errors.all(|(found, truth)| (found - truth).abs() < 0.02), "{lines:?}");
    }

    #[test]
    fn small_sides_and_wrong_ways_are_closed() {
        let open = |scores: Scores| (0..BUCKETS).filter(|&i| scores[i] == 0.0).collect::<Vec<_>>();
        let (histogram, _) = histogram(|x| x);
        let mut scores = histogram.open_cuts(25.0);
        histogram.close_wrong_ways(true, &mut scores);
        assert_eq!(open(scores), (2..17).collect::<Vec<_>>());
        histogram.close_wrong_ways(false, &mut scores);
        assert!(draw(&scores, &mut Random::stream(0, 0)).is_none());
    }

    #[test]
    fn cuts_are_drawn_in_proportion_to_their_evidence() {
        let (mut scores, random) = ([IMPOSSIBLE; BUCKETS], &mut Random::stream(0, 0));
        (scores[3], scores[20]) = (100.0, 100.0 + libm::logf(3.0));
        let draws: Vec<_> = (0..20_000).filter_map(|_| draw(&scores, random)).collect();
        let count = |cut| draws.iter().filter(|found| found.0 == cut).count();
        assert!(count(3) + count(20) == 20_000 && count(3).abs_diff(5000) < 250);
        assert!((draws[0].1 - 100.0 - libm::logf(2.0)).abs() < 1e-3);
    }
}
