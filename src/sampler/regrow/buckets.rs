//! Groups a column's bins into a few ordered buckets, between which a node may cut.

use crate::data::{Dataset, MISSING_BIN};
use crate::kernels::flat;
use crate::math::Random;
use crate::tree::{LevelSet, Test};

pub const BUCKETS: usize = 32;
/// The first and the last are kept for missing values.
const INNER: usize = BUCKETS - 2;

/// The mean regressor of the rows in each bin of a numeric column.
pub struct BinMeans {
    pub means: [f32; 256],
    /// The rows below each bin, and the sum of their regressors.
    below: [[f64; 2]; 257],
}

impl BinMeans {
    pub fn of(data: &Dataset, column: u32) -> Self {
        let (all, mut below) = (data.all_rows(), [[0.0; 2]; 257]);
        let rows = data.bins(column, all).iter().zip(flat(data.regressor(column, all)));
        for (&bin, &x) in rows.take(data.n_rows) {
            let [count, sum] = &mut below[usize::from(bin) + 1];
            (*count, *sum) = (*count + 1.0, *sum + f64::from(x));
        }
        let means =
            std::array::from_fn(|bin| (below[bin + 1][1] / below[bin + 1][0].max(1.0)) as f32);
        for bin in 0..256 {
            below[bin + 1] = [0, 1].map(|i| below[bin + 1][i] + below[bin][i]);
        }
        Self { means, below }
    }

    /// The rows in the bins `first..end`, and the sum of their regressors.
    #[inline(always)]
    fn between(&self, first: u8, end: u8) -> [f32; 2] {
        let [low, high] = [self.below[usize::from(first)], self.below[usize::from(end)]];
        [(high[0] - low[0]) as f32, (high[1] - low[1]) as f32]
    }
}

#[derive(Clone)]
#[repr(C, align(64))]
pub struct Buckets {
    /// Each bin's bucket. Only bins that can reach the node are meant.
    pub of_bin: [u8; 256],
    /// The regressor that stands for each bucket, less `origin`.
    pub centres: [f32; BUCKETS],
    /// The bin after each bucket of a numeric column.
    ends: [u8; BUCKETS],
    pub origin: f32,
    pub column: u32,
    /// The buckets from this one on are empty.
    pub count: usize,
}

impl Buckets {
    pub const EMPTY: Self =
        Self { of_bin: [0; _], centres: [0.0; _], ends: [0; _], origin: 0.0, column: 0, count: 0 };

    /// Even buckets over the bins `first..end`. Their edges shift at random, so that every cut
    /// gets its turn.
    #[inline(always)]
    pub fn set_even(
        &mut self,
        means: &BinMeans,
        [first, end]: [u8; 2],
        missing_left: bool,
        random: &mut Random,
    ) {
        let span = u16::from(end - first);
        let width = if span <= INNER as u16 { 1 } else { span.div_ceil(INNER as u16 - 1) };
        let lag = if width > 1 { random.below(width.into()) as u16 } else { 0 };
        // This divides by the width in a way that vectorises, and is exact for numbers so small.
        let reciprocal = u32::from(0x8000_u16.div_ceil(width));
        let bucket = |steps: u16| 1 + ((u32::from(steps.wrapping_mul(2)) * reciprocal) >> 16) as u8;
        for bin in 0..256 {
            self.of_bin[usize::from(bin)] =
                bucket((bin + lag).saturating_sub(first.into()).min(span + lag));
        }
        for index in 0..BUCKETS {
            self.ends[index] = first + (index as u16 * width).saturating_sub(lag).min(span) as u8;
        }
        self.count = usize::from(bucket((span + lag).saturating_sub(1))) + 2;
        let ([n_rows, sum], mut sums) = (means.between(first, end), [[0.0; 2]; BUCKETS]);
        for (own, ends) in sums[1..].iter_mut().zip(self.ends[..self.count.min(BUCKETS)].windows(2))
        {
            *own = means.between(ends[0], ends[1]);
        }
        self.origin = sum / n_rows.max(1.0);
        for (centre, [n_rows, sum]) in self.centres.iter_mut().zip(sums) {
            *centre = sum / (if n_rows > 1.0 { n_rows } else { 1.0 }) - self.origin;
        }
        self.of_bin[usize::from(MISSING_BIN)] = if missing_left { 0 } else { self.count as u8 - 1 };
    }

    /// A bucket for each level of a category, and one for missing values.
    #[inline(always)]
    pub fn set_levels(&mut self, n_levels: u8) {
        for (bin, bucket) in self.of_bin.iter_mut().enumerate() {
            *bucket = n_levels.min(bin as u8);
        }
        (self.centres, self.origin, self.count) = ([0.0; _], 0.0, usize::from(n_levels) + 1);
    }

