//! The innermost loop: several rows of residues against one vector of residues.
//!
//! It uses Winograd's identity, one multiplication for two entries:
//! a₀v₀ + a₁v₁ = (a₀ + v₁)(a₁ + v₀) − a₀a₁ − v₀v₁. The last two terms depend on the row alone and
//! on the vector alone, so the caller has them at little cost.

/// The most rows that a back end takes at once.
pub(super) const MAX_ROWS: usize = 8;

/// The layout that a back end needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shape {
    /// The rows in a block.
    pub rows: usize,
    /// The bits of a residue.
    pub bits: u32,
    /// Within a pair of columns: whether a row's a₀ and a₁ are neighbours, or all the a₀ come first.
    pub interleaved: bool,
}

impl Shape {
    /// Where an entry stands in its block.
    pub fn index(self, row: usize, column: usize) -> usize {
        if self.interleaved {
            (column / 2 * self.rows + row) * 2 + column % 2
        } else {
            column * self.rows + row
        }
    }
}

pub(super) trait Lanes: Copy {
    const SHAPE: Shape;

    /// Σ (a₀ + v₁)(a₁ + v₀) mod 2¹²⁸ for each row, over at most 1024 pairs of columns.
    fn paired_sums(self, block: &[u64], vector: &[[u64; 2]]) -> [u128; MAX_ROWS];
}

/// 64 × 64 → 128-bit multiplication.
#[derive(Clone, Copy)]
pub(super) struct Scalar;

impl Lanes for Scalar {
    // A true sum has at most 2¹¹ terms under 2¹¹⁶, which leaves a bit free for its reduction.
    // Interleaved, or the compiler does the additions in SSE registers, at under half the speed.
    const SHAPE: Shape = Shape {
        rows: 4,
        bits: 58,
        interleaved: true,
    };

    /// Apart from its callers, so that the sums have the registers to themselves.
    #[inline(never)]
    fn paired_sums(self, block: &[u64], vector: &[[u64; 2]]) -> [u128; MAX_ROWS] {
        scalar_sums(block, vector)
    }
}

#[inline(always)]
pub(super) fn scalar_sums(block: &[u64], vector: &[[u64; 2]]) -> [u128; MAX_ROWS] {
    let mut sums = [0u128; MAX_ROWS];
    for (a, v) in block.as_chunks::<8>().0.iter().zip(vector) {
        for row in 0..4 {
            let product = u128::from(a[2 * row] + v[1]) * u128::from(a[2 * row + 1] + v[0]);
            sums[row] = sums[row].wrapping_add(product);
        }
    }
    sums
}

/// The operations of AVX-512 IFMA, apart from the processor, so that tests can model them.
#[cfg(any(test, target_arch = "x86_64"))]
pub(super) trait Madd52: Copy {
    type Register: Copy;

    fn load(self, words: [u64; 8]) -> Self::Register;
    fn store(self, register: Self::Register) -> [u64; 8];
    fn add(self, a: Self::Register, b: Self::Register) -> Self::Register;
    /// Multiplies the low 52 bits of each lane, and adds the product's two halves to `sums`.
    fn madd(self, sums: &mut [Self::Register; 2], a: Self::Register, b: Self::Register);
}

/// Eight rows at once, on a 52-bit multiplier.
#[cfg(any(test, target_arch = "x86_64"))]
#[derive(Clone, Copy)]
pub(super) struct Vector<M>(pub M);

#[cfg(any(test, target_arch = "x86_64"))]
impl<M: Madd52> Lanes for Vector<M> {
    // Two residues add up to 52 bits, and 2¹⁰ halves of 52 bits fit in a lane.
    const SHAPE: Shape = Shape {
        rows: 8,
        bits: 51,
        interleaved: false,
    };

    #[inline(always)]
    fn paired_sums(self, block: &[u64], vector: &[[u64; 2]]) -> [u128; MAX_ROWS] {
        let simd = self.0;
        let mut sums = [simd.load([0; 8]); 2];
        let pairs = block.as_chunks::<8>().0.as_chunks::<2>().0;
        for (a, v) in pairs.iter().zip(vector) {
            let left = simd.add(simd.load(a[0]), simd.load([v[1]; 8]));
            let right = simd.add(simd.load(a[1]), simd.load([v[0]; 8]));
            simd.madd(&mut sums, left, right);
        }
        let (low, high) = (simd.store(sums[0]), simd.store(sums[1]));
        std::array::from_fn(|row| u128::from(low[row]) + (u128::from(high[row]) << 52))
    }
}

/// Whether `lanes` agrees with the definition, on the largest residues and on mixed ones.
#[cfg(any(test, target_arch = "x86_64"))]
#[inline(always)]
pub(super) fn passes_self_test<L: Lanes>(lanes: L) -> bool {
    let Shape { rows, bits, .. } = L::SHAPE;
    [0, 0x9e37_79b9_7f4a_7c15u64].into_iter().all(|stride| {
        let residue = |index: usize| !stride.wrapping_mul(index as u64) >> (64 - bits);
        let block: Vec<u64> = (0..2048 * rows).map(residue).collect();
        let vector: Vec<_> = (0..1024)
            .map(|i| [residue(3 * i), residue(7 * i)])
            .collect();
        let sums = lanes.paired_sums(&block, &vector);
        (0..rows).all(|row| {
            let entry = |column| block[L::SHAPE.index(row, column)];
            let term = |(pair, v): (usize, &[u64; 2])| {
                u128::from(entry(2 * pair) + v[1]) * u128::from(entry(2 * pair + 1) + v[0])
            };
            sums[row] == vector.iter().enumerate().map(term).sum()
        })
    })
}
