//! The x86-64 back ends, chosen at run time.
#![allow(unsafe_code)]

use std::arch::x86_64::{__m512i, _mm512_add_epi64, _mm512_madd52hi_epu64, _mm512_madd52lo_epu64};
use std::mem::transmute;

use super::Job;
use super::lanes::{self, Lanes, MAX_ROWS, Madd52, Scalar, Shape, Vector};

/// Proof that the processor has an extension: only [`detect`] makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Extension {
    ifma: bool,
}

/// The extensions that are present and compute correctly, slowest first.
pub(super) fn detect() -> impl Iterator<Item = Extension> {
    let mulx = is_x86_feature_detected!("bmi2") && is_x86_feature_detected!("adx");
    let ifma =
        mulx && is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512ifma");
    [(mulx, false), (ifma, true)]
        .into_iter()
        .filter_map(|(present, ifma)| present.then_some(Extension { ifma }))
        .filter(|extension| extension.run(SelfTest))
}

impl Extension {
    pub fn name(self) -> &'static str {
        if self.ifma { "ifma" } else { "mulx" }
    }

    pub fn run<J: Job>(self, job: J) -> J::Output {
        if self.ifma {
            // SAFETY: `detect` found every feature that the function enables.
            unsafe { with_ifma(job) }
        } else {
            // SAFETY: `detect` found every feature that the function enables.
            unsafe { with_mulx(job) }
        }
    }
}

#[target_feature(enable = "bmi2,adx")]
fn with_mulx<J: Job>(job: J) -> J::Output {
    job.run(Mulx)
}

#[target_feature(enable = "bmi2,adx,avx512f,avx512ifma")]
fn with_ifma<J: Job>(job: J) -> J::Output {
    job.run(Vector(Ifma))
}

struct SelfTest;

impl Job for SelfTest {
    type Output = bool;

    fn run<L: Lanes>(self, lanes: L) -> bool {
        lanes::passes_self_test(lanes)
    }
}

/// Made only in [`with_mulx`], so holding one means that the instructions exist.
#[derive(Clone, Copy)]
struct Mulx;

impl Lanes for Mulx {
    const SHAPE: Shape = Scalar::SHAPE;

    #[inline(always)]
    fn paired_sums(self, block: &[u64], vector: &[[u64; 2]]) -> [u128; MAX_ROWS] {
        #[inline(never)]
        #[target_feature(enable = "bmi2,adx")]
        fn sums(block: &[u64], vector: &[[u64; 2]]) -> [u128; MAX_ROWS] {
            lanes::scalar_sums(block, vector)
        }
        // SAFETY: `self` proves both features.
        unsafe { sums(block, vector) }
    }
}

/// Made only in [`with_ifma`], so holding one means that the instructions exist.
#[derive(Clone, Copy)]
struct Ifma;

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
    fn madd(self, [low, high]: &mut [__m512i; 2], a: __m512i, b: __m512i) {
        // SAFETY: `self` proves AVX-512 IFMA.
        unsafe {
            *low = _mm512_madd52lo_epu64(*low, a, b);
            *high = _mm512_madd52hi_epu64(*high, a, b);
        }
    }
}
