//! A matrix in a residue number system, for the 32-bit multipliers that every vector unit has.
//!
//! A row's exact integer product X is computed modulo several coprime mᵢ of 26 to 28 bits, whose
//! product M is about 4|X| or more. That takes 19 small products for an entry at 256 bits, and no
//! carries. With sᵢ ≡ X·(M/mᵢ)⁻¹ (mod mᵢ), the Chinese remainder theorem gives
//! X = Σ sᵢ·M/mᵢ − wM, where w is Σ sᵢ/mᵢ rounded. That sum is taken mod q, so X is never formed.
//!
//! Winograd's identity then takes one multiplication for two entries:
//! a₀v₀ + a₁v₁ = (a₀ + v₁)(a₁ + v₀) − a₀a₁ − v₀v₁. The last two terms depend on the row alone and
//! on the vector alone, so they cost little.
//!
//! No residue is ever reduced fully, which would take a comparison. Those of entries and of vectors
//! stay under 1.33·mᵢ.

use num_bigint::{BigInt, BigUint};

use super::lanes::{LANES, Lanes, Multiplier, low_half};
use crate::field::limbs::{self, Limbs, MAX_WIDTH, Wide};
use crate::{Dims, Field, Secret};

/// Elements enter and leave in digits of this many bits.
const DIGIT_BITS: usize = 26;
const MAX_DIGITS: usize = digits_of(MAX_WIDTH);
/// Two 512-bit factors, 2¹¹ terms and the margin take 1037 bits: 40 residues of 26.
const MAX_PLANES: usize = 40;

const fn digits_of(width: usize) -> usize {
    (64 * width).div_ceil(DIGIT_BITS)
}

pub(super) struct Residues {
    /// The bits of each mᵢ.
    bits: u32,
    /// Pairs of columns, padded with zeros to a whole number of lanes.
    pairs: usize,
    /// The pairs that hold a column.
    used_pairs: usize,
    planes: Vec<Plane>,
    /// By digit: each M/mᵢ·2⁶⁴ mod q, and then −M·2⁶⁴ mod q.
    cofactors: Vec<Vec<u32>>,
    /// Added to a signed entry to make it a small natural number; zero for full-width entries.
    offset: Vec<u64>,
    /// a₀ + 2³²a₁: by block of rows, then by plane, then by pair, then by row.
    entries: Secret,
    /// Winograd's Σ a₀a₁, by block, then by plane, then by row.
    row_terms: Secret,
    /// Scratch: v₁ + 2³²v₀ by plane and then by pair, and each plane's Σ v₀v₁.
    vector: Secret,
    vector_terms: Secret,
}

/// One mᵢ, with its constants.
struct Plane {
    modulus: u32,
    /// −1/mᵢ mod 2³².
    negated_inverse: u32,
    /// The weight of each digit of a vector's element, times 2³² for [`Multiplier::reduce`].
    vector_weights: [u32; MAX_DIGITS],
    /// The same for an entry, which also takes (M/mᵢ)⁻¹ and the 2³² for the sum's reduction.
    entry_weights: [u32; MAX_DIGITS],
    /// What takes the offset off again, on the same scale.
    negated_offset: u64,
}

impl Residues {
    pub fn new(field: &Field, rows: usize, columns: usize, entry_bits: Option<u32>) -> Residues {
        const { assert!(Dims::MAX <= 1 << 11) };
        assert!(columns <= Dims::MAX);
        let (q_bits, column_bits) = (field.modulus().bits(), columns.next_power_of_two().ilog2());
        // A row's sum then stays under 1.33²·2⁶³, which leaves room for its reduction.
        let bits = ((63 - column_bits) / 2).min(28);
        let entry_bits = entry_bits.filter(|&bits| bits < q_bits);
        let product_bits = entry_bits.map_or(q_bits, |bits| bits - 1) + q_bits + column_bits;
        let moduli = coprime_moduli(bits, (product_bits + 2).div_ceil(bits) as usize);
        assert!(moduli.len() <= MAX_PLANES);
        let product: BigUint = moduli.iter().product();
        let offset = entry_bits.map_or(BigUint::ZERO, |bits| BigUint::from(1u8) << (bits - 1));

        let mut constants: Vec<_> = (moduli.iter())
            .map(|modulus| field.constant((&product / modulus) << 64u8))
            .collect();
        constants.push(field.constant(-BigInt::from(&product << 64u8)));
        let cofactor_digits = |place| {
            constants
                .iter()
                .map(|limbs| digit(limbs, place) as u32)
                .collect()
        };
        let plane = |&modulus| Plane::new(modulus, &product, &offset);
        let (used_pairs, rows) = (columns.div_ceil(2), rows.next_multiple_of(LANES));
        let pairs = used_pairs.next_multiple_of(LANES);
        Residues {
            bits,
            pairs,
            used_pairs,
            planes: moduli.iter().map(plane).collect(),
            cofactors: (0..digits_of(field.width())).map(cofactor_digits).collect(),
            offset: field.constant(offset),
            entries: Secret::zeros(rows * moduli.len() * used_pairs),
            row_terms: Secret::zeros(rows * moduli.len()),
            vector: Secret::zeros(moduli.len() * pairs),
            vector_terms: Secret::zeros(moduli.len()),
        }
    }

