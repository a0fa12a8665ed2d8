//! The spectral radius, as the limit of ‖Aᵗ‖^(1/t) over t = 2, 4, 8, …
//!
//! Unlike QR iteration this takes a known time on every matrix, and runs in either arithmetic. It is
//! an estimate: no overflow bound rests on it.
//!
//! Squaring a large matrix thirty times is slow. After a few squarings its largest eigenvalues
//! stand apart from the rest, and Arnoldi's method usually finds them with products by vectors alone.

use nalgebra::DVector;

use crate::Matrix;
use crate::arithmetic::{MAX_WIDE, Square, Wide};
use crate::blocks;

/// Below this a matrix counts as Schur stable.
pub const STABLE_BELOW: f64 = 1.0 - 1e-9;
/// Above this it counts as unstable. The slack admits an integrator that was saved with few digits.
pub const UNSTABLE_ABOVE: f64 = 1.0 + 1e-6;

/// Arnoldi's method pays from this many states on.
const ARNOLDI_FROM: usize = 256;
/// Its result counts only if it is the same with the shorter and the longer of these bases.
const ARNOLDI_BASES: (usize, usize) = (56, 80);

/// The largest magnitude of an eigenvalue of a square matrix.
pub fn spectral_radius(matrix: &Matrix) -> f64 {
    let blocks = blocks::triangular(matrix);
    blocks.iter().map(of_block).fold(0.0, f64::max)
}

fn of_block(block: &Matrix) -> f64 {
    match block.nrows() {
        1 => block[0].abs(),
        ..=16 => by_squaring::<Wide>(block, 52),
        ARNOLDI_FROM.. => with_shortcut(block, 30, by_arnoldi),
        n => match by_squaring::<Matrix>(block, 30) {
            // Rounding scatters a defective eigenvalue, perhaps across the unit circle.
            radius if radius > 0.999 && n <= MAX_WIDE => by_squaring::<Wide>(block, 40),
            radius => radius,
        },
    }
}

fn by_squaring<M: Square>(block: &Matrix, squarings: i32) -> f64 {
    with_shortcut::<M>(block, squarings, |_, _| None)
}

/// `shortcut` is given a power and its exponent, and may know that power's radius.
fn with_shortcut<M: Square>(
    block: &Matrix,
    squarings: i32,
    shortcut: impl Fn(&M, f64) -> Option<f64>,
) -> f64 {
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
        if done % 2 == 1
            && let Some(radius) = shortcut(&power, exponent)
        {
            return (logarithm + radius.ln() / exponent).exp();
        }
        power = power.times(&power);
    }
    logarithm.exp()
}

/// The radius of a power whose norm is at most 1, if its root of order `exponent` is sure to nine digits.
fn by_arnoldi(power: &Matrix, exponent: f64) -> Option<f64> {
    let (shorter, longer) = ARNOLDI_BASES;
    let agree = |a: f64, b: f64, tolerance: f64| (a / b).ln().abs() < tolerance * exponent;
    // Any start will do that has no pattern in common with a controller.
    let start = DVector::from_fn(power.nrows(), |i, _| ((i * i + 1) as f64).sin());
    let mut basis = vec![start.normalize()];
    let mut projected = Matrix::zeros(longer + 1, longer);
    let (mut least_gain, mut most_gain) = (f64::INFINITY, 0.0f64);
    for column in 0..longer {
        let mut next = power * &basis[column];
        let gain = next.norm();
        least_gain = least_gain.min(gain);
        most_gain = most_gain.max(gain);
        // Gram–Schmidt twice, since once leaves too much when little is new.
        for (row, known) in basis.iter().enumerate().chain(basis.iter().enumerate()) {
            let part = known.dot(&next);
            projected[(row, column)] += part;
            next.axpy(-part, known, 1.0);
        }
        let new = next.norm();
        if new <= 1e-14 * most_gain {
            // The basis holds all that the start can reach.
            return leading_radius(&projected, column + 1);
        }
        projected[(column + 1, column)] = new;
        basis.push(next / new);
    }
    // A multiple of a rotation stretches every vector alike, and has no eigenvalue that stands apart.
    if agree(least_gain, most_gain, 1e-12) {
        return Some(most_gain);
    }
    let radius = leading_radius(&projected, longer)?;
    agree(leading_radius(&projected, shorter)?, radius, 1e-10).then_some(radius)
}

/// The radius of the top left corner, unless it is so small that rounding may have made it.
fn leading_radius(projected: &Matrix, size: usize) -> Option<f64> {
    let corner = projected.view((0, 0), (size, size)).into_owned();
    (corner.amax() > 0.0)
        .then(|| by_squaring::<Matrix>(&corner, 40))
        .filter(|radius| *radius > 1e-4)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shortcut_for_large_matrices_agrees_with_squaring() {
        let n = ARNOLDI_FROM;
        let noise = Matrix::from_fn(n, n, |i, j| ((i * n + j + 1).pow(2) as f64).sin()) / 12.0;
        let rotation = noise.clone().qr().q();
        let turned = |eigenvalue: fn(usize) -> f64| {
            let diagonal = DVector::from_fn(n, |i, _| eigenvalue(i));
            &rotation * Matrix::from_diagonal(&diagonal) * rotation.transpose()
        };
        let ring = Matrix::from_fn(n, n, |i, j| match (i, j) {
            (0, j) if j == n - 1 => 1e-9,
            _ => f64::from(i == j + 1),
        });
        let cases = [
            &rotation * 0.95,
            turned(|i| 1.0 - i as f64 * 1e-3),
            turned(|i| if i == 7 { 1.000_01 } else { -1.0 }),
            turned(|i| if i == 0 { 0.5 } else { 0.0 }),
            ring,
            noise.clone(),
        ];
        for (index, matrix) in cases.iter().enumerate() {
            let expected = by_squaring::<Matrix>(matrix, 40);
            let found = spectral_radius(matrix);
            assert!(
                (found - expected).abs() < 1e-8,
                "{index}: {found}, {expected}"
            );
        }
    }
}
