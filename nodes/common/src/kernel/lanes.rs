//! The inner loops of [`super::residue`], on eight lanes at once.

/// The rows in a block.
pub(super) const LANES: usize = 8;

pub(super) type Lanes = [u64; LANES];

/// A back end's 32 × 32 → 64-bit multiplication. The bodies here say what each loop means, and
/// serve any processor. Sums wrap around.
pub(super) trait Multiplier: Copy {
    /// For each row, the sum over the pairs of the low half times the high half of entry + vector.
    #[inline(never)]
    fn paired_sums(self, entries: &[Lanes], vector: &[u64]) -> Lanes {
        let mut sums = [0u64; LANES];
        for (entries, element) in entries.iter().zip(vector) {
            for (sum, entry) in sums.iter_mut().zip(entries) {
                let both = entry + element;
                *sum = sum.wrapping_add(low_half(both) * (both >> 32));
            }
        }
        sums
    }

    /// start + Σ term × weight, for terms under 2³².
    #[inline(always)]
    fn weighted_sum(self, start: u64, terms: &[Lanes], weights: &[u32]) -> Lanes {
        let mut sums = [start; LANES];
        for (terms, &weight) in terms.iter().zip(weights) {
            for (sum, &term) in sums.iter_mut().zip(terms) {
                *sum += low_half(term) * u64::from(weight);
            }
        }
        sums
    }

    /// Montgomery's reduction: a value congruent to sum / 2³², and under sum / 2³² + modulus.
    #[inline(always)]
    fn reduce(self, mut sums: Lanes, modulus: u32, negated_inverse: u32) -> Lanes {
        for sum in &mut sums {
            let factor = low_half(low_half(*sum) * u64::from(negated_inverse));
            *sum = (*sum + factor * u64::from(modulus)) >> 32;
        }
        sums
    }
}

/// Plain Rust, which the compiler vectorises as far as it can.
#[derive(Clone, Copy)]
pub(super) struct Portable;

impl Multiplier for Portable {}

#[inline(always)]
pub(super) fn low_half(word: u64) -> u64 {
    word & u64::from(u32::MAX)
}
