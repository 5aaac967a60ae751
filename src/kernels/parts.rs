//! Takes sums a few lanes at a time, where whole vectors would not fit in the registers.

use super::vector::Accumulator;
use super::{LANES, Lanes};

/// The lanes of an [`Accumulator`] that share a register. `index` says which.
pub trait Part: Copy {
    fn empty() -> Self;
    fn read(rows: &Lanes, index: usize) -> Self;
    fn times(self, other: Self) -> Self;
    /// `self + a * b`, rounded once.
    fn plus(self, factors: [Self; 2]) -> Self;
    /// The same, in the rows of `leaf` alone.
    fn plus_in_leaf(self, factors: [Self; 2], leaves: &[u8; LANES], index: usize, leaf: u8)
    -> Self;
}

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

/// Whether so many sums stay in registers. If so, parts would only wait on their last addition.
pub const fn fits_whole<A: Accumulator>(n_sums: usize) -> bool {
    A::PARTS == 1 || n_sums * A::PARTS <= 10
}

#[inline(always)]
#[allow(clippy::needless_range_loop)] // Constant bounds unroll into registers.
pub fn set_parts<A: Accumulator, const K: usize, const P: usize>(
    sums: &mut [[A; P]; K],
    index: usize,
    parts: [[A::Part; P]; K],
) {
    for k in 0..K {
        for p in 0..P {
            sums[k][p].set_part(index, parts[k][p]);
        }
    }
}
