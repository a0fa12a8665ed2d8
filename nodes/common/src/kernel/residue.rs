//! A matrix in a residue number system.
//!
//! A row's exact integer product X is computed modulo several coprime word-sized mᵢ, whose product
//! M is about 4|X| or more. That takes 9 word products for an entry at 256 bits, against 16 limb by
//! limb, and no carries. With sᵢ ≡ X·(M/mᵢ)⁻¹ (mod mᵢ), the Chinese remainder theorem gives
//! X = Σ sᵢ·M/mᵢ − wM, where w is Σ sᵢ/mᵢ rounded. That sum is taken mod q, so X is never formed.
//!
//! Winograd's identity then takes one multiplication for two entries:
//! a₀v₀ + a₁v₁ = (a₀ + v₁)(a₁ + v₀) − a₀a₁ − v₀v₁. The last two terms depend on the row alone and
//! on the vector alone, so they cost little.

use num_bigint::{BigInt, BigUint};

use super::Multiplier;
use crate::field::limbs::{self, Limbs, MAX_WIDTH, Wide};
use crate::{Dims, Field, Secret};

/// The rows in a block.
pub(super) const ROWS: usize = 4;
/// The bits of a residue. A row's sum has at most 2¹¹ terms under 2¹¹⁶, which leaves a bit free for
/// its reduction.
const BITS: u32 = 58;
/// Two 512-bit factors, 2¹¹ terms and the margin take 1037 bits.
const MAX_PLANES: usize = 18;

pub(super) struct Residues {
    /// Pairs of columns. An odd last column is paired with zeros.
    pairs: usize,
    planes: Vec<Plane>,
    /// −M·2¹²⁸ mod q.
    wrap: Vec<u64>,
    /// Added to a signed entry to make it a small natural number; zero for full-width entries.
    offset: Vec<u64>,
    /// By block of rows, then by plane, then as [`position`] says.
    entries: Secret,
    /// Winograd's Σ a₀a₁, by block, then by plane, then by row.
    row_terms: Secret<u128>,
    /// Scratch: the vector's residues by plane, and their Σ v₀v₁.
    vector: Secret,
    vector_terms: Secret<u128>,
}

/// One mᵢ = 2^BITS − gap, with its constants.
struct Plane {
    modulus: u64,
    gap: u64,
    negated_inverse: u64,
    /// The weight of each limb of a vector's element, times 2⁶⁴ for [`Plane::reduce`].
    vector_weights: [u64; MAX_WIDTH],
    /// The same for an entry, which also takes (M/mᵢ)⁻¹ and the 2⁶⁴ for the sum's reduction.
    entry_weights: [u64; MAX_WIDTH],
    /// M/mᵢ·2¹²⁸ mod q.
    cofactor: [u64; MAX_WIDTH],
}

impl Residues {
    pub fn new(field: &Field, rows: usize, columns: usize, entry_bits: Option<u32>) -> Residues {
        assert!(columns <= Dims::MAX);
        let q_bits = field.modulus().bits();
        let entry_bits = entry_bits.filter(|&bits| bits < q_bits);
        let magnitude = entry_bits.map_or(q_bits, |bits| bits - 1);
        let product_bits = magnitude + q_bits + columns.next_power_of_two().ilog2();
        let moduli = coprime_moduli((product_bits + 2).div_ceil(BITS) as usize);
        assert!(moduli.len() <= MAX_PLANES);
        let product: BigUint = moduli.iter().product();
        let plane = |&modulus| Plane::new(field, modulus, &product);
        let planes: Vec<Plane> = moduli.iter().map(plane).collect();
        let (pairs, rows) = (columns.div_ceil(2), rows.next_multiple_of(ROWS));
        Residues {
            pairs,
            wrap: field.constant(-BigInt::from(product << 128u8)),
            offset: entry_bits.map_or(field.constant(0), |bits| field.power_of_two(bits - 1)),
            entries: Secret::zeros(rows * planes.len() * 2 * pairs),
            row_terms: Secret::zeros(rows * planes.len()),
            vector: Secret::zeros(planes.len() * 2 * pairs),
            vector_terms: Secret::zeros(planes.len()),
            planes,
        }
    }