    /// Puts those buckets in this `order`. Any other joins the one at place `neutral`.
    #[inline(always)]
    pub fn rank(&mut self, order: impl ExactSizeIterator<Item = u8>, neutral: usize) {
        let (missing, n_levels) = (self.count - 1, order.len());
        let step = (BUCKETS << 16) / n_levels.max(BUCKETS);
        let bucket = |place: usize| ((place * step) >> 16) as u8;
        self.of_bin.fill(bucket(neutral));
        for (place, level) in order.enumerate() {
            self.of_bin[usize::from(level)] = bucket(place);
        }
        self.of_bin[usize::from(MISSING_BIN)] = self.of_bin[missing];
        self.count = n_levels.min(BUCKETS);
    }

    fn is_missing_left(&self) -> bool {
        self.of_bin[usize::from(MISSING_BIN)] == 0
    }

    /// Sends left the buckets up to `last` of a category.
    pub fn level_test(&self, last: usize, n_levels: u8) -> Test {
        let levels = (0..n_levels).chain([MISSING_BIN]);
        let left = levels.filter(|&level| usize::from(self.of_bin[usize::from(level)]) <= last);
        Test::Levels(left.fold(LevelSet::default(), LevelSet::toggled))
    }

    /// The same for a number, except that a cut which only parts missing from observed values
    /// always sends the observed ones left.
    pub fn cut_test(&self, last: usize) -> Test {
        match self.ends[last] {
            edge if edge <= self.ends[0] || edge >= self.ends[BUCKETS - 1] => Test::Observed,
            edge => Test::Cut { cut: edge - 1, missing_left: self.is_missing_left() },
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    /// One row in each bin, whose regressor is the bin's number.
    fn means() -> BinMeans {
        let below = std::array::from_fn(|end| [end as f64, (0..end).sum::<usize>() as f64]);
        BinMeans { means: std::array::from_fn(|bin| bin as f32), below }
    }

    fn even(open: [usize; 2], missing_left: bool, random: &mut Random) -> Buckets {
        let mut buckets = Buckets::EMPTY;
        buckets.set_even(&means(), open.map(|bin| bin as u8), missing_left, random);
        buckets
    }

    fn ranked(n_levels: u8, order: &[u8], neutral: usize) -> Buckets {
        let mut buckets = Buckets::EMPTY;
        buckets.set_levels(n_levels);
        buckets.rank(order.iter().copied(), neutral);
        buckets
    }

    #[test]
    fn a_cut_sends_left_the_bins_of_its_buckets_and_every_cut_gets_a_turn() {
        let random = &mut Random::stream(0, 0);
        for open @ [first, end] in [[0, 255], [40, 141], [7, 20], [3, 5]] {
            let mut cuts = BTreeSet::new();
            for missing_left in [false, true].repeat(60) {
                let buckets = even(open, missing_left, random);
                for last in 0..BUCKETS - 1 {
                    let test = buckets.cut_test(last);
                    let Test::Cut { cut, .. } = test else { continue };
                    cuts.insert(usize::from(cut));
                    for bin in (first..end).chain([usize::from(MISSING_BIN)]) {
                        let is_left = usize::from(buckets.of_bin[bin]) <= last;
                        assert_eq!(test.goes_left(bin as u8), is_left);
                    }
                }
            }
            assert!(cuts.into_iter().eq(first..end - 1));
        }
    }

    #[test]
    fn a_bucket_stands_for_the_mean_of_its_rows() {
        let buckets = even([40, 141], true, &mut Random::stream(0, 0));
        for bins in
            (40..141).collect::<Vec<_>>().chunk_by(|&a, &b| buckets.of_bin[a] == buckets.of_bin[b])
        {
            let centre = buckets.centres[usize::from(buckets.of_bin[bins[0]])] + buckets.origin;
            assert_eq!(centre, bins.iter().sum::<usize>() as f32 / bins.len() as f32);
        }
        assert_eq!(buckets.cut_test(0), Test::Observed);
    }

    #[test]
    fn levels_keep_their_order_and_an_absent_one_joins_the_neutral() {
        let test = ranked(5, &[4, 0, 3, 1], 1).level_test(1, 5);
        assert_eq!(
            [0, 1, 2, 3, 4].map(|level| test.goes_left(level)),
            [true, false, true, false, true]
        );
        let many: Vec<u8> = (0..100).rev().collect();
        let buckets = ranked(100, &many, 0).of_bin;
        assert!(buckets[..100].is_sorted_by(|a, b| a >= b) && [buckets[0], buckets[99]] == [31, 0]);
    }
}
