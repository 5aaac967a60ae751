//! The back end in plain Rust: fixed-length loops that the compiler vectorises for any target.

use super::vector::{Accumulator, Part, Vector};
use super::{LANES, Lanes};

#[derive(Clone, Copy)]
pub struct Portable<T>([T; LANES]);

macro_rules! each_lane {
    ($lane:ident => $value:expr) => {{
        let mut lanes = [Default::default(); _];
        for ($lane, slot) in lanes.iter_mut().enumerate() {
            *slot = $value;
        }
        lanes
    }};
}

macro_rules! accumulator {
    ($real:ty, $bits:ty, $part:ty) => {
        impl Accumulator for Portable<$real> {
            type Mask = [$bits; LANES];
            type Part = $part;
            const PARTS: usize = size_of::<Self>() / size_of::<$part>();

            #[inline(always)]
            fn set_part(&mut self, index: usize, part: $part) {
                self.0.as_chunks_mut().0[index] = part.0;
            }
            #[inline(always)]
            fn zero() -> Self {
                Self([0.0; LANES])
            }
            #[inline(always)]
            fn load(rows: &Lanes) -> Self {
                Self(each_lane!(i => <$real>::from(rows.0[i])))
            }
            #[inline(always)]
            fn mul(self, other: Self) -> Self {
                Self(each_lane!(i => self.0[i] * other.0[i]))
            }
            #[inline(always)]
            fn fma(self, factor: Self, addend: Self) -> Self {
                Self(each_lane!(i => self.0[i].mul_add(factor.0[i], addend.0[i])))
            }
            #[inline(always)]
            fn equal(leaves: &[u8; LANES], leaf: u8) -> Self::Mask {
                each_lane!(i => <$bits>::from(leaves[i] == leaf).wrapping_neg())
            }
            #[inline(always)]
            fn only_where(self, mask: Self::Mask) -> Self {
                Self(each_lane!(i => <$real>::from_bits(self.0[i].to_bits() & mask[i])))
            }
            #[inline(always)]
            fn total(self) -> f64 {
                // Opaque, or the compiler shapes the whole summing loop after this narrow fold.
                let mut lanes = std::hint::black_box(self.0);
                for half in [8, 4, 2, 1] {
                    for i in 0..half {
                        lanes[i] += lanes[i + half];
                    }
                }
                lanes[0].into()
            }
        }
    };
}

accumulator!(f32, u32, Self);
accumulator!(f64, u64, Quarter);

#[derive(Clone, Copy)]
pub struct Quarter([f64; 4]);

impl Part for Quarter {
    #[inline(always)]
    fn empty() -> Self {
        Self([0.0; 4])
    }
    #[inline(always)]
    fn read(rows: &Lanes, index: usize) -> Self {
        let values: [f32; 4] = rows.0.as_chunks().0[index];
        Self(each_lane!(i => values[i].into()))
    }
    #[inline(always)]
    fn times(self, other: Self) -> Self {
        Self(each_lane!(i => self.0[i] * other.0[i]))
    }
    #[inline(always)]
    fn plus(self, [a, b]: [Self; 2]) -> Self {
        Self(each_lane!(i => a.0[i].mul_add(b.0[i], self.0[i])))
    }
    #[inline(always)]
    fn plus_in_leaf(self, [a, b]: [Self; 2], leaves: &[u8; LANES], index: usize, leaf: u8) -> Self {
        let leaves: [u8; 4] = leaves.as_chunks().0[index];
        let mask: [u64; 4] = each_lane!(i => u64::from(leaves[i] == leaf).wrapping_neg());
        self.plus([Self(each_lane!(i => f64::from_bits(a.0[i].to_bits() & mask[i]))), b])
    }
}

impl Vector for Portable<f32> {
    type Table = [f32; 4];
    const TABLE_SIZE: usize = 4;
    const TILE: [usize; 2] = [1, 3];

    #[inline(always)]
    fn splat(value: f32) -> Self {
        Self([value; LANES])
    }
    #[inline(always)]
    fn store(self, rows: &mut Lanes) {
        rows.0 = self.0;
    }
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(each_lane!(i => self.0[i] - other.0[i]))
    }
    #[inline(always)]
    fn at_most(self, bound: Self) -> Self {
        Self(each_lane!(i => if self.0[i] < bound.0[i] { self.0[i] } else { bound.0[i] }))
    }
    #[inline(always)]
    fn at_least(self, bound: Self) -> Self {
        Self(each_lane!(i => if self.0[i] > bound.0[i] { self.0[i] } else { bound.0[i] }))
    }
    #[inline(always)]
    fn table<const MOST: usize>(values: &[f32], sign: f32) -> [f32; 4] {
        std::array::from_fn(|leaf| values.get(leaf).map_or(0.0, |value| sign * value))
    }
    /// Selects by bit masks, which vectorise where indexing would not.
    #[inline(always)]
    fn lookup<const MOST: usize>(table: &[f32; 4], leaves: &[u8; LANES]) -> Self {
        let mut bits = [0; LANES];
        for (leaf, value) in table.iter().enumerate() {
            let mask = Self::equal(leaves, leaf as u8);
            bits = each_lane!(i => bits[i] | (mask[i] & value.to_bits()));
        }
        Self(bytemuck::cast::<[u32; LANES], _>(bits))
    }
    #[inline(always)]
    fn gather(values: &[f32], leaves: &[u8; LANES]) -> Self {
        Self(each_lane!(i => values[usize::from(leaves[i])]))
    }
}