    pub fn set_row(&mut self, field: &Field, row: usize, values: &[u64]) {
        let mut values = Secret::join(&[values]);
        field.add_to_each(&mut values, &self.offset);
        for (index, plane) in self.planes.iter().enumerate() {
            let residue = |limbs| plane.residue(limbs, &plane.entry_weights);
            let negated_offset = plane.modulus - residue(&self.offset);
            let block = row / ROWS * self.planes.len() + index;
            let entries = &mut self.entries[block * ROWS * 2 * self.pairs..];
            for (column, value) in values.chunks_exact(field.width()).enumerate() {
                entries[position(row % ROWS, column)] =
                    plane.below_modulus(residue(value) + negated_offset);
            }
            let entry = |column: usize| u128::from(entries[position(row % ROWS, column)]);
            self.row_terms[block * ROWS + row % ROWS] = (0..self.pairs)
                .map(|i| entry(2 * i) * entry(2 * i + 1))
                .sum();
        }
    }

    #[inline(always)]
    pub fn multiply_add<const N: usize, M: Multiplier>(
        &mut self,
        z: Limbs<N>,
        multiplier: M,
        vector: &[u64],
        out: &mut [u64],
    ) {
        self.load(z.each(vector));
        let (count, pairs) = (self.planes.len(), self.pairs);
        let mut blocks =
            (self.entries.chunks_exact(ROWS * 2 * pairs)).zip(self.row_terms.chunks_exact(ROWS));
        let mut residues = [[0; MAX_PLANES]; ROWS];
        for out in z.each_mut(out).chunks_mut(ROWS) {
            for (index, (block, row_terms)) in blocks.by_ref().take(count).enumerate() {
                let vector = &self.vector.as_chunks().0[index * pairs..][..pairs];
                let sums = multiplier.paired_sums(block, vector);
                for row in 0..ROWS {
                    let sum = sums[row].wrapping_sub(row_terms[row] + self.vector_terms[index]);
                    residues[row][index] = self.planes[index].reduce(sum);
                }
            }
            for (out, residues) in out.iter_mut().zip(&residues) {
                *out = z.add(out, &self.recombine(z, residues));
            }
        }
    }

    #[inline(always)]
    fn load<const N: usize>(&mut self, vector: &[[u64; N]]) {
        let outs = self.vector.chunks_exact_mut(2 * self.pairs);
        for ((plane, out), term) in self.planes.iter().zip(outs).zip(&mut *self.vector_terms) {
            for (out, element) in out.iter_mut().zip(vector) {
                *out = plane.residue(element, &plane.vector_weights);
            }
            let pairs = out.as_chunks::<2>().0.iter();
            *term = pairs.map(|v| u128::from(v[0]) * u128::from(v[1])).sum();
        }
    }

    /// X mod q from its sᵢ, which need not be fully reduced.
    #[inline(always)]
    fn recombine<const N: usize>(&self, z: Limbs<N>, residues: &[u64]) -> [u64; N] {
        // Each limb's products add up apart from the others', so no carry runs along the loop.
        let (mut columns, mut overflows) = ([0u128; N], [0u64; N]);
        let mut add = |weight: &[u64], factor: u64| {
            for i in 0..N {
                let carry;
                (columns[i], carry) =
                    columns[i].overflowing_add(u128::from(weight[i]) * u128::from(factor));
                overflows[i] += u64::from(carry);
            }
        };
        // Σ sᵢ/2^BITS is within 2⁻²⁰ of Σ sᵢ/mᵢ, which is within about ¼ of a whole number.
        let mut total = 1u128 << (BITS - 1);
        for (plane, &residue) in self.planes.iter().zip(residues) {
            add(&plane.cofactor, residue);
            total += u128::from(residue);
        }
        add(&self.wrap, (total >> BITS) as u64);
        // The sum is under 22·2⁶⁴q, so two rounds reduce it.
        let (mut sum, mut carry) = (Wide::default(), 0u128);
        for i in 0..N {
            let low = u128::from(columns[i] as u64) + u128::from(carry as u64);
            sum[i] = low as u64;
            carry =
                (carry >> 64) + (low >> 64) + (columns[i] >> 64) + (u128::from(overflows[i]) << 64);
        }
        (sum[N], sum[N + 1]) = (carry as u64, (carry >> 64) as u64);
        z.reduce(sum, 2)
    }
}

