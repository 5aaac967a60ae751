//! How columns lie in memory.

pub const LANES: usize = 16;

/// Columns are padded to a multiple of this many rows: one vector of bytes.
pub const PADDING: usize = 64;

/// Vectors handled together, to spread the cost of the loops.
pub const GROUP: usize = PADDING / LANES;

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
