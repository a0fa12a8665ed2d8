//! The x86-64 back ends, chosen at run time.
#![allow(unsafe_code)]

use std::arch::x86_64::{
    __m512i, _mm512_add_epi64, _mm512_and_si512, _mm512_madd52hi_epu64, _mm512_madd52lo_epu64,
    _mm512_srli_epi64,
};
use std::mem::transmute;

use super::digits::{self, DIGIT_MASK, Digits, Madd52};
use super::residue::{self, ROWS};
use super::{Job, Multiplier};
use crate::Field;
use crate::field::at_width;

/// Proof that the processor has BMI2 and ADX: only [`Mulx::detect`] makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Mulx(());

/// Proof that it also has AVX-512F and IFMA: only [`Ifma::detect`] makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Ifma(Mulx);

impl Mulx {
    pub fn detect() -> Option<Mulx> {
        (is_x86_feature_detected!("bmi2") && is_x86_feature_detected!("adx")).then_some(Mulx(()))
    }

    pub fn run<J: Job>(self, job: J) {
        #[target_feature(enable = "bmi2,adx")]
        fn run<J: Job>(mulx: Mulx, job: J) {
            job.run(mulx)
        }
        // SAFETY: `self` proves both features.
        unsafe { run(self, job) }
    }
}

impl Multiplier for Mulx {
    #[inline(always)]
    fn paired_sums(self, block: &[u64], vector: &[[u64; 2]]) -> [u128; ROWS] {
        #[inline(never)]
        #[target_feature(enable = "bmi2,adx")]
        fn sums(block: &[u64], vector: &[[u64; 2]]) -> [u128; ROWS] {
            residue::paired_sums(block, vector)
        }
        // SAFETY: `self` proves both features.
        unsafe { sums(block, vector) }
    }
}

impl Ifma {
    /// `None` also if the instructions give wrong results, as an emulator's might.
    pub fn detect() -> Option<Ifma> {
        #[target_feature(enable = "avx512f,avx512ifma")]
        fn self_test(ifma: Ifma) -> bool {
            digits::passes_self_test(ifma)
        }
        let present = is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512ifma");
        let ifma = Ifma(Mulx::detect().filter(|_| present)?);
        // SAFETY: both features were found just above.
        unsafe { self_test(ifma) }.then_some(ifma)
    }

    pub fn mulx(self) -> Mulx {
        self.0
    }

    /// out += matrix × vector.
    pub fn multiply_add(self, field: &Field, matrix: &mut Digits, vector: &[u64], out: &mut [u64]) {
        #[target_feature(enable = "bmi2,adx,avx512f,avx512ifma")]
        fn run(ifma: Ifma, field: &Field, matrix: &mut Digits, vector: &[u64], out: &mut [u64]) {
            at_width!(field, z => matrix.multiply_add(z, ifma, vector, out))
        }
        // SAFETY: `self` proves all four features.
        unsafe { run(self, field, matrix, vector, out) }
    }
}

impl Madd52 for Ifma {
    type Register = __m512i;

    #[inline(always)]
    fn load(self, words: [u64; 8]) -> __m512i {
        // SAFETY: both types are 64 bytes, with every bit pattern valid.
        unsafe { transmute(words) }
    }

    #[inline(always)]
    fn store(self, register: __m512i) -> [u64; 8] {
        // SAFETY: both types are 64 bytes, with every bit pattern valid.
        unsafe { transmute(register) }
    }

    #[inline(always)]
    fn add(self, a: __m512i, b: __m512i) -> __m512i {
        // SAFETY: `self` proves AVX-512F.
        unsafe { _mm512_add_epi64(a, b) }
    }

    #[inline(always)]
    fn split(self, a: __m512i) -> [__m512i; 2] {
        let mask = self.load([DIGIT_MASK; 8]);
        // SAFETY: `self` proves AVX-512F.
        unsafe { [_mm512_and_si512(a, mask), _mm512_srli_epi64::<52>(a)] }
    }

    #[inline(always)]
    fn madd(self, [low, high]: [__m512i; 2], a: __m512i, b: u64) -> [__m512i; 2] {
        let b = self.load([b; 8]);
        // SAFETY: `self` proves AVX-512 IFMA.
        unsafe {
            [
                _mm512_madd52lo_epu64(low, a, b),
                _mm512_madd52hi_epu64(high, a, b),
            ]
        }
    }
}
