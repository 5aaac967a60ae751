//! The operations that a back end provides on sixteen lanes.

use super::{LANES, Lanes};

/// A `MOST` that leaves a table its full size.
pub const ANY: usize = usize::MAX;
/// The most values that [`Vector::pick`] picks from.
pub const PICKED: usize = 2 * LANES;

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

/// What it takes to sum products, in single or double precision.
pub trait Accumulator: Copy {
    type Mask: Copy;
    /// Lanes never mix before the total, so a sum can be taken one part after another.
    type Part: Part;
    const PARTS: usize = 1;

    fn set_part(&mut self, index: usize, part: Self::Part);
    fn zero() -> Self;
    fn load(rows: &Lanes) -> Self;
    fn mul(self, other: Self) -> Self;
    /// `self * factor + addend`, rounded once.
    fn fma(self, factor: Self, addend: Self) -> Self;
    fn equal(leaves: &[u8; LANES], leaf: u8) -> Self::Mask;
    /// [`Self::fma`] in the lanes of `mask`, and `addend` in the others.
    #[inline(always)]
    fn fma_where(self, mask: Self::Mask, factor: Self, addend: Self) -> Self {
        self.only_where(mask).fma(factor, addend)
    }
    fn only_where(self, mask: Self::Mask) -> Self;
    /// Folds the upper half of the lanes onto the lower half until one is left.
    fn total(self) -> f64;

    /// The [`Self::total`] of each sum, which a back end may fold side by side.
    #[inline(always)]
    fn totals<const N: usize>(sums: [Self; N]) -> [f64; N] {
        let mut totals = [0.0; N];
        for (total, sum) in totals.iter_mut().zip(sums) {
            *total = sum.total();
        }
        totals
    }
}

/// Single-precision arithmetic.
pub trait Vector: Accumulator {
    /// Up to `TABLE_SIZE` values, ready to be looked up.
    type Table: Copy;
    const TABLE_SIZE: usize;
    /// The selectors and the pairs whose sums fit in registers together. It changes no result.
    const TILE: [usize; 2];

    fn splat(value: f32) -> Self;
    fn store(self, rows: &mut Lanes);
    fn sub(self, other: Self) -> Self;
    /// Gives `bound` where `self` is NaN.
    fn at_most(self, bound: Self) -> Self;
    /// Gives `bound` where `self` is NaN.
    fn at_least(self, bound: Self) -> Self;
    /// Holds `sign * values[leaf]`, for at most `TABLE_SIZE` and at most `MOST` leaves. A lower
    /// `MOST` may be faster.
    fn table<const MOST: usize>(values: &[f32], sign: f32) -> Self::Table;
    fn lookup<const MOST: usize>(table: &Self::Table, leaves: &[u8; LANES]) -> Self;
    /// `values[leaf]`, for any number of leaves but none.
    fn gather(values: &[f32], leaves: &[u8; LANES]) -> Self;

    #[inline(always)]
    fn of_quarters(quarters: [[f32; 4]; 4]) -> Self {
        Self::load(&bytemuck::cast(quarters))
    }

    #[inline(always)]
    fn fold_quarters(self) -> [f32; 4] {
        let mut lanes = Lanes::default();
        self.store(&mut lanes);
        let [a, b, c, d]: [[f32; 4]; 4] = bytemuck::cast(lanes);
        std::array::from_fn(|i| (a[i] + c[i]) + (b[i] + d[i]))
    }

    /// In each quarter, the four bytes of its lane number `lane`, as integers.
    #[inline(always)]
    fn spread(self, lane: usize) -> Self {
        let mut lanes = Lanes::default();
        self.store(&mut lanes);
        let quarters: [[[u8; 4]; 4]; 4] = bytemuck::cast(lanes);
        Self::load(&bytemuck::cast(quarters.map(|quarter| quarter[lane].map(i32::from))))
    }

    /// Of lanes that hold integers.
    #[inline(always)]
    fn to_floats(self) -> Self {
        let mut lanes = Lanes::default();
        self.store(&mut lanes);
        Self::load(&Lanes(lanes.0.map(|bits| bits.to_bits() as i32 as f32)))
    }

    /// The values at `places`, which are integers below `MOST`.
    #[inline(always)]
    fn pick<const MOST: usize>(values: &[f32; PICKED], places: Self) -> Self {
        let mut lanes = Lanes::default();
        places.store(&mut lanes);
        Self::load(&Lanes(lanes.0.map(|place| values[place.to_bits() as usize % PICKED])))
    }
}

/// A loop that can run on any back end.
pub trait Kernel {
    fn run<V: Vector>(self);
}
