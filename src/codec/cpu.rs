//! Decides once whether the coders may use optional CPU instructions.
//!
//! A hot loop is written once and handed to [`with_best_instructions`], which
//! compiles it twice: for any CPU, and for x86-64 with AVX2 and BMI2.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
use std::sync::LazyLock;

#[cfg(test)]
thread_local! {
    static FORCED_PORTABLE: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

/// Runs `test` with this thread held to the portable paths.
#[cfg(test)]
pub(crate) fn portable<R>(test: impl FnOnce() -> R) -> R {
    let before = FORCED_PORTABLE.replace(true);
    let result = test();
    FORCED_PORTABLE.set(before);
    result
}

/// False when `STORE_NO_SIMD` is set, which forces the portable paths.
#[cfg(target_arch = "x86_64")]
#[inline]
fn vectors_enabled() -> bool {
    static ENABLED: LazyLock<bool> = LazyLock::new(|| std::env::var_os("STORE_NO_SIMD").is_none());
    #[cfg(test)]
    if FORCED_PORTABLE.get() {
        return false;
    }
    *ENABLED
}

/// Whether the CPU has AVX2 and BMI2, and they may be used.
#[cfg(target_arch = "x86_64")]
#[inline]
pub(crate) fn uses_avx2() -> bool {
    vectors_enabled() && x86::has_avx2_and_bmi2()
}

/// Starts loading `items[index]` into the cache. The index may be out of range.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T], index: usize) {
    let address = items.as_ptr().wrapping_add(index);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 CPU has SSE, and a prefetch never faults or changes memory.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Runs `work`, compiled for the best instructions that this CPU has.
///
/// Only inlined code gains, so mark the closure and what it calls `#[inline(always)]`.
#[inline(always)]
pub(crate) fn with_best_instructions<R>(work: impl FnOnce() -> R) -> R {
    with_cpu(
        #[inline(always)]
        |_| work(),
    )
}

/// As [`with_best_instructions`], for work that uses the operations of [`Cpu`].
#[inline(always)]
pub(crate) fn with_cpu<R>(work: impl FnOnce(Cpu) -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if uses_avx2() {
        // SAFETY: the CPU has every feature that the function is compiled with.
        return unsafe { x86::with_avx2_and_bmi2(work) };
    }
    with_baseline(work)
}

#[inline(never)]
fn with_baseline<R>(work: impl FnOnce(Cpu) -> R) -> R {
    work(Cpu {
        #[cfg(target_arch = "x86_64")]
        avx2_and_bmi2: false,
    })
}

/// Operations that the compiler does not find the best instructions for by itself.
///
/// The choice between their two forms is a constant in each compiled copy of the work.
#[derive(Clone, Copy)]
pub(crate) struct Cpu {
    /// True only once the CPU is known to have them.
    #[cfg(target_arch = "x86_64")]
    avx2_and_bmi2: bool,
}

impl Cpu {
    /// The bytes that [`Self::equal_prefix`] compares.
    pub(crate) const VECTOR: usize = 32;

    /// How many leading bytes of `a` and `b` are equal.
    #[inline(always)]
    pub(crate) fn equal_prefix(self, a: &[u8; Self::VECTOR], b: &[u8; Self::VECTOR]) -> usize {
        #[cfg(target_arch = "x86_64")]
        if self.avx2_and_bmi2 {
            use std::arch::x86_64::{_mm256_cmpeq_epi8, _mm256_loadu_si256, _mm256_movemask_epi8};
            // SAFETY: the CPU has AVX2, and each load covers exactly one of the arrays.
            let equal = unsafe {
                let (a, b) =
                    (_mm256_loadu_si256(a.as_ptr().cast()), _mm256_loadu_si256(b.as_ptr().cast()));
                _mm256_movemask_epi8(_mm256_cmpeq_epi8(a, b))
            };
            return equal.trailing_ones() as usize;
        }
        for (index, (a, b)) in a.as_chunks().0.iter().zip(b.as_chunks().0).enumerate() {
            let difference = u128::from_le_bytes(*a) ^ u128::from_le_bytes(*b);
            if difference != 0 {
                return index * 16 + difference.trailing_zeros() as usize / 8;
            }
        }
        Self::VECTOR
    }

    /// The lowest bits of `word`, as many as the lowest byte of `count` says, which is under 64.
    #[inline(always)]
    pub(crate) fn low_bits(self, word: u64, count: u32) -> u64 {
        #[cfg(target_arch = "x86_64")]
        if self.avx2_and_bmi2 {
            // SAFETY: the CPU has BMI2.
            return unsafe { std::arch::x86_64::_bzhi_u64(word, count) };
        }
        word & !u64::MAX.wrapping_shl(count)
    }
}

#[cfg(target_arch = "x86_64")]
pub(crate) mod x86 {
    use std::sync::LazyLock;

    #[inline]
    pub(super) fn has_avx2_and_bmi2() -> bool {
        static PRESENT: LazyLock<bool> = LazyLock::new(|| {
            is_x86_feature_detected!("avx2")
                && is_x86_feature_detected!("bmi1")
                && is_x86_feature_detected!("bmi2")
                && is_x86_feature_detected!("lzcnt")
                && is_x86_feature_detected!("popcnt")
        });
        *PRESENT
    }

    #[target_feature(enable = "avx2,bmi1,bmi2,lzcnt,popcnt")]
    pub(crate) fn with_avx2_and_bmi2<R>(work: impl FnOnce(super::Cpu) -> R) -> R {
        work(super::Cpu { avx2_and_bmi2: true })
    }
}
