//! Sums a node's rows by the buckets of each column that it tries.

use super::buckets::{BUCKETS, Buckets};
use super::sample::{Entry, as_entries, plus, row};
use crate::kernels::{Isa, LANES, Lanes};

/// A place for each level of a category. The rest keeps the histograms in different cache sets.
const LENGTH: usize = 256 + BUCKETS + 4;
/// Columns go side by side, since each sum waits for the last one in its bucket.
const ABREAST: usize = 4;
/// A large node is judged on some of its stretches of this many rows.
const STRETCH: usize = 64;

pub type Histogram<const H: usize> = [Entry<H>; LENGTH];

/// By candidate.
#[derive(Default)]
pub struct Histograms<const H: usize>(Vec<Lanes>);

impl<const H: usize> Histograms<H> {
    #[inline(always)]
    pub fn all(&mut self) -> &mut [Histogram<H>] {
        as_entries(&mut self.0).as_chunks_mut().0
    }

    /// From one in `step` stretches of the `entries`. `bins` gives those of a column.
    #[inline(always)]
    pub fn fill<'b>(
        &mut self,
        candidates: &[Buckets],
        bins: impl Fn(u32) -> &'b [u8],
        entries: &[Entry<H>],
        step: usize,
        isa: Isa,
    ) {
        let length = candidates.len() * LENGTH * 2 * H / LANES;
        self.0.resize(self.0.len().max(length), Lanes::default());
        let groups = self.all().chunks_mut(ABREAST).zip(candidates.chunks(ABREAST));
        for (sums, columns) in groups {
            for (sums, buckets) in sums.iter_mut().zip(columns) {
                sums[..BUCKETS].fill([[0.0; H]; 2]);
                sums[BUCKETS..buckets.count.max(BUCKETS)].fill([[0.0; H]; 2]);
            }
            let bins = std::array::from_fn(|i| bins(columns[i.min(columns.len() - 1)].column));
            // A function of its own has the registers to itself.
            isa.vectorize(
                #[inline(always)]
                || match columns.len() {
                    1 => add::<H, 1>(sums, columns, bins, entries, step),
                    2 => add::<H, 2>(sums, columns, bins, entries, step),
                    3 => add::<H, 3>(sums, columns, bins, entries, step),
                    _ => add::<H, ABREAST>(sums, columns, bins, entries, step),
                },
            );
        }
    }
}

/// Two rows are read before either is added, or each row's loads would wait for the address of the
/// last row's stores.
#[inline(always)]
fn add<const H: usize, const N: usize>(
    sums: &mut [Histogram<H>],
    columns: &[Buckets],
    bins: [&[u8]; ABREAST],
    entries: &[Entry<H>],
    step: usize,
) {
    let (sums, columns, mut own) = (&mut sums[..N], &columns[..N], [bins[0]; N]);
    for i in 0..N {
        own[i] = &bins[i][..bins[0].len()];
    }
    let buckets = |entry: &Entry<H>| {
        let (row, mut found) = (row(entry), [0; N]);
        for i in 0..N {
            found[i] = columns[i].of_bin[usize::from(own[i][row])];
        }
        found
    };
    let mut add = |buckets: [u8; N], entry: Entry<H>| {
        for i in 0..N {
            let sum = &mut sums[i][usize::from(buckets[i])];
            *sum = plus(*sum, &entry);
        }
    };
    for entries in entries.chunks(STRETCH).step_by(step) {
        let (pairs, last) = entries.as_chunks::<2>();
        for [first, second] in pairs {
            let found = [buckets(first), buckets(second)];
            add(found[0], *first);
            add(found[1], *second);
        }
        last.iter().for_each(|entry| add(buckets(entry), *entry));
    }
}

/// Turns a histogram by level into one whose buckets are in the order of one slot's shrunken means.
/// Returns how many levels the node has.
#[inline(always)]
pub fn rank_levels<const H: usize>(
    sums: &mut Histogram<H>,
    buckets: &mut Buckets,
    slot: usize,
    precision: f32,
) -> usize {
    let mut levels = smallvec::SmallVec::<[(f32, u8); 256]>::new();
    for (level, [hessians, gradients]) in (0..=u8::MAX).zip(&sums[..buckets.count]) {
        if hessians[H - 1] > 0.0 {
            levels.push((gradients[slot] / (hessians[slot] + precision), level));
        }
    }
    levels.sort_unstable_by_key(|&(mean, level)| {
        // The order of these bits is that of the means.
        let bits = mean.to_bits() ^ ((mean.to_bits() as i32 >> 31) as u32 | 1 << 31);
        u64::from(bits) << 8 | u64::from(level)
    });
    let neutral = levels.partition_point(|of| of.0 < 0.0).min(levels.len() - 1);
    buckets.rank(levels.iter().map(|of| of.1), neutral);
    let mut ranked = [[[0.0; H]; 2]; BUCKETS];
    for level in levels.iter().map(|of| usize::from(of.1)) {
        let sum = &mut ranked[usize::from(buckets.of_bin[level]) % BUCKETS];
        *sum = plus(*sum, &sums[level]);
    }
    sums[..BUCKETS].copy_from_slice(&ranked);
    levels.len()
}

/// The log evidence that a level could bring by chance, in units of that at temperature one.
#[inline(always)]
pub fn chance_gain<const H: usize>(
    entries: &[Entry<H>],
    step: usize,
    n_slots: usize,
    precision: f32,
) -> f32 {
    let (mut hessians, mut squares) = ([0.0; H], [0.0; H]);
    for entries in entries.chunks(STRETCH).step_by(step) {
        for entry in entries {
            for slot in 0..H {
                hessians[slot] += entry[0][slot];
                squares[slot] += entry[1][slot] * entry[1][slot];
            }
        }
    }
    (0..n_slots).map(|slot| squares[slot] / (hessians[slot] + precision)).fold(0.0, f32::max)
}
