//! The AVX2 back end: two registers of eight lanes.
//!
//! Safety: `Isa::run` alone uses this type, and only on a CPU with these instructions. Each use
//! of a raw pointer has a comment of its own.
#![allow(unsafe_code, clippy::undocumented_unsafe_blocks)]

use std::arch::x86_64::*;

use super::vector::{Accumulator, PICKED, Part, Vector};
use super::{LANES, Lanes};

#[derive(Clone, Copy)]
pub struct Avx2([__m256; 2]);

macro_rules! both_halves {
    ($operation:ident($($operand:expr),+)) => {
        unsafe { Avx2([$operation($($operand.0[0]),+), $operation($($operand.0[1]),+)]) }
    };
}

#[inline(always)]
pub(super) unsafe fn total([low, high]: [__m256; 2]) -> f64 {
    unsafe {
        let eight = _mm256_add_ps(low, high);
        let four = _mm_add_ps(_mm256_castps256_ps128(eight), _mm256_extractf128_ps::<1>(eight));
        let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
        _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two))).into()
    }
}

#[inline(always)]
fn widen_half(leaves: &[u8; LANES], index: usize) -> __m256i {
    let bytes = i64::from_le_bytes(leaves.as_chunks().0[index]);
    unsafe { _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(bytes)) }
}

#[inline(always)]
fn widen(leaves: &[u8; LANES]) -> [__m256i; 2] {
    [widen_half(leaves, 0), widen_half(leaves, 1)]
}

/// All ones in the rows of `leaf`.
#[inline(always)]
fn hits(leaves: __m256i, leaf: u8) -> __m256 {
    unsafe { _mm256_castsi256_ps(_mm256_cmpeq_epi32(leaves, _mm256_set1_epi32(leaf.into()))) }
}

#[derive(Clone, Copy)]
pub struct Half(__m256);

impl Part for Half {
    #[inline(always)]
    fn empty() -> Self {
        Self(Avx2::zero().0[0])
    }
    #[inline(always)]
    fn read(rows: &Lanes, index: usize) -> Self {
        Self(bytemuck::cast_ref::<_, [__m256; 2]>(rows)[index])
    }
    #[inline(always)]
    fn times(self, other: Self) -> Self {
        unsafe { Self(_mm256_mul_ps(self.0, other.0)) }
    }
    #[inline(always)]
    fn plus(self, [a, b]: [Self; 2]) -> Self {
        unsafe { Self(_mm256_fmadd_ps(a.0, b.0, self.0)) }
    }
    #[inline(always)]
    fn plus_in_leaf(self, [a, b]: [Self; 2], leaves: &[u8; LANES], index: usize, leaf: u8) -> Self {
        let mask = hits(widen_half(leaves, index), leaf);
        self.plus([Self(unsafe { _mm256_and_ps(a.0, mask) }), b])
    }
}

impl Accumulator for Avx2 {
    type Mask = Self;
    type Part = Half;
    const PARTS: usize = 2;

    #[inline(always)]
    fn set_part(&mut self, index: usize, part: Half) {
        self.0[index] = part.0;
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
        both_halves!(_mm256_mul_ps(self, other))
    }
    #[inline(always)]
    fn fma(self, factor: Self, addend: Self) -> Self {
        both_halves!(_mm256_fmadd_ps(self, factor, addend))
    }
    #[inline(always)]
    fn equal(leaves: &[u8; LANES], leaf: u8) -> Self {
        let [low, high] = widen(leaves);
        Self([hits(low, leaf), hits(high, leaf)])
    }
    #[inline(always)]
    fn only_where(self, mask: Self) -> Self {
        both_halves!(_mm256_and_ps(self, mask))
    }
    #[inline(always)]
    fn total(self) -> f64 {
        unsafe { total(self.0) }
    }
}

impl Vector for Avx2 {
    type Table = [__m256; 2];
    const TABLE_SIZE: usize = 16;
    const TILE: [usize; 2] = [3, 3];

