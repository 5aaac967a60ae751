//! The AVX-512 back end: one register of sixteen lanes.
//!
//! Safety: `Isa::run` alone uses this type, and only on a CPU with these instructions. Each use
//! of a raw pointer has a comment of its own.
#![allow(unsafe_code, clippy::undocumented_unsafe_blocks)]

use std::arch::x86_64::*;

use super::vector::{Accumulator, PICKED, Vector};
use super::{LANES, Lanes};

#[derive(Clone, Copy)]
pub struct Avx512(__m512);

/// Adds the quarters that `HIGH` selects from two registers to those that `LOW` selects.
#[inline(always)]
unsafe fn fold<const LOW: i32, const HIGH: i32>(a: __m512, b: __m512) -> __m512 {
    unsafe { _mm512_add_ps(_mm512_shuffle_f32x4::<LOW>(a, b), _mm512_shuffle_f32x4::<HIGH>(a, b)) }
}

impl Accumulator for Avx512 {
    type Mask = __mmask16;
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
        unsafe { Self(_mm512_mul_ps(self.0, other.0)) }
    }
    #[inline(always)]
    fn fma(self, factor: Self, addend: Self) -> Self {
        unsafe { Self(_mm512_fmadd_ps(self.0, factor.0, addend.0)) }
    }
    #[inline(always)]
    fn equal(leaves: &[u8; LANES], leaf: u8) -> Self::Mask {
        unsafe { _mm_cmpeq_epi8_mask(bytemuck::cast(*leaves), _mm_set1_epi8(leaf as i8)) }
    }
    #[inline(always)]
    fn fma_where(self, mask: Self::Mask, factor: Self, addend: Self) -> Self {
        unsafe { Self(_mm512_mask3_fmadd_ps(self.0, factor.0, addend.0, mask)) }
    }
    #[inline(always)]
    fn only_where(self, mask: Self::Mask) -> Self {
        unsafe { Self(_mm512_maskz_mov_ps(mask, self.0)) }
    }
    #[inline(always)]
    fn total(self) -> f64 {
        unsafe {
            let halves = [_mm512_castps512_ps256(self.0), _mm512_extractf32x8_ps::<1>(self.0)];
            super::avx2::total(halves)
        }
    }
    #[inline(always)]
    fn totals<const N: usize>(sums: [Self; N]) -> [f64; N] {
        if N == 1 {
            return [sums[0].total(); N];
        }
        assert!(N <= 4);
        let (a, b, c, d) = (sums[0].0, sums[1 % N].0, sums[2 % N].0, sums[3 % N].0);
        let totals: [f64; 4] = unsafe {
            let (ab, cd) = (fold::<0x44, 0xee>(a, b), fold::<0x44, 0xee>(c, d));
            let fours = fold::<0x88, 0xdd>(ab, if N > 2 { cd } else { ab });
            let twos = _mm512_add_ps(fours, _mm512_permute_ps::<0xee>(fours));
            let ones = _mm512_add_ps(twos, _mm512_movehdup_ps(twos));
            let firsts = _mm512_castps512_ps128(_mm512_maskz_compress_ps(0x1111, ones));
            bytemuck::cast(_mm256_cvtps_pd(firsts))
        };
        std::array::from_fn(|index| totals[index])
    }
}

impl Vector for Avx512 {
    type Table = [__m512; 2];
    const TABLE_SIZE: usize = 32;
    const TILE: [usize; 2] = [5, 4];

    #[inline(always)]
    fn splat(value: f32) -> Self {
        unsafe { Self(_mm512_set1_ps(value)) }
    }
    #[inline(always)]
    fn store(self, rows: &mut Lanes) {
        *rows = bytemuck::cast(self.0);
    }
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        unsafe { Self(_mm512_sub_ps(self.0, other.0)) }
    }
    #[inline(always)]
    fn at_most(self, bound: Self) -> Self {
        unsafe { Self(_mm512_min_ps(self.0, bound.0)) }
    }
    #[inline(always)]
    fn at_least(self, bound: Self) -> Self {
        unsafe { Self(_mm512_max_ps(self.0, bound.0)) }
    }
    #[inline(always)]
    fn table<const MOST: usize>(values: &[f32], sign: f32) -> Self::Table {
        let present = (1_u64 << values.len().min(32)) - 1;
        let (start, signs) = (values.as_ptr(), Self::splat(sign).0);
        // Masked loads touch only the values that exist.
        unsafe {
            let low = _mm512_maskz_loadu_ps(present as u16, start);
            let high = _mm512_maskz_loadu_ps((present >> 16) as u16, start.wrapping_add(16));
            [_mm512_mul_ps(low, signs), _mm512_mul_ps(high, signs)]
        }
    }
    #[inline(always)]
    fn lookup<const MOST: usize>(&[low, high]: &Self::Table, leaves: &[u8; LANES]) -> Self {
        unsafe {
            Self(_mm512_permutex2var_ps(low, _mm512_cvtepu8_epi32(bytemuck::cast(*leaves)), high))
        }
    }
    #[inline(always)]
    fn gather(values: &[f32], leaves: &[u8; LANES]) -> Self {
        assert!(!values.is_empty());
        // Clamped, so that the gather stays inside `values` whatever the indices are.
        unsafe {
            let last = _mm512_set1_epi32(values.len().min(256) as i32 - 1);
            let leaves = _mm512_min_epi32(_mm512_cvtepu8_epi32(bytemuck::cast(*leaves)), last);
            Self(_mm512_i32gather_ps::<4>(leaves, values.as_ptr()))
        }
    }

    #[inline(always)]
    fn spread(self, lane: usize) -> Self {
        let order = bytemuck::cast([super::avx2::spreading(lane); 4]);
        unsafe {
            Self(_mm512_castsi512_ps(_mm512_shuffle_epi8(_mm512_castps_si512(self.0), order)))
        }
    }
    #[inline(always)]
    fn to_floats(self) -> Self {
        unsafe { Self(_mm512_cvtepi32_ps(_mm512_castps_si512(self.0))) }
    }
    #[inline(always)]
    fn pick<const MOST: usize>(values: &[f32; PICKED], places: Self) -> Self {
        let [early, late]: [__m512; 2] = bytemuck::cast(*values);
        unsafe { Self(_mm512_permutex2var_ps(early, _mm512_castps_si512(places.0), late)) }
    }
}
