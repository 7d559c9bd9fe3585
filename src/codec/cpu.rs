//! Decides once whether the coders may use optional CPU instructions.
//!
//! A hot loop is written once and handed to [`with_best_instructions`], which
//! compiles it twice: for any CPU, and for x86-64 with AVX2 and BMI2.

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
#[inline]
pub(crate) fn vectors_enabled() -> bool {
    static ENABLED: LazyLock<bool> = LazyLock::new(|| std::env::var_os("STORE_NO_SIMD").is_none());
    #[cfg(test)]
    if FORCED_PORTABLE.get() {
        return false;
    }
    *ENABLED
}

/// Runs `work`, compiled for the best instructions that this CPU has.
///
/// Only inlined code gains, so mark the closure and what it calls `#[inline(always)]`.
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn with_best_instructions<R>(work: impl FnOnce() -> R) -> R {
    #[cfg(target_arch = "x86_64")]
    if vectors_enabled() && x86::has_avx2_and_bmi2() {
        // SAFETY: the CPU has every feature that the function is compiled with.
        return unsafe { x86::with_avx2_and_bmi2(work) };
    }
    with_baseline(work)
}

#[inline(never)]
fn with_baseline<R>(work: impl FnOnce() -> R) -> R {
    work()
}

#[cfg(target_arch = "x86_64")]
mod x86 {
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
    pub(super) fn with_avx2_and_bmi2<R>(work: impl FnOnce() -> R) -> R {
        work()
    }
}
