//! Takes sums a few lanes at a time, where whole vectors would not fit in the registers.

use super::vector::{Accumulator, Part};
use super::{LANES, Lanes};

impl<A: Accumulator> Part for A {
    #[inline(always)]
    fn empty() -> Self {
        Self::zero()
    }
    #[inline(always)]
    fn read(rows: &Lanes, _: usize) -> Self {
        Self::load(rows)
    }
    #[inline(always)]
    fn times(self, other: Self) -> Self {
        self.mul(other)
    }
    #[inline(always)]
    fn plus(self, [a, b]: [Self; 2]) -> Self {
        a.fma(b, self)
    }
    #[inline(always)]
    fn plus_in_leaf(self, [a, b]: [Self; 2], leaves: &[u8; LANES], _: usize, leaf: u8) -> Self {
        a.fma_where(Self::equal(leaves, leaf), b, self)
    }
}

/// `K` by `P` sums over the rows, taken in one loop.
pub trait Tile<const K: usize, const P: usize> {
    /// Which of a job's tiles is meant.
    type Place: Copy;
    /// Those that are in use.
    const N_SUMS: usize = K * P;

    /// One part of each sum.
    fn part<A: Part>(&self, place: Self::Place, index: usize) -> [[A; P]; K];

    #[inline(always)]
    #[allow(clippy::needless_range_loop)] // Constant bounds unroll into registers.
    fn sums<A: Accumulator>(&self, place: Self::Place) -> [[A; P]; K] {
        // So few sums fit in registers whole, and in parts would only wait on their last addition.
        if const { A::PARTS == 1 || Self::N_SUMS * A::PARTS <= 10 } {
            return self.part(place, 0);
        }
        let mut sums = [[A::zero(); P]; K];
        for index in 0..A::PARTS {
            let parts = self.part(place, index);
            for k in 0..K {
                for p in 0..P {
                    sums[k][p].set_part(index, parts[k][p]);
                }
            }
        }
        sums
    }
}
