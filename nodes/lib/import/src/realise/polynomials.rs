//! From a small state space back to its transfer function, for display.
//!
//! In doubles the recursion of Faddeev and LeVerrier loses every digit of a stiff system's small
//! coefficients. Here it runs on integers, and is exact.

use nalgebra::DMatrix;
use num_bigint::BigInt;
use num_traits::{FromPrimitive, ToPrimitive};

use super::Ratio;
use crate::{Controller, Matrix};

/// Entries become whole multiples of 2 to the minus this.
const FRACTION_BITS: usize = 256;

/// From one input to one output. The system's entries must be finite.
pub(crate) fn polynomials(system: &Controller, output: usize, input: usize) -> Ratio {
    let whole = |matrix: Matrix| {
        matrix.map(|entry| {
            BigInt::from_f64(entry * 2f64.powi(FRACTION_BITS as i32)).unwrap_or_default()
        })
    };
    let n = system.a.nrows();
    let a = whole(system.a.clone());
    let b = whole(system.b.columns(input, 1).into());
    let c = whole(system.c.rows(output, 1).into());
    let d = system.d[(output, input)];

    let (mut numerator, mut denominator) = (vec![d], vec![1.0]);
    let mut adjugate = DMatrix::<BigInt>::identity(n, n);
    for order in 1..=n {
        let path = to_double(&(&c * &adjugate * &b)[0], order + 1);
        adjugate = &a * adjugate;
        let coefficient = -adjugate.diagonal().iter().sum::<BigInt>() / order;
        for index in 0..n {
            adjugate[(index, index)] += &coefficient;
        }
        let coefficient = to_double(&coefficient, order);
        // What is left of two terms that cancel is the rounding of the matrices, not a coefficient.
        let sum = path + d * coefficient;
        numerator.push(if sum.abs() > 1e-13 * path.abs() {
            sum
        } else {
            0.0
        });
        denominator.push(coefficient);
    }
    (numerator, denominator)
}

/// A sum of products of this many entries each.
fn to_double(value: &BigInt, factors: usize) -> f64 {
    let dropped = value.bits().saturating_sub(64);
    let exponent = dropped as i32 - (factors * FRACTION_BITS) as i32;
    (value >> dropped).to_f64().unwrap_or(f64::NAN) * 2f64.powi(exponent)
}
