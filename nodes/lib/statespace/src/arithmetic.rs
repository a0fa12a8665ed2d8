//! Two arithmetics for square matrices, each with a bound on its rounding error.
//!
//! Doubles serve most controllers. Powers of a defective or badly scaled matrix, such as a filter in
//! companion form or a double integrator, need more digits than they have.

mod inverse;
mod product;

use nalgebra::DMatrix;
use num_bigint::BigInt;
use num_traits::{Float, ToPrimitive, Zero};

use crate::Matrix;
pub use inverse::inverse;
pub use product::{Factor, product, symmetric_product};

/// The largest matrix that is worth taking to [`Wide`], which is a thousand times slower.
pub const MAX_WIDE: usize = 64;
/// Covers the rounding of a bound's own few operations, and of a sum of up to 2²² terms.
pub const ROUND_UP: f64 = 1.0 + 1e-9;
/// Entries of a product below this become zero: subnormal doubles are very slow.
pub const FLUSHED: f64 = 1e-120;

const FRACTION_BITS: i32 = 320;

/// A square matrix in one of the arithmetics.
pub trait Square: Sized {
    /// An operation on n×n matrices errs, in the 2-norm, by at most `unit(n)` times the larger of 1
    /// and the product (for a sum, the sum) of its operands' magnitudes.
    fn unit(n: usize) -> f64;
    /// The same matrix in this arithmetic.
    fn from_doubles(matrix: &Matrix) -> Self;
    /// The matrix product.
    fn times(&self, other: &Self) -> Self;
    /// The sum.
    fn plus(&self, other: &Self) -> Self;
    /// Each entry times `factor`.
    fn scaled(&self, factor: f64) -> Self;
    /// The transpose.
    fn transposed(&self) -> Self;
    /// See [`magnitude`].
    fn magnitude(&self) -> f64;
    /// byᵀ·self·by, for a symmetric `self`. It errs by no more than the two products would.
    fn congruent(&self, by: &Self) -> Self {
        by.transposed().times(&self.times(by))
    }
}

/// An upper bound on the 2-norm of the matrix of absolute values, and so on the matrix's own.
pub fn magnitude(matrix: &Matrix) -> f64 {
    let frobenius = matrix.dot(matrix).sqrt();
    if !frobenius.is_finite() {
        return f64::INFINITY;
    }
    let mut row_sums = vec![0.0; matrix.nrows()];
    let mut largest_column = 0.0f64;
    for column in matrix.as_slice().chunks(matrix.nrows().max(1)) {
        let mut column_sum = 0.0;
        for (row_sum, entry) in row_sums.iter_mut().zip(column) {
            *row_sum += entry.abs();
            column_sum += entry.abs();
        }
        largest_column = largest_column.max(column_sum);
    }
    let sums = largest_column * row_sums.into_iter().fold(0.0, f64::max);
    frobenius.min(sums.sqrt()) * ROUND_UP
}

impl Square for Matrix {
    /// A dot product of n terms errs by n·ε/2 to first order, in any order of summation.
    fn unit(n: usize) -> f64 {
        (n + 2) as f64 * f64::EPSILON
    }

    fn from_doubles(matrix: &Matrix) -> Matrix {
        matrix.clone()
    }

    fn times(&self, other: &Matrix) -> Matrix {
        product(self, other)
    }

    fn congruent(&self, by: &Matrix) -> Matrix {
        if self.is_identity(0.0) {
            return symmetric_product(&by.transpose(), by);
        }
        symmetric_product(&by.transpose(), &product(self, by))
    }

    fn plus(&self, other: &Matrix) -> Matrix {
        self + other
    }

    fn scaled(&self, factor: f64) -> Matrix {
        self * factor
    }

    fn transposed(&self) -> Matrix {
        self.transpose()
    }

    fn magnitude(&self) -> f64 {
        magnitude(self)
    }
}

/// Fixed point with 320 fraction bits and an unbounded whole part.
pub struct Wide(DMatrix<BigInt>);

impl Square for Wide {
    /// Each entry of a result is exact until one final shift.
    fn unit(n: usize) -> f64 {
        n as f64 * 2f64.powi(-FRACTION_BITS)
    }

    fn from_doubles(matrix: &Matrix) -> Wide {
        let one = BigInt::from(1) << FRACTION_BITS;
        Wide(matrix.map(|entry| multiply(&one, entry)))
    }

    fn times(&self, other: &Wide) -> Wide {
        let n = self.0.nrows();
        Wide(DMatrix::from_fn(n, n, |row, column| {
            let pairs = (0..n).map(|inner| (&self.0[(row, inner)], &other.0[(inner, column)]));
            let terms = pairs.filter(|(left, right)| !left.is_zero() && !right.is_zero());
            terms.map(|(left, right)| left * right).sum::<BigInt>() >> FRACTION_BITS
        }))
    }

    fn plus(&self, other: &Wide) -> Wide {
        Wide(&self.0 + &other.0)
    }

    fn scaled(&self, factor: f64) -> Wide {
        Wide(self.0.map(|entry| multiply(&entry, factor)))
    }

    fn transposed(&self) -> Wide {
        Wide(self.0.transpose())
    }

    fn magnitude(&self) -> f64 {
        let unit = 2f64.powi(-FRACTION_BITS);
        let double = |entry: BigInt| entry.to_f64().unwrap_or(f64::INFINITY) * unit;
        magnitude(&self.0.map(double))
    }
}

fn multiply(entry: &BigInt, factor: f64) -> BigInt {
    let (mantissa, exponent, sign) = factor.integer_decode();
    let product = entry * mantissa * sign;
    if exponent < 0 {
        product >> -exponent
    } else {
        product << exponent
    }
}
