//! A matrix in 52-bit digits, for AVX-512 IFMA, which multiplies eight such digits at once.
//!
//! Each lane works on one row. The products are schoolbook ones, so converting a vector takes only
//! shifts, and an entry takes 40 bytes at 256 bits. The reduction mod q runs in the lanes too.

use num_bigint::BigInt;

use super::lanes::LANES;
use crate::field::limbs::{self, Limbs, MAX_WIDTH};
use crate::{Dims, Field, Secret};

const BITS: usize = 52;
pub(super) const DIGIT_MASK: u64 = (1 << BITS) - 1;
const MAX_DIGITS: usize = digits_of(MAX_WIDTH);
/// The bytes of a cache line. A load that straddles two takes twice as long.
const LINE: usize = 64;

/// The digits of an element of this many limbs. They always leave room for a value under 2q.
const fn digits_of(width: usize) -> usize {
    (64 * width + 1).div_ceil(BITS)
}

/// The operations of AVX-512 IFMA, apart from the processor, so that tests can model them.
pub(super) trait Madd52: Copy {
    type Register: Copy;

    fn load(self, words: [u64; LANES]) -> Self::Register;
    fn store(self, register: Self::Register) -> [u64; LANES];
    fn add(self, a: Self::Register, b: Self::Register) -> Self::Register;
    /// Each lane's low 52 bits, and the rest of it.
    fn split(self, a: Self::Register) -> [Self::Register; 2];
    /// Multiplies the low 52 bits of each lane, and adds the product's two halves to `sums`.
    fn madd(self, sums: [Self::Register; 2], a: Self::Register, b: u64) -> [Self::Register; 2];
}

pub(super) struct Digits {
    columns: usize,
    /// The digits of an entry.
    places: usize,
    /// Added to a signed entry to make it a small natural number; zero for full-width entries.
    offset: Vec<u64>,
    /// −`offset`, lifted. `None` if there is no offset.
    negated_offset: Option<Vec<u64>>,
    /// For each digit of a row's sum, its weight times 2¹⁰⁴, mod q.
    weights: Vec<[u64; MAX_DIGITS]>,
    /// From the first cache line on: by block of rows, then by place, then by column, then by row.
    entries: Secret,
    /// Scratch: the digits of each element of the vector.
    vector: Secret,
}

impl Digits {
    pub fn new(field: &Field, rows: usize, columns: usize, entry_bits: Option<u32>) -> Digits {
        // A lane then sums at most 2¹¹ halves of 52 bits, so two lanes can still be added.
        const { assert!(Dims::MAX <= 1 << 11) };
        assert!(columns <= Dims::MAX);
        let digits = digits_of(field.width());
        let entry_bits = entry_bits.filter(|&bits| bits < field.modulus().bits());
        let places = (entry_bits.unwrap_or(field.modulus().bits()) as usize).div_ceil(BITS);
        let offset = entry_bits.map(|bits| BigInt::from(1) << (bits - 1));
        let negated_offset = offset.as_ref().map(|offset| {
            let mut negated = field.constant(-offset);
            field.lift(&mut negated);
            negated
        });
        let weight = |place: usize| to_digits(&field.power_of_two((BITS * (place + 2)) as u32));
        Digits {
            columns,
            places,
            offset: field.constant(offset.unwrap_or_default()),
            negated_offset,
            weights: (0..=places + digits).map(weight).collect(),
            entries: Secret::zeros(rows.next_multiple_of(LANES) * places * columns + LINE / 8),
            vector: Secret::zeros(columns * digits),
        }
    }

    pub fn set_row(&mut self, field: &Field, row: usize, values: &[u64]) {
        let mut values = Secret::join(&[values]);
        field.add_to_each(&mut values, &self.offset);
        let start = self.first_line() + row / LANES * self.places * self.columns * LANES;
        for (column, value) in values.chunks_exact(field.width()).enumerate() {
            for place in 0..self.places {
                let index = (place * self.columns + column) * LANES + row % LANES;
                self.entries[start + index] = digit(value, place);
            }
        }
    }

    /// out += self × vector.
    #[inline(always)]
    pub fn multiply_add<const N: usize, M: Madd52>(
        &mut self,
        z: Limbs<N>,
        simd: M,
        vector: &[u64],
        out: &mut [u64],
    ) {
        let digits = digits_of(N);
        let vector = z.each(vector);
        for (out, element) in self.vector.chunks_exact_mut(digits).zip(vector) {
            for (place, out) in out.iter_mut().enumerate() {
                *out = digit(element, place);
            }
        }
        let correction = to_digits(&self.correction(z, vector));
        let entries = self.entries[self.first_line()..].as_chunks().0;
        let blocks = entries.chunks_exact(self.places * self.columns);
        for (out, block) in z.each_mut(out).chunks_mut(LANES).zip(blocks) {
            let mut total = [simd.load([0; LANES]); 2 * MAX_DIGITS + 1];
            for place in 0..digits {
                total[place] = simd.load([correction[place]; LANES]);
            }
            for (first, entries) in block.chunks_exact(self.columns).enumerate() {
                let sums = weighted_sum(simd, digits, entries, &self.vector);
                for place in 0..=digits {
                    let [low, high] = simd.split(sums[place]);
                    total[first + place] = simd.add(total[first + place], low);
                    total[first + place + 1] = simd.add(total[first + place + 1], high);
                }
            }
            let reduced = self.reduce(z, simd, &total);
            for (row, out) in out.iter_mut().enumerate() {
                *out = z.add(out, &from_digits(z, &reduced, row));
            }
        }
    }

