//! Chooses the instruction set at run time.
#![allow(unsafe_code)]

use super::portable::Portable;
use super::vector::Kernel;
use crate::error::{Error, Result};

/// An instruction set. Holding one proves that this CPU supports it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Isa(Level);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Level {
    Scalar,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
    #[cfg(target_arch = "aarch64")]
    Neon,
}

impl Isa {
    /// What this CPU supports, slowest first.
    pub fn available() -> Vec<Self> {
        #[allow(unused_mut)]
        let mut levels = vec![Self(Level::Scalar)];
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("fma")
            && is_x86_feature_detected!("popcnt")
        {
            levels.push(Self(Level::Avx2));
            if is_x86_feature_detected!("avx512f")
                && is_x86_feature_detected!("avx512bw")
                && is_x86_feature_detected!("avx512dq")
                && is_x86_feature_detected!("avx512vl")
            {
                levels.push(Self(Level::Avx512));
            }
        }
        #[cfg(target_arch = "aarch64")]
        levels.push(Self(Level::Neon));
        levels
    }

    /// The one that `MOTRBART_SIMD` names, or else the fastest.
    pub fn detect() -> Result<Self> {
        let available = Self::available();
        let wanted = std::env::var("MOTRBART_SIMD").unwrap_or_default();
        let found = available.iter().rfind(|isa| wanted.is_empty() || isa.name() == wanted);
        found.copied().ok_or_else(|| {
            let names: Vec<_> = available.iter().map(|isa| isa.name()).collect();
            Error::Input(format!("MOTRBART_SIMD is {wanted:?}, but this CPU supports {names:?}"))
        })
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Level::Scalar => "scalar",
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => "avx512",
            #[cfg(target_arch = "aarch64")]
            Level::Neon => "neon",
        }
    }

    /// The columns whose every product has a register.
    #[inline(always)]
    pub(super) fn largest_matrix(self) -> usize {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => 7,
            _ => 4,
        }
    }

    /// Lets the compiler vectorise plain loops for this instruction set. It never reorders or
    /// fuses floating-point arithmetic, so results do not change. `task` and whatever it calls
    /// need `#[inline(always)]` to gain.
    #[inline(always)]
    pub fn vectorize<T>(self, task: impl FnOnce() -> T) -> T {
        match self.0 {
            Level::Scalar => with_baseline(task),
            #[cfg(target_arch = "aarch64")]
            Level::Neon => with_baseline(task),
            // SAFETY: `available` found the features of this level.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe { with_avx2(task) },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe { with_avx512(task) },
        }
    }

    /// The only place that names the x86 back ends, which their safety rests on.
    #[inline(always)]
    pub(super) fn run(self, kernel: impl Kernel) {
        match self.0 {
            Level::Scalar => with_baseline(|| kernel.run::<Portable<f32>>()),
            #[cfg(target_arch = "aarch64")]
            Level::Neon => with_baseline(|| kernel.run::<super::neon::Neon>()),
            // SAFETY: `available` found the features of this level.
            #[cfg(target_arch = "x86_64")]
            Level::Avx2 => unsafe {
                with_avx2(
                    #[inline(always)]
                    || kernel.run::<super::avx2::Avx2>(),
                )
            },
            // SAFETY: as above.
            #[cfg(target_arch = "x86_64")]
            Level::Avx512 => unsafe {
                with_avx512(
                    #[inline(always)]
                    || kernel.run::<super::avx512::Avx512>(),
                )
            },
        }
    }
}

#[inline(always)]
pub(super) fn prefetch<T: Copy>(value: &T) {
    // SAFETY: every x86-64 processor has SSE.
    #[cfg(target_arch = "x86_64")]
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(std::ptr::from_ref(value).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    std::hint::black_box(*value);
}

#[inline(never)]
fn with_baseline<T>(task: impl FnOnce() -> T) -> T {
    task()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma,popcnt")]
fn with_avx2<T>(task: impl FnOnce() -> T) -> T {
    task()
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2,fma,popcnt,avx512f,avx512bw,avx512dq,avx512vl")]
fn with_avx512<T>(task: impl FnOnce() -> T) -> T {
    task()
}