impl Plane {
    fn new(field: &Field, modulus: u64, product: &BigUint) -> Plane {
        let cofactor = product / modulus;
        let inverse = cofactor.modinv(&modulus.into());
        let weights = |factor: BigUint| {
            std::array::from_fn(|limb| {
                let weight = (&factor << (64 * limb + 64)) % modulus;
                weight.iter_u64_digits().next().unwrap_or(0)
            })
        };
        let cofactor = field.constant(cofactor << 128u8);
        Plane {
            modulus,
            gap: (1 << BITS) - modulus,
            negated_inverse: limbs::negated_inverse(modulus),
            vector_weights: weights(1u8.into()),
            entry_weights: weights(inverse.expect("the moduli are coprime") << 64u8),
            cofactor: std::array::from_fn(|i| *cofactor.get(i).unwrap_or(&0)),
        }
    }

    /// Σ limb × weight / 2⁶⁴, fully reduced.
    #[inline(always)]
    fn residue(&self, limbs: &[u64], weights: &[u64; MAX_WIDTH]) -> u64 {
        let terms = limbs.iter().zip(weights);
        // Eight terms stay under 2^(BITS + 67), and reduce to under 2^(BITS + 4).
        let value = self.reduce(terms.map(|(&a, &b)| u128::from(a) * u128::from(b)).sum());
        self.below_modulus((value >> BITS) * self.gap + (value & ((1 << BITS) - 1)))
    }

    /// A word congruent to sum / 2⁶⁴, for a sum under 2¹²⁷.
    #[inline(always)]
    fn reduce(&self, sum: u128) -> u64 {
        let factor = (sum as u64).wrapping_mul(self.negated_inverse);
        ((sum + u128::from(factor) * u128::from(self.modulus)) >> 64) as u64
    }

    /// For a value under 2mᵢ.
    #[inline(always)]
    fn below_modulus(&self, value: u64) -> u64 {
        let (less, borrow) = value.overflowing_sub(self.modulus);
        less.wrapping_add(self.modulus & limbs::mask(borrow))
    }
}

/// Where an entry stands in its block. A row's a₀ and a₁ are neighbours: otherwise the compiler does
/// the additions in SSE registers, at under half the speed.
fn position(row: usize, column: usize) -> usize {
    (column / 2 * ROWS + row) * 2 + column % 2
}

/// The innermost loop: Σ (a₀ + v₁)(a₁ + v₀) mod 2¹²⁸ for each row of a block.
#[inline(always)]
pub(super) fn paired_sums(block: &[u64], vector: &[[u64; 2]]) -> [u128; ROWS] {
    let mut sums = [0u128; ROWS];
    for (a, v) in block.as_chunks::<{ 2 * ROWS }>().0.iter().zip(vector) {
        for row in 0..ROWS {
            let product = u128::from(a[2 * row] + v[1]) * u128::from(a[2 * row + 1] + v[0]);
            sums[row] = sums[row].wrapping_add(product);
        }
    }
    sums
}

/// The largest odd, pairwise coprime numbers under 2^BITS. All lie within 2⁸ of it.
fn coprime_moduli(count: usize) -> Vec<u64> {
    fn gcd(a: u64, b: u64) -> u64 {
        if b == 0 { a } else { gcd(b, a % b) }
    }
    let (mut moduli, mut candidate) = (Vec::new(), (1u64 << BITS) - 1);
    while moduli.len() < count {
        if moduli.iter().all(|&other| gcd(other, candidate) == 1) {
            moduli.push(candidate);
        }
        candidate -= 2;
    }
    assert!((1 << BITS) - candidate < 1 << 8);
    moduli
}
