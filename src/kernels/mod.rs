//! The vector loops over rows, and the only `unsafe` in the crate.
//!
//! Each kernel is written once against the traits in `vector`, whose back ends all have sixteen
//! lanes, fuse the same multiply-adds and reduce in the same order. That makes a seed give the
//! same bits on every instruction set, and is why this is not built on a SIMD library: theirs
//! follow the CPU's lane count.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod columns;
mod constant;
mod fits;
mod gates;
mod isa;
mod leaf_sums;
mod parts;
mod portable;
mod routes;
mod sums;
#[cfg(test)]
mod tests;
mod vector;

pub use constant::{ConstantPass, ConstantTree};
pub use gates::Gate;
pub use isa::Isa;
pub use leaf_sums::LeafRows;
pub use routes::Renumbering;
pub use sums::{Overlap, Pair, Precision, Selector, Weighted};

pub const LANES: usize = 16;

/// Columns are padded to a multiple of this many rows: one vector of bytes.
pub const PADDING: usize = 64;

/// Vectors handled together, to spread the cost of the loops.
const GROUP: usize = PADDING / LANES;

/// Rows that are summed in single precision before the sum is added to a double. A few columns
/// of this length stay in the first-level cache.
pub const BLOCK: usize = 1024;

/// Sixteen consecutive rows of a column, on a cache line of their own.
#[derive(Clone, Copy, Debug, Default, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [f32; LANES]);

pub static ONES: [Lanes; BLOCK / LANES] = [Lanes([1.0; LANES]); BLOCK / LANES];

/// The position of entry `(i, j)` in a packed symmetric matrix.
#[inline(always)]
pub const fn packed(i: usize, j: usize) -> usize {
    let (low, high) = if i < j { (i, j) } else { (j, i) };
    high * (high + 1) / 2 + low
}

/// A column of `values`, padded with zeros.
pub fn padded(values: impl ExactSizeIterator<Item = f32>) -> Vec<Lanes> {
    let mut column = vec![Lanes::default(); values.len().next_multiple_of(PADDING) / LANES];
    flat_mut(&mut column).iter_mut().zip(values).for_each(|(row, value)| *row = value);
    column
}

pub fn flat(column: &[Lanes]) -> &[f32] {
    bytemuck::cast_slice(column)
}

pub fn flat_mut(column: &mut [Lanes]) -> &mut [f32] {
    bytemuck::cast_slice_mut(column)
}

/// A padded column of one byte per row, aligned like [`Lanes`].
#[derive(Clone, Default)]
pub struct Bytes(Vec<Lanes>);

impl Bytes {
    pub fn zeros(n_rows: usize) -> Self {
        Self(vec![Lanes::default(); n_rows.div_ceil(PADDING)])
    }
}

impl std::ops::Deref for Bytes {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        bytemuck::cast_slice(&self.0)
    }
}

impl std::ops::DerefMut for Bytes {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}
