//! Seeded property tests, with num-bigint as the oracle. They live inside the crate because only
//! here can randomness be seeded.

mod dealing;
mod field;
mod privacy;
mod protocols;
mod sharing;

use num_bigint::{BigInt, BigUint, Sign};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{Dims, Field, Format, Modulus, Program};

pub const PENDULUM: Dims = Dims {
    states: 3,
    measurements: 2,
    commands: 1,
};

/// The paper's Φ.
pub fn pendulum_gains() -> Vec<f64> {
    let k = [43163.0, -51669.0, -38157.0, 2164138.0, -3374620.0].map(|k| k / 65536.0);
    [
        [0.0, 0.0, 0.0, -50.0, 0.0],
        [0.0, 0.0, 0.0, 0.0, -50.0],
        k,
        k,
    ]
    .concat()
}

/// Every width, with primes at both ends of a limb.
pub fn fields() -> Vec<Field> {
    let mut moduli: Vec<Modulus> = [128, 129, 192, 249, 256, 320, 384, 385, 512]
        .map(|bits| Modulus::with_bits(bits).unwrap())
        .into();
    moduli.push(Modulus::new((BigUint::from(1u8) << 255u8) + 95u8).unwrap());
    moduli.into_iter().map(Field::new).collect()
}

pub fn centred(field: &Field, value: BigInt) -> BigInt {
    let q = BigInt::from(field.modulus().value().clone());
    ((value + &q / 2) % &q + &q) % &q - &q / 2
}

pub fn limbs(field: &Field, values: &[BigInt]) -> Vec<u64> {
    values
        .iter()
        .flat_map(|value| field.constant(value.clone()))
        .collect()
}

/// Test inputs that favour the edges.
pub struct Cases(pub ChaCha8Rng);

impl Cases {
    pub fn new(seed: u64) -> Cases {
        Cases(ChaCha8Rng::seed_from_u64(seed))
    }

    pub fn elements(&mut self, field: &Field, count: usize) -> Vec<BigInt> {
        let half = BigInt::from(field.modulus().value() / 2u8);
        let mut element = || {
            let near = self.0.random_range(-2..=2);
            match self.0.random_range(0..6) {
                0 => BigInt::from(near),
                1 => &half + near,
                2 => (BigInt::from(1) << (64 * self.0.random_range(1..=field.width()))) + near,
                _ => BigInt::from_bytes_le(Sign::Plus, &self.0.random::<[u8; 72]>()),
            }
        };
        (0..count).map(|_| centred(field, element())).collect()
    }

    /// A signed integer of this many bits.
    pub fn short(&mut self, bits: u32) -> i128 {
        let choices = [i128::MIN, i128::MAX, self.0.random(), self.0.random()];
        choices[self.0.random_range(0..4)] >> (128 - bits)
    }

    pub fn floats(&mut self, count: usize, size: f64) -> Vec<f64> {
        (0..count)
            .map(|_| self.0.random_range(-size..size))
            .collect()
    }

    pub fn dims(&mut self, most: usize) -> Dims {
        Dims {
            states: self.0.random_range(0..=most),
            measurements: self.0.random_range(1..=most),
            commands: self.0.random_range(1..=most),
        }
    }

    /// A stable controller: each row of Φ sums to under 1 in magnitude.
    pub fn program(&mut self, format: &Format, dims: Dims) -> Program {
        let phi = self.floats(dims.rows() * dims.columns(), 0.9 / dims.columns() as f64);
        Program::encode(format.clone(), dims, &phi, &self.floats(dims.states, 5.0)).unwrap()
    }
}

/// Φ̄ξ̄ over the integers.
pub fn product(program: &Program, xi: &[BigInt]) -> Vec<BigInt> {
    let row = |row| program.row(row).iter().zip(xi).map(|(&a, b)| a * b).sum();
    (0..program.dims().rows()).map(row).collect()
}
