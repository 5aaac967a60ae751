//! The NEON back end: four registers of four lanes. Every 64-bit ARM processor has it.
//!
//! Safety: no intrinsic here takes a pointer.
#![allow(unsafe_code, clippy::undocumented_unsafe_blocks)]

use std::arch::aarch64::*;

use super::vector::{Accumulator, Vector};
use super::{LANES, Lanes};

#[derive(Clone, Copy)]
pub struct Neon([float32x4_t; 4]);

macro_rules! each_quarter {
    ($i:ident => $value:expr) => {
        unsafe {
            Neon([
                {
                    let $i = 0;
                    $value
                },
                {
                    let $i = 1;
                    $value
                },
                {
                    let $i = 2;
                    $value
                },
                {
                    let $i = 3;
                    $value
                },
            ])
        }
    };
}

/// One quarter of `bytes`, each spread over the four bytes of a lane.
#[inline(always)]
fn spread(bytes: uint8x16_t, quarter: usize) -> uint8x16_t {
    let places: [u8; 16] = std::array::from_fn(|byte| (4 * quarter + byte / 4) as u8);
    unsafe { vqtbl1q_u8(bytes, bytemuck::cast(places)) }
}

impl Accumulator for Neon {
    type Mask = Self;
    type Part = Self;

    #[inline(always)]
    fn set_part(&mut self, _: usize, part: Self) {
        *self = part;
    }

    #[inline(always)]
    fn zero() -> Self {
        Self::splat(0.0)
    }

    #[inline(always)]
    fn load(rows: &Lanes) -> Self {
        Self(bytemuck::cast(*rows))
    }

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        each_quarter!(i => vmulq_f32(self.0[i], other.0[i]))
    }

    #[inline(always)]
    fn fma(self, factor: Self, addend: Self) -> Self {
        each_quarter!(i => vfmaq_f32(addend.0[i], self.0[i], factor.0[i]))
    }

    #[inline(always)]
    fn equal(leaves: &[u8; LANES], leaf: u8) -> Self {
        let hits = unsafe { vceqq_u8(bytemuck::cast(*leaves), vdupq_n_u8(leaf)) };
        each_quarter!(i => vreinterpretq_f32_u8(spread(hits, i)))
    }

    #[inline(always)]
    fn only_where(self, mask: Self) -> Self {
        each_quarter!(i => bytemuck::cast(vandq_u8(bytemuck::cast(self.0[i]), bytemuck::cast(mask.0[i]))))
    }

    #[inline(always)]
    fn total(self) -> f64 {
        let [a, b, c, d] = self.0;
        unsafe {
            let four = vaddq_f32(vaddq_f32(a, c), vaddq_f32(b, d));
            vaddv_f32(vadd_f32(vget_low_f32(four), vget_high_f32(four))).into()
        }
    }
}

impl Vector for Neon {
    type Table = [uint8x16_t; 4];
    const TABLE_SIZE: usize = 16;
    const TILE: [usize; 2] = [1, 3];

    #[inline(always)]
    fn splat(value: f32) -> Self {
        unsafe { Self([vdupq_n_f32(value); 4]) }
    }

    #[inline(always)]
    fn store(self, rows: &mut Lanes) {
        *rows = bytemuck::cast(self.0);
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        each_quarter!(i => vsubq_f32(self.0[i], other.0[i]))
    }

    /// A compare and a select, since NEON's own minimum orders the two zeros and x86's does not.
    #[inline(always)]
    fn at_most(self, bound: Self) -> Self {
        each_quarter!(i => vbslq_f32(vcltq_f32(self.0[i], bound.0[i]), self.0[i], bound.0[i]))
    }

    #[inline(always)]
    fn at_least(self, bound: Self) -> Self {
        each_quarter!(i => vbslq_f32(vcgtq_f32(self.0[i], bound.0[i]), self.0[i], bound.0[i]))
    }

    #[inline(always)]
    fn table<const MOST: usize>(values: &[f32], sign: f32) -> Self::Table {
        let table: [f32; 16] =
            std::array::from_fn(|leaf| values.get(leaf).map_or(0.0, |value| sign * value));
        bytemuck::cast(table)
    }

    #[inline(always)]
    fn lookup<const MOST: usize>(&[a, b, c, d]: &Self::Table, leaves: &[u8; LANES]) -> Self {
        let firsts = unsafe { vshlq_n_u8::<2>(bytemuck::cast(*leaves)) };
        each_quarter!(i => {
            let bytes = vaddq_u8(spread(firsts, i), vreinterpretq_u8_u32(vdupq_n_u32(0x0302_0100)));
            vreinterpretq_f32_u8(match MOST {
                ..=4 => vqtbl1q_u8(a, bytes),
                5..=8 => vqtbl2q_u8(uint8x16x2_t(a, b), bytes),
                _ => vqtbl4q_u8(uint8x16x4_t(a, b, c, d), bytes),
            })
        })
    }

    #[inline(always)]
    fn gather(values: &[f32], leaves: &[u8; LANES]) -> Self {
        Self::load(&Lanes(leaves.map(|leaf| values[usize::from(leaf)])))
    }
}
