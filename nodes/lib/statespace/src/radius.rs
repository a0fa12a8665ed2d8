//! The spectral radius, as the limit of ‖Aᵗ‖^(1/t) over t = 2, 4, 8, …
//!
//! Unlike QR iteration this takes a known time on every matrix, and runs in either arithmetic. It is
//! an estimate: no overflow bound rests on it.

use crate::Matrix;
use crate::arithmetic::{MAX_WIDE, Square, Wide};
use crate::blocks;

/// Below this a matrix counts as Schur stable.
pub const STABLE_BELOW: f64 = 1.0 - 1e-9;
/// Above this it counts as unstable. The slack admits an integrator that was saved with few digits.
pub const UNSTABLE_ABOVE: f64 = 1.0 + 1e-6;

/// The largest magnitude of an eigenvalue of a square matrix.
pub fn spectral_radius(matrix: &Matrix) -> f64 {
    let blocks = blocks::triangular(matrix);
    blocks.iter().map(of_block).fold(0.0, f64::max)
}

fn of_block(block: &Matrix) -> f64 {
    match block.nrows() {
        1 => block[0].abs(),
        ..=16 => by_squaring::<Wide>(block, 52),
        n => match by_squaring::<Matrix>(block, 30) {
            // Rounding scatters a defective eigenvalue, perhaps across the unit circle.
            radius if radius > 0.999 && n <= MAX_WIDE => by_squaring::<Wide>(block, 40),
            radius => radius,
        },
    }
}

fn by_squaring<M: Square>(block: &Matrix, squarings: i32) -> f64 {
    // A power of two, so that dividing by it moves no eigenvalue.
    let largest = block.amax().log2().floor().exp2();
    if !largest.is_finite() {
        return f64::INFINITY;
    }
    let mut power = M::from_doubles(&(block / largest));
    let mut logarithm = largest.ln();
    for done in 0..=squarings {
        let (size, exponent) = (power.magnitude(), 2f64.powi(done));
        if size < 1e-80 {
            // A nilpotent matrix vanishes by its n-th power. Later, the digits have run out.
            let nilpotent = exponent < 2.0 * block.nrows() as f64;
            return if nilpotent { 0.0 } else { logarithm.exp() };
        }
        logarithm += size.ln() / exponent;
        power = power.scaled(1.0 / size);
        power = power.times(&power);
    }
    logarithm.exp()
}