    #[inline(always)]
    pub fn set_row<const N: usize>(
        &mut self,
        z: Limbs<N>,
        simd: impl Multiplier,
        row: usize,
        values: &[u64],
    ) {
        let (offset, count) = (z.each(&self.offset)[0], self.planes.len());
        let (first_block, lane) = (row / LANES * count, row % LANES);
        for index in 0..count {
            self.row_terms[(first_block + index) * LANES + lane] = 0;
        }
        for (group, values) in z.each(values).chunks(2 * LANES).enumerate() {
            let digits = split_into_digits(values.iter().map(|value| z.add(value, &offset)));
            for (index, plane) in self.planes.iter().enumerate() {
                let weights = &plane.entry_weights[..digits_of(N)];
                let [first, second] = plane.residues(simd, &digits, weights, plane.negated_offset);
                let block = first_block + index;
                for pair in 0..values.len().div_ceil(2) {
                    // An odd last column has a partner that counts for nothing: the vector is zero there.
                    let (a0, a1) = (first[pair], second[pair]);
                    let position = block * self.used_pairs + group * LANES + pair;
                    self.entries[position * LANES + lane] = a0 | a1 << 32;
                    self.row_terms[block * LANES + lane] += a0 * a1;
                }
            }
        }
    }

    /// out += self × vector.
    #[inline(always)]
    pub fn multiply_add<const N: usize>(
        &mut self,
        z: Limbs<N>,
        simd: impl Multiplier,
        vector: &[u64],
        out: &mut [u64],
    ) {
        self.load(simd, z.each(vector));
        let count = self.planes.len();
        let blocks = self.entries.as_chunks().0.chunks_exact(self.used_pairs);
        let mut blocks = blocks.zip(self.row_terms.as_chunks::<LANES>().0);
        let mut residues = [[0; LANES]; MAX_PLANES + 1];
        for out in z.each_mut(out).chunks_mut(LANES) {
            // Σ sᵢ/2^bits is within 1/20 of Σ sᵢ/mᵢ, which is within about ¼ of a whole number.
            let mut total = [1 << (self.bits - 1); LANES];
            for (index, (block, row_terms)) in blocks.by_ref().take(count).enumerate() {
                let mut sums = simd.paired_sums(block, &self.vector[index * self.pairs..]);
                for row in 0..LANES {
                    let extra = row_terms[row].wrapping_add(self.vector_terms[index]);
                    sums[row] = sums[row].wrapping_sub(extra);
                }
                let plane = &self.planes[index];
                residues[index] = simd.reduce(sums, plane.modulus, plane.negated_inverse);
                for row in 0..LANES {
                    total[row] += residues[index][row];
                }
            }
            for row in 0..LANES {
                residues[count][row] = total[row] >> self.bits;
            }
            let mut places = [[0; LANES]; MAX_DIGITS];
            for (place, cofactors) in places.iter_mut().zip(&self.cofactors) {
                // At most 41 terms, each under 2³²·2²⁶.
                *place = simd.weighted_sum(0, &residues, cofactors);
            }
            for (row, out) in out.iter_mut().enumerate() {
                *out = z.add(out, &join_digits(z, &places, row));
            }
        }
    }