    /// What every row must gain to make up for the offset of its entries.
    #[inline(always)]
    fn correction<const N: usize>(&self, z: Limbs<N>, vector: &[[u64; N]]) -> [u64; N] {
        let Some(negated_offset) = &self.negated_offset else {
            return [0; N];
        };
        let mut sum = [0; N];
        for element in vector {
            sum = z.add(&sum, element);
        }
        z.dot(&[sum], z.each(negated_offset))
    }

    /// The digits of a value under 2q that is congruent to `total`, by place and then by row.
    ///
    /// The weights fold the total to under 21·2⁵²q. Two rounds of Montgomery's reduction then add
    /// under 2¹⁰⁴q to that, and divide by 2¹⁰⁴.
    #[inline(always)]
    fn reduce<const N: usize, M: Madd52>(
        &self,
        z: Limbs<N>,
        simd: M,
        total: &[M::Register],
    ) -> [[u64; LANES]; MAX_DIGITS] {
        let (digits, zero) = (digits_of(N), simd.load([0; LANES]));
        let mut sums = [zero; MAX_DIGITS + 3];
        let mut carry = zero;
        for (&total, weight) in total.iter().zip(&self.weights) {
            let factor;
            [factor, carry] = simd.split(simd.add(total, carry));
            add_multiple(simd, &mut sums, factor, &weight[..digits]);
        }
        let q = to_digits(&z.q);
        for round in 0..2 {
            let [factor, _] = simd.madd([zero; 2], sums[round], z.negated_inverse);
            add_multiple(simd, &mut sums[round..], factor, &q[..digits]);
            sums[round + 1] = simd.add(sums[round + 1], simd.split(sums[round])[1]);
        }
        let mut reduced = [[0; LANES]; MAX_DIGITS];
        carry = zero;
        for place in 0..digits {
            let low;
            [low, carry] = simd.split(simd.add(sums[place + 2], carry));
            reduced[place] = simd.store(low);
        }
        reduced
    }

    fn first_line(&self) -> usize {
        self.entries.as_ptr().addr().wrapping_neg() % LINE / 8
    }
}

/// The innermost loop: Σ entry × element over the columns, by place, with no carry taken.
#[inline(always)]
fn weighted_sum<M: Madd52>(
    simd: M,
    digits: usize,
    entries: &[[u64; LANES]],
    vector: &[u64],
) -> [M::Register; MAX_DIGITS + 1] {
    // Low and high halves are summed apart, so that no multiplication waits for another.
    let zero = simd.load([0; LANES]);
    let mut halves = [[zero; 2]; MAX_DIGITS];
    for (&entry, element) in entries.iter().zip(vector.chunks_exact(digits)) {
        let entry = simd.load(entry);
        for place in 0..digits {
            halves[place] = simd.madd(halves[place], entry, element[place]);
        }
    }
    let mut sums = [zero; MAX_DIGITS + 1];
    for place in 0..digits {
        sums[place] = simd.add(sums[place], halves[place][0]);
        sums[place + 1] = halves[place][1];
    }
    sums
}

/// sums += factor × number, with no carry taken.
#[inline(always)]
fn add_multiple<M: Madd52>(simd: M, sums: &mut [M::Register], factor: M::Register, number: &[u64]) {
    for (place, &digit) in number.iter().enumerate() {
        [sums[place], sums[place + 1]] = simd.madd([sums[place], sums[place + 1]], factor, digit);
    }
}

#[inline(always)]
fn digit(limbs: &[u64], place: usize) -> u64 {
    limbs::bits_at(limbs, BITS * place, BITS)
}

#[inline(always)]
fn to_digits(limbs: &[u64]) -> [u64; MAX_DIGITS] {
    std::array::from_fn(|place| digit(limbs, place))
}

/// One row's value under 2q, as an element.
#[inline(always)]
fn from_digits<const N: usize>(
    z: Limbs<N>,
    digits: &[[u64; LANES]; MAX_DIGITS],
    row: usize,
) -> [u64; N] {
    let mut limbs = [0; MAX_WIDTH + 1];
    for (place, digit) in digits[..digits_of(N)].iter().enumerate() {
        let (index, shift) = (BITS * place / 64, BITS * place % 64);
        let shifted = u128::from(digit[row]) << shift;
        limbs[index] |= shifted as u64;
        limbs[index + 1] |= (shifted >> 64) as u64;
    }
    z.below_q(&std::array::from_fn(|i| limbs[i]), limbs[N] != 0)
}

/// Whether the instructions do what [`Madd52`] says, on the largest digits and on mixed ones.
#[inline(always)]
pub(super) fn passes_self_test<M: Madd52>(simd: M) -> bool {
    let mut passed = true;
    for stride in [0, 0x9e37_79b9_7f4a_7c15u64] {
        let digit = |index: usize| !stride.wrapping_mul(index as u64) >> (64 - BITS);
        let entries: Vec<[u64; LANES]> = (0..Dims::MAX)
            .map(|column| std::array::from_fn(|row| digit(column * LANES + row)))
            .collect();
        let vector: Vec<u64> = (0..Dims::MAX).map(|column| digit(7 * column)).collect();
        let sums = weighted_sum(simd, 1, &entries, &vector);
        let [low, carry] = simd.split(sums[0]);
        let (low, high) = (simd.store(low), simd.store(simd.add(sums[1], carry)));
        for row in 0..LANES {
            let terms = entries.iter().zip(&vector);
            let expected: u128 = terms
                .map(|(a, &v)| u128::from(a[row]) * u128::from(v))
                .sum();
            passed &= u128::from(low[row]) + (u128::from(high[row]) << BITS) == expected;
        }
    }
    passed
}
