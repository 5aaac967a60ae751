//! Scores a node's cuts from a histogram, with an intercept and a slope on either side.

use super::buckets::{BUCKETS, Buckets};
use super::pulls::Precisions;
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
/// the pull on that slope.
#[inline(always)]
fn conditional([w, p, wx, px, wxx]: Moments, prior: Precisions) -> (f32, [f32; 2], f32) {
    let mean = wx / (w + 1e-10);
    let spread = wxx - wx * mean;
    // Rounding can leave a spread, and a pull on it, where there is neither.
    let spread = (if spread > 0.0 { spread } else { 0.0 }) + 1e-5 * wxx.abs();
    (mean, [w + prior[0], spread + prior[1]], px - p * mean)
}

#[inline(always)]
fn log_evidence(moments: Moments, prior: Precisions) -> f32 {
    let (_, [level, slope], pull) = conditional(moments, prior);
    let explained = (moments[1] * moments[1] * slope + pull * pull * level) / (level * slope);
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
        let ([weight, pull], mut left) = (self.0.iter().fold([0.0; 2], add), [0.0; 2]);
        for (score, sums) in scores.iter_mut().zip(&self.0) {
            left = add(left, sums);
            if (left[1] * weight < pull * left[0]) != is_rising {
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
            let (mean, precisions, pull) = conditional(moments, prior);
            let slope = pull / precisions[1];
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
