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

    fn between(&self, first: usize, end: usize) -> f32 {
        let [count, sum] = [0, 1].map(|i| (self.below[end][i] - self.below[first][i]) as f32);
        sum / count.max(1.0)
    }
}

#[derive(Clone)]
pub struct Buckets {
    pub column: u32,
    /// Each bin's bucket. Only bins that can reach the node are set, but a store may overshoot.
    pub of_bin: [u8; 256 + 16],
    /// The regressor that stands for each bucket, less `origin`.
    pub centres: [f32; BUCKETS],
    pub origin: f32,
    /// The bin after each bucket of a numeric column.
    ends: [u8; BUCKETS],
}

impl Buckets {
    fn empty(column: u32) -> Self {
        let (of_bin, centres, ends) = ([0; _], [0.0; _], [0; _]);
        Self { column, of_bin, centres, origin: 0.0, ends }
    }

    /// Even buckets over the bins `first..end`. Their edges shift at random, so that every cut
    /// gets its turn.
    pub fn even(
        column: u32,
        means: &BinMeans,
        [mut first, end]: [usize; 2],
        missing_left: bool,
        random: &mut Random,
    ) -> Self {
        let width = if end - first <= INNER { 1 } else { (end - first).div_ceil(INNER - 1) };
        let start = first + 1 + if width > 1 { random.below(width) } else { 0 };
        let ends = (0..INNER).map(|step| start + step * width);
        let mut buckets = Self::empty(column);
        buckets.origin = means.between(first, end);
        buckets.ends = [end as u8; BUCKETS];
        buckets.ends[0] = first as u8;
        for (bucket, next) in (1..).zip(ends) {
            if first == end {
                break;
            }
            let next = next.min(end);
            for start in (first..next).step_by(16) {
                buckets.of_bin[start..start + 16].fill(bucket as u8);
            }
            buckets.centres[bucket] = means.between(first, next) - buckets.origin;
            (buckets.ends[bucket], first) = (next as u8, next);
        }
        let missing = if missing_left { 0 } else { BUCKETS - 1 };
        buckets.of_bin[usize::from(MISSING_BIN)] = missing as u8;
        buckets.centres[missing] = -buckets.origin;
        buckets
    }

    /// The levels of a category in this `order`. Any other level joins the one at place `neutral`.
    pub fn ranked(column: u32, order: &[u8], neutral: usize) -> Self {
        let mut buckets = Self::empty(column);
        let bucket = |place: usize| (place * BUCKETS / order.len().max(BUCKETS)) as u8;
        buckets.of_bin.fill(bucket(neutral));
        for (place, &level) in order.iter().enumerate() {
            buckets.of_bin[usize::from(level)] = bucket(place);
        }
        buckets
    }

    fn is_missing_left(&self) -> bool {
        self.of_bin[usize::from(MISSING_BIN)] == 0
    }

    /// Sends left the buckets up to `last` of a category.
    pub fn level_test(&self, last: usize, n_levels: u8) -> Test {
        let levels = LevelSet::all(n_levels, true).bins();
        let left = levels.filter(|&level| usize::from(self.of_bin[usize::from(level)]) <= last);
        Test::Levels(left.fold(LevelSet::default(), LevelSet::toggled))
    }

    /// The same for a number with bins `first..end`, except that a cut which only parts missing
    /// from observed values always sends the observed ones left.
    pub fn cut_test(&self, last: usize, [first, end]: [usize; 2]) -> Test {
        match usize::from(self.ends[last]) {
            edge if edge <= first || edge >= end => Test::Observed,
            edge => Test::Cut { cut: (edge - 1) as u8, missing_left: self.is_missing_left() },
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

    #[test]
    fn a_cut_sends_left_the_bins_of_its_buckets_and_every_cut_gets_a_turn() {
        let random = &mut Random::stream(0, 0);
        for open @ [first, end] in [[0, 255], [40, 141], [7, 20], [3, 5]] {
            let mut cuts = BTreeSet::new();
            for missing_left in [false, true].repeat(60) {
                let buckets = Buckets::even(0, &means(), open, missing_left, random);
                for last in 0..BUCKETS - 1 {
                    let test = buckets.cut_test(last, open);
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
        let buckets = Buckets::even(0, &means(), [40, 141], true, &mut Random::stream(0, 0));
        for bins in
            (40..141).collect::<Vec<_>>().chunk_by(|&a, &b| buckets.of_bin[a] == buckets.of_bin[b])
        {
            let centre = buckets.centres[usize::from(buckets.of_bin[bins[0]])] + buckets.origin;
            assert_eq!(centre, bins.iter().sum::<usize>() as f32 / bins.len() as f32);
        }
        assert_eq!(buckets.cut_test(0, [40, 141]), Test::Observed);
    }

    #[test]
    fn levels_keep_their_order_and_an_absent_one_joins_the_neutral() {
        let test = Buckets::ranked(0, &[4, 0, 3, 1], 1).level_test(1, 5);
        assert_eq!(
            [0, 1, 2, 3, 4].map(|level| test.goes_left(level)),
            [true, false, true, false, true]
        );
        let many: Vec<u8> = (0..100).rev().collect();
        let buckets = Buckets::ranked(0, &many, 0).of_bin;
        assert!(buckets[..100].is_sorted_by(|a, b| a >= b) && [buckets[0], buckets[99]] == [31, 0]);
    }
}