    #[inline(always)]
    fn splat(value: f32) -> Self {
        unsafe { Self([_mm256_set1_ps(value); 2]) }
    }
    #[inline(always)]
    fn store(self, rows: &mut Lanes) {
        *rows = bytemuck::cast(self.0);
    }
    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        both_halves!(_mm256_sub_ps(self, other))
    }
    #[inline(always)]
    fn at_most(self, bound: Self) -> Self {
        both_halves!(_mm256_min_ps(self, bound))
    }
    #[inline(always)]
    fn at_least(self, bound: Self) -> Self {
        both_halves!(_mm256_max_ps(self, bound))
    }
    #[inline(always)]
    fn table<const MOST: usize>(values: &[f32], sign: f32) -> Self::Table {
        // The masked loads touch only the values that exist.
        unsafe {
            let (length, sign) = (values.len().min(16) as i32, _mm256_set1_ps(sign));
            let places = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
            let mut table = Self::zero().0;
            for (first, half) in [0, 8].into_iter().zip(&mut table) {
                let present = _mm256_cmpgt_epi32(_mm256_set1_epi32(length - first as i32), places);
                let start = values.as_ptr().wrapping_add(first);
                *half = _mm256_mul_ps(_mm256_maskload_ps(start, present), sign);
            }
            if MOST <= 4 { [_mm256_permute2f128_ps::<0>(table[0], table[0]); 2] } else { table }
        }
    }
    #[inline(always)]
    fn lookup<const MOST: usize>(&[first, second]: &Self::Table, leaves: &[u8; LANES]) -> Self {
        let mut found = Self::zero();
        for (half, leaves) in found.0.iter_mut().zip(widen(leaves)) {
            *half = unsafe {
                match MOST {
                    // Staying within 128 bits is several times as fast on AMD's processors.
                    ..=4 => _mm256_permutevar_ps(first, leaves),
                    5..=8 => _mm256_permutevar8x32_ps(first, leaves),
                    _ => _mm256_blendv_ps(
                        _mm256_permutevar8x32_ps(first, leaves),
                        _mm256_permutevar8x32_ps(second, leaves),
                        _mm256_castsi256_ps(_mm256_slli_epi32::<28>(leaves)),
                    ),
                }
            };
        }
        found
    }
    #[inline(always)]
    fn gather(values: &[f32], leaves: &[u8; LANES]) -> Self {
        assert!(!values.is_empty());
        let [low, high] = widen(leaves);
        // Clamped, so that the gather stays inside `values` whatever the indices are.
        unsafe {
            let last = _mm256_set1_epi32(values.len().min(256) as i32 - 1);
            Self([
                _mm256_i32gather_ps::<4>(values.as_ptr(), _mm256_min_epi32(low, last)),
                _mm256_i32gather_ps::<4>(values.as_ptr(), _mm256_min_epi32(high, last)),
            ])
        }
    }

    #[inline(always)]
    fn of_quarters(quarters: [[f32; 4]; 4]) -> Self {
        let [a, b, c, d]: [__m128; 4] = bytemuck::cast(quarters);
        unsafe { Self([_mm256_set_m128(b, a), _mm256_set_m128(d, c)]) }
    }
    #[inline(always)]
    fn fold_quarters(self) -> [f32; 4] {
        bytemuck::cast(unsafe {
            let eight = _mm256_add_ps(self.0[0], self.0[1]);
            _mm_add_ps(_mm256_castps256_ps128(eight), _mm256_extractf128_ps::<1>(eight))
        })
    }
    #[inline(always)]
    fn spread(self, lane: usize) -> Self {
        let ([low, high], order) = (bytemuck::cast(self.0), bytemuck::cast([spreading(lane); 2]));
        Self(bytemuck::cast(unsafe {
            [_mm256_shuffle_epi8(low, order), _mm256_shuffle_epi8(high, order)]
        }))
    }
    #[inline(always)]
    fn to_floats(self) -> Self {
        let [low, high] = bytemuck::cast(self.0);
        unsafe { Self([_mm256_cvtepi32_ps(low), _mm256_cvtepi32_ps(high)]) }
    }
    #[inline(always)]
    fn pick<const MOST: usize>(values: &[f32; PICKED], places: Self) -> Self {
        let values = bytemuck::cast(*values);
        Self([pick_half::<MOST>(values, places.0[0]), pick_half::<MOST>(values, places.0[1])])
    }
}

/// The shuffle of one quarter's bytes for [`Vector::spread`]. A set top bit gives zero.
#[inline(always)]
pub(super) fn spreading(lane: usize) -> [u32; 4] {
    let first = 0x8080_8000 + 4 * lane as u32;
    [first, first + 1, first + 2, first + 3]
}

#[inline(always)]
fn pick_half<const MOST: usize>([a, b, c, d]: [__m256; 4], places: __m256) -> __m256 {
    unsafe {
        let places = _mm256_castps_si256(places);
        // A blend goes by the sign, so these move the fourth and the fifth bit there.
        let is_odd_eight = _mm256_castsi256_ps(_mm256_slli_epi32::<28>(places));
        let is_past_sixteen = _mm256_castsi256_ps(_mm256_slli_epi32::<27>(places));
        let mut early = _mm256_permutevar8x32_ps(a, places);
        let mut late = _mm256_permutevar8x32_ps(c, places);
        if MOST > 8 {
            early = _mm256_blendv_ps(early, _mm256_permutevar8x32_ps(b, places), is_odd_eight);
        }
        if MOST > 24 {
            late = _mm256_blendv_ps(late, _mm256_permutevar8x32_ps(d, places), is_odd_eight);
        }
        if MOST > 16 { _mm256_blendv_ps(early, late, is_past_sixteen) } else { early }
    }
}
