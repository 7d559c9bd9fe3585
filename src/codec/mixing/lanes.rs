//! The mixer's arithmetic on 16 lanes: portable, and with AVX2. Both give the same results.

/// Sets of weights that are summed.
pub(super) const SETS: usize = 4;

/// One wrapping integer for each model; the spare lanes have no effect.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct Row(pub(super) [i32; 16]);

/// How far to move, and which way: the error times a rate.
#[derive(Clone, Copy)]
pub(super) struct Steps {
    pub(super) weights: i32,
    pub(super) opinions: i32,
}

/// A way to do the arithmetic. Opinions have 20 fractional bits, and so do weights.
pub(super) trait Lanes: Copy {
    /// Does `work`, compiled for this way's instructions if it is inlined.
    fn run<T>(self, work: impl FnOnce() -> T) -> T;

    /// The sum of the opinions, each times the sum of its weights, with 22 fractional bits.
    fn weigh(self, opinions: &Row, weights: &[&mut Row; SETS]) -> i32;

    /// Moves each weight in proportion to its opinion, and each opinion to its weight.
    fn train(self, opinions: &mut Row, weights: [&mut Row; SETS], steps: Steps);
}

#[derive(Clone, Copy)]
pub(super) struct Portable;

impl Lanes for Portable {
    fn run<T>(self, work: impl FnOnce() -> T) -> T {
        work()
    }

    #[inline(always)]
    fn weigh(self, opinions: &Row, weights: &[&mut Row; SETS]) -> i32 {
        let mut sum = 0i32;
        for (lane, opinion) in opinions.0.iter().enumerate() {
            let weight = weights.iter().fold(0i32, |weight, set| weight.wrapping_add(set.0[lane]));
            sum = sum.wrapping_add((weight >> 6).wrapping_mul(opinion >> 12));
        }
        sum
    }

    #[inline(always)]
    fn train(self, opinions: &mut Row, mut weights: [&mut Row; SETS], steps: Steps) {
        for (lane, opinion) in opinions.0.iter_mut().enumerate() {
            let change = (*opinion >> 12).wrapping_mul(steps.weights).wrapping_add(1 << 13) >> 14;
            let mut weight = 0i32;
            for set in &mut weights {
                weight = weight.wrapping_add(set.0[lane]);
                set.0[lane] = set.0[lane].wrapping_add(change);
            }
            *opinion = opinion.wrapping_add((weight >> 10).wrapping_mul(steps.opinions) >> 4);
        }
    }
}

#[cfg(target_arch = "x86_64")]
pub(super) use avx2::Avx2;

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod avx2 {
    use std::arch::x86_64::*;

    use super::{Lanes, Row, SETS, Steps};
    use crate::codec::cpu;

    /// Proof that the CPU has AVX2 and BMI2: only [`Avx2::detect`] makes one.
    #[derive(Clone, Copy)]
    pub(in super::super) struct Avx2(());

    impl Avx2 {
        pub(in super::super) fn detect() -> Option<Self> {
            cpu::uses_avx2().then_some(Self(()))
        }
    }

    #[inline(always)]
    fn halves(row: &Row) -> [__m256i; 2] {
        // SAFETY: both types are 64 bytes of plain integers.
        unsafe { std::mem::transmute(row.0) }
    }

    #[inline(always)]
    fn join(halves: [__m256i; 2]) -> Row {
        // SAFETY: both types are 64 bytes of plain integers.
        unsafe { std::mem::transmute(halves) }
    }

    impl Lanes for Avx2 {
        fn run<T>(self, work: impl FnOnce() -> T) -> T {
            // SAFETY: `self` proves that the CPU has all that the function is compiled with.
            unsafe {
                cpu::x86::with_avx2_and_bmi2(
                    #[inline(always)]
                    |_| work(),
                )
            }
        }

        #[inline(always)]
        fn weigh(self, opinions: &Row, weights: &[&mut Row; SETS]) -> i32 {
            // SAFETY: `self` proves that the CPU has AVX2, and no intrinsic here takes a pointer.
            unsafe {
                let mut sum = _mm256_setzero_si256();
                for half in 0..2 {
                    let mut weight = _mm256_setzero_si256();
                    for set in weights {
                        weight = _mm256_add_epi32(weight, halves(set)[half]);
                    }
                    let opinion = _mm256_srai_epi32::<12>(halves(opinions)[half]);
                    let product = _mm256_mullo_epi32(_mm256_srai_epi32::<6>(weight), opinion);
                    sum = _mm256_add_epi32(sum, product);
                }
                let four =
                    _mm_add_epi32(_mm256_castsi256_si128(sum), _mm256_extracti128_si256::<1>(sum));
                let two = _mm_add_epi32(four, _mm_shuffle_epi32::<0b01_00_11_10>(four));
                _mm_cvtsi128_si32(_mm_add_epi32(two, _mm_shuffle_epi32::<1>(two)))
            }
        }

        #[inline(always)]
        fn train(self, opinions: &mut Row, mut weights: [&mut Row; SETS], steps: Steps) {
            let mut moved = halves(opinions);
            for (half, opinion) in moved.iter_mut().enumerate() {
                // SAFETY: `self` proves that the CPU has AVX2, and no intrinsic takes a pointer.
                unsafe {
                    let product = _mm256_mullo_epi32(
                        _mm256_srai_epi32::<12>(*opinion),
                        _mm256_set1_epi32(steps.weights),
                    );
                    let change = _mm256_srai_epi32::<14>(_mm256_add_epi32(
                        product,
                        _mm256_set1_epi32(1 << 13),
                    ));
                    let mut weight = _mm256_setzero_si256();
                    for set in &mut weights {
                        let mut both = halves(set);
                        weight = _mm256_add_epi32(weight, both[half]);
                        both[half] = _mm256_add_epi32(both[half], change);
                        **set = join(both);
                    }
                    let product = _mm256_mullo_epi32(
                        _mm256_srai_epi32::<10>(weight),
                        _mm256_set1_epi32(steps.opinions),
                    );
                    *opinion = _mm256_add_epi32(*opinion, _mm256_srai_epi32::<4>(product));
                }
            }
            *opinions = join(moved);
        }
    }
}