    #[inline(always)]
    fn load<const N: usize>(&mut self, simd: impl Multiplier, vector: &[[u64; N]]) {
        self.vector_terms.fill(0);
        for (group, elements) in vector.chunks(2 * LANES).enumerate() {
            let digits = split_into_digits(elements.iter().copied());
            for (index, plane) in self.planes.iter().enumerate() {
                let [v0, v1] =
                    plane.residues(simd, &digits, &plane.vector_weights[..digits_of(N)], 0);
                let out = &mut self.vector[index * self.pairs + group * LANES..][..LANES];
                let mut term = 0;
                for pair in 0..LANES {
                    out[pair] = v1[pair] | v0[pair] << 32;
                    term += low_half(v0[pair]) * low_half(v1[pair]);
                }
                self.vector_terms[index] += term;
            }
        }
    }
}

impl Plane {
    fn new(modulus: u32, product: &BigUint, offset: &BigUint) -> Plane {
        let reduced = |value: BigUint| (value % modulus).iter_u32_digits().next().unwrap_or(0);
        let inverse = (product / modulus).modinv(&modulus.into());
        let entry_factor = inverse.expect("the moduli are coprime") << 64u8;
        let weights =
            |factor: &BigUint| std::array::from_fn(|place| reduced(factor << (DIGIT_BITS * place)));
        Plane {
            modulus,
            negated_inverse: limbs::negated_inverse(modulus.into()) as u32,
            vector_weights: weights(&(BigUint::from(1u8) << 32u8)),
            entry_weights: weights(&entry_factor),
            negated_offset: (modulus - reduced(offset * entry_factor)).into(),
        }
    }

    /// (start + Σ digit × weight) / 2³², for the even columns and the odd ones. At most 20 digits
    /// sum to under 20·2²⁶mᵢ, so a result is under (1 + 20/64)·mᵢ + 1.
    #[inline(always)]
    fn residues(
        &self,
        simd: impl Multiplier,
        digits: &[[Lanes; MAX_DIGITS]; 2],
        weights: &[u32],
        start: u64,
    ) -> [Lanes; 2] {
        let even = simd.weighted_sum(start, &digits[0], weights);
        let odd = simd.weighted_sum(start, &digits[1], weights);
        [
            simd.reduce(even, self.modulus, self.negated_inverse),
            simd.reduce(odd, self.modulus, self.negated_inverse),
        ]
    }
}

#[inline(always)]
fn digit(limbs: &[u64], place: usize) -> u64 {
    limbs::bits_at(limbs, DIGIT_BITS * place, DIGIT_BITS)
}

/// The digits of up to 16 columns: for the even ones and the odd ones, by place and then by pair.
#[inline(always)]
fn split_into_digits<const N: usize>(
    elements: impl Iterator<Item = [u64; N]>,
) -> [[Lanes; MAX_DIGITS]; 2] {
    let mut digits = [[[0; LANES]; MAX_DIGITS]; 2];
    for (column, element) in elements.enumerate() {
        for (place, lanes) in digits[column % 2][..digits_of(N)].iter_mut().enumerate() {
            lanes[column / 2] = digit(&element, place);
        }
    }
    digits
}

/// One row's Σ place × 2^(26·index), divided by 2⁶⁴ mod q. The sum is under 41·2³²q.
#[inline(always)]
fn join_digits<const N: usize>(z: Limbs<N>, places: &[Lanes; MAX_DIGITS], row: usize) -> [u64; N] {
    // At most three places start in one limb. Each is cut in two there, so no sum can overflow.
    let mut columns = [0u128; MAX_WIDTH + 1];
    for (place, lanes) in places[..digits_of(N)].iter().enumerate() {
        let (index, shift) = (DIGIT_BITS * place / 64, DIGIT_BITS * place % 64);
        let shifted = u128::from(lanes[row]) << shift;
        columns[index] += u128::from(shifted as u64);
        columns[index + 1] += shifted >> 64;
    }
    let (mut sum, mut carry) = (Wide::default(), 0);
    for index in 0..=N {
        carry += columns[index];
        sum[index] = carry as u64;
        carry >>= 64;
    }
    z.reduce(sum, 1)
}

/// The largest odd, pairwise coprime numbers under 2^bits. All lie within 2¹⁰ of it.
fn coprime_moduli(bits: u32, count: usize) -> Vec<u32> {
    fn gcd(a: u32, b: u32) -> u32 {
        if b == 0 { a } else { gcd(b, a % b) }
    }
    let (mut moduli, mut candidate) = (Vec::new(), (1u32 << bits) - 1);
    while moduli.len() < count {
        if moduli.iter().all(|&other| gcd(other, candidate) == 1) {
            moduli.push(candidate);
        }
        candidate -= 2;
    }
    assert!((1 << bits) - candidate < 1 << 10);
    moduli
}
