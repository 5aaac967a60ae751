//! Sums of products of columns over weighted rows: XᵀX and Xᵀr of a soft tree.
#![allow(clippy::needless_range_loop)] // Constant bounds unroll into registers.

use super::parts::Tile;
use super::portable::Portable;
use super::vector::{Accumulator, Kernel, Part, Vector};
use super::{Isa, Lanes, ONES};

/// Two columns to multiply row by row.
pub type Pair<'a> = [&'a [Lanes]; 2];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Precision {
    Single,
    Double,
}

/// Says how much each row counts towards a sum.
pub trait Selector: Copy {
    /// Cut to `length` vectors, which lets the compiler drop the bounds checks in the loop.
    fn truncated(self, length: usize) -> Self;
    fn weight<A: Part>(self, vector: usize, part: usize) -> A;
}

/// Every row, by the product of its weights in two leaves of a soft tree.
#[derive(Clone, Copy)]
pub struct Overlap<'a>(pub Pair<'a>);

impl Selector for Overlap<'_> {
    #[inline(always)]
    fn truncated(self, length: usize) -> Self {
        Self([&self.0[0][..length], &self.0[1][..length]])
    }
    #[inline(always)]
    fn weight<A: Part>(self, vector: usize, part: usize) -> A {
        A::read(&self.0[0][vector], part).times(A::read(&self.0[1][vector], part))
    }
}

/// The same, times each row's weight in the likelihood.
#[derive(Clone, Copy)]
pub struct Weighted<'a>(pub Overlap<'a>, pub &'a [Lanes]);

impl Selector for Weighted<'_> {
    #[inline(always)]
    fn truncated(self, length: usize) -> Self {
        Self(self.0.truncated(length), &self.1[..length])
    }
    #[inline(always)]
    fn weight<A: Part>(self, vector: usize, part: usize) -> A {
        self.0.weight::<A>(vector, part).times(A::read(&self.1[vector], part))
    }
}

impl Isa {
    /// The sum of each pair over whole columns.
    pub fn dots<const N: usize>(
        self,
        precision: Precision,
        weights: Option<&[Lanes]>,
        pairs: [Pair<'_>; N],
    ) -> [f64; N] {
        let (mut sums, length) = ([0.0; N], pairs[0][0].len());
        for start in (0..length).step_by(ONES.len()) {
            let block = start..length.min(start + ONES.len());
            let selector = Overlap([weights.map_or(&ONES, |all| &all[block.clone()]), &ONES]);
            let pairs = pairs.map(|pair| pair.map(|column| &column[block.clone()]));
            self.add_sums(precision, &[selector], &pairs, &mut sums);
        }
        sums
    }

    /// Adds the sum of pair `p` under selector `s` to `sums[s * pairs.len() + p]`.
    pub fn add_sums<S: Selector>(
        self,
        precision: Precision,
        selectors: &[S],
        pairs: &[Pair<'_>],
        sums: &mut [f64],
    ) {
        let job = Sums { selectors, pairs, sums };
        match precision {
            Precision::Single => self.run(job),
            Precision::Double => self.vectorize(
                #[inline(always)]
                || job.in_double_precision(),
            ),
        }
    }
}

struct Sums<'a, S> {
    selectors: &'a [S],
    pairs: &'a [Pair<'a>],
    sums: &'a mut [f64],
}

/// The size of the next tile, so that `left` items fall into even tiles of at most `most`.
#[inline(always)]
pub(super) fn tile_size(left: usize, most: usize) -> usize {
    if left <= most { left } else { left.div_ceil(2).min(most) }
}

impl<S: Selector> Kernel for Sums<'_, S> {
    /// Covers selectors × pairs with tiles whose accumulators fit in registers.
    #[inline(always)]
    fn run<V: Vector>(mut self) {
        let mut pair = 0;
        while pair < self.pairs.len() {
            let width = tile_size(self.pairs.len() - pair, V::TILE[1]);
            match width {
                4 if const { V::TILE[1] >= 4 } => self.strip::<V, 4>(pair),
                3 => self.strip::<V, 3>(pair),
                2 => self.strip::<V, 2>(pair),
                _ => self.strip::<V, 1>(pair),
            }
            pair += width;
        }
    }
}

impl<S: Selector> Sums<'_, S> {
    #[inline(always)]
    fn in_double_precision(mut self) {
        for selector in 0..self.selectors.len() {
            let whole_tiles = self.pairs.len() / 3 * 3;
            for pair in (0..whole_tiles).step_by(3) {
                self.tile::<Portable<f64>, 1, 3>(selector, pair);
            }
            for pair in whole_tiles..self.pairs.len() {
                self.tile::<Portable<f64>, 1, 1>(selector, pair);
            }
        }
    }

    #[inline(always)]
    fn strip<V: Vector, const P: usize>(&mut self, pair: usize) {
        let mut selector = 0;
        while selector < self.selectors.len() {
            let height = tile_size(self.selectors.len() - selector, V::TILE[0]);
            match height {
                5 if const { V::TILE[0] >= 5 } => self.tile::<V, 5, P>(selector, pair),
                4 if const { V::TILE[0] >= 4 } => self.tile::<V, 4, P>(selector, pair),
                3 if const { V::TILE[0] >= 3 } => self.tile::<V, 3, P>(selector, pair),
                2 if const { V::TILE[0] >= 2 } => self.tile::<V, 2, P>(selector, pair),
                _ => self.tile::<V, 1, P>(selector, pair),
            }
            selector += height;
        }
    }

    #[inline(always)]
    fn tile<A: Accumulator, const K: usize, const P: usize>(
        &mut self,
        selector: usize,
        pair: usize,
    ) {
        let sums: [[A; P]; K] = self.sums([selector, pair]);
        for k in 0..K {
            let row = &mut self.sums[(selector + k) * self.pairs.len() + pair..][..P];
            let totals = A::totals(sums[k]);
            for p in 0..P {
                row[p] += totals[p];
            }
        }
    }
}

impl<S: Selector, const K: usize, const P: usize> Tile<K, P> for Sums<'_, S> {
    type Place = [usize; 2];

    #[inline(always)]
    fn part<A: Part>(&self, [selector, pair]: [usize; 2], part: usize) -> [[A; P]; K] {
        let length = self.pairs[pair][0].len();
        let mut selectors = [self.selectors[selector]; K];
        for k in 0..K {
            selectors[k] = self.selectors[selector + k].truncated(length);
        }
        let mut pairs = [Overlap(self.pairs[pair]); P];
        for p in 0..P {
            pairs[p] = Overlap(self.pairs[pair + p]).truncated(length);
        }
        let mut sums = [[A::empty(); P]; K];
        for vector in 0..length {
            let mut products = [A::empty(); P];
            for p in 0..P {
                products[p] = pairs[p].weight(vector, part);
            }
            for k in 0..K {
                let weight = selectors[k].weight::<A>(vector, part);
                for p in 0..P {
                    sums[k][p] = sums[k][p].plus([weight, products[p]]);
                }
            }
        }
        sums
    }
}
