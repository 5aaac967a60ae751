//! The AVX2 back end: two registers of eight lanes.
//!
//! Safety: `Isa::run` alone uses this type, and only on a CPU with these instructions. Each use
//! of a raw pointer has a comment of its own.
#![allow(unsafe_code, clippy::undocumented_unsafe_blocks)]

use std::arch::x86_64::*;

use super::vector::{Accumulator, Vector};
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
fn widen(leaves: &[u8; LANES]) -> [__m256i; 2] {
    let [low, high]: [i64; 2] = bytemuck::cast(*leaves);
    unsafe {
        [
            _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(low)),
            _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(high)),
        ]
    }
}

impl Accumulator for Avx2 {
    type Mask = Self;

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
    /// Ones and zeros: multiplying by them is exact.
    #[inline(always)]
    fn equal(leaves: &[u8; LANES], leaf: u8) -> Self {
        let [low, high] = widen(leaves);
        let hits = unsafe {
            let leaf = _mm256_set1_epi32(leaf.into());
            Self(bytemuck::cast([_mm256_cmpeq_epi32(low, leaf), _mm256_cmpeq_epi32(high, leaf)]))
        };
        both_halves!(_mm256_and_ps(hits, Self::splat(1.0)))
    }
    #[inline(always)]
    fn only_where(self, mask: Self) -> Self {
        self.mul(mask)
    }
    #[inline(always)]
    fn total(self) -> f64 {
        unsafe { total(self.0) }
    }
}

impl Vector for Avx2 {
    type Table = __m256;
    const TABLE_SIZE: usize = 8;
    const TILE: [usize; 2] = [2, 3];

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
    fn table(values: &[f32], sign: f32) -> __m256 {
        // The masked load touches only the values that exist.
        unsafe {
            let length = _mm256_set1_epi32(values.len().min(8) as i32);
            let present = _mm256_cmpgt_epi32(length, _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
            _mm256_mul_ps(_mm256_maskload_ps(values.as_ptr(), present), _mm256_set1_ps(sign))
        }
    }
    #[inline(always)]
    fn lookup(&table: &__m256, leaves: &[u8; LANES]) -> Self {
        let [low, high] = widen(leaves);
        unsafe {
            Self([_mm256_permutevar8x32_ps(table, low), _mm256_permutevar8x32_ps(table, high)])
        }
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
}
