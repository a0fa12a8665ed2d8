//! The number format: fixed-point encoding, and how large q must be for it.

use std::fmt;
use std::sync::Arc;

use num_bigint::BigInt;

use crate::{Backend, Field, Modulus, Random};

/// How real numbers become integers modulo a prime: the paper's k, ℓ, λ and q. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Format(Arc<Inner>);

/// Settings that cannot work together.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FormatError {
    /// q has this many bits, which is outside [`Modulus::BITS`].
    #[error("the modulus has {0} bits, but must have 128 to 512")]
    ModulusLength(u64),
    /// q is not prime.
    #[error("the modulus is not prime")]
    Composite,
    /// The values would wrap around q.
    #[error(
        "the modulus is too small: log2 q must be at least {required}, which takes a prime of {} bits, not {bits}",
        required + 1
    )]
    ModulusTooSmall {
        /// The bit length of q.
        bits: u32,
        /// The least log₂ q that would do.
        required: u32,
    },
    /// The fixed-point lengths are out of range.
    #[error("k = {total} and l = {fraction} do not meet 1 <= l <= k - 2 and k <= 128")]
    Lengths {
        /// k, the bits of a number.
        total: u32,
        /// ℓ, the bits after the point.
        fraction: u32,
    },
    /// λ is out of range.
    #[error("the security parameter is {0} bits, but must be 1 to 256")]
    Security(u32),
}

/// A number that the format cannot hold. The number itself is a secret, so it is left out.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("entry {} is not a finite number within the format's range of ±{limit:e}", index + 1)]
pub struct OutOfRange {
    /// Its position, from 0.
    pub index: usize,
    /// The format's [`Format::limit`].
    pub limit: f64,
}

#[derive(Clone, Debug)]
struct Inner {
    total_bits: u32,
    fraction_bits: u32,
    security_bits: u32,
    field: Field,
    /// −2^(κ + λ − 1), which centres a truncation pad.
    pad_offset: Vec<u64>,
    scale: Scale,
}

/// The constants of truncation, as elements.
#[derive(Clone, Debug)]
pub(crate) struct Scale {
    /// 2^ℓ and its inverse mod q, lifted.
    pub up: Vec<u64>,
    pub down: Vec<u64>,
    /// ±2^(ℓ−1).
    pub half: Vec<u64>,
    pub minus_half: Vec<u64>,
}

impl Scale {
    fn new(field: &Field, l: u32) -> Scale {
        let q = field.modulus().value();
        let mut up = field.power_of_two(l);
        let mut down = field.constant(((q + 1u8) / 2u8).modpow(&l.into(), q));
        field.lift(&mut up);
        field.lift(&mut down);
        Scale {
            up,
            down,
            half: field.power_of_two(l - 1),
            minus_half: field.constant(BigInt::from(-1) << (l - 1)),
        }
    }
}

/// Theorem 1's lower bound on log₂ q, for n states, p measurements and ‖Aᵗ‖ ≤ c γᵗ.
///
/// A prime needs one bit more than this. Without a state the bound for one state serves.
/// If γ ≥ 1 no modulus is enough, and the result is [`u32::MAX`].
pub fn modulus_bits_required(
    k: u32,
    l: u32,
    lambda: u32,
    n: usize,
    p: usize,
    c: f64,
    gamma: f64,
) -> u32 {
    if !(gamma < 1.0 && c.is_finite()) {
        return u32::MAX;
    }
    let (n, p) = (n.max(1) as f64, p as f64);
    let f = n.max(p) * (1.0 + p) * n.sqrt() * c / (1.0 - gamma);
    (3.0 * f64::from(k) - f64::from(l) + f64::from(lambda) + 2.0 + f.log2().floor()) as u32
}

impl Format {
    /// k bits in all, ℓ of them after the point, and λ bits of statistical security.
    ///
    /// This checks only what every controller needs. [`Format::require`] takes a controller's bound.
    pub fn new(k: u32, l: u32, lambda: u32, modulus: Modulus) -> Result<Format, FormatError> {
        if k > 128 || l < 1 || l > k.saturating_sub(2) {
            return Err(FormatError::Lengths {
                total: k,
                fraction: l,
            });
        }
        if !(1..=256).contains(&lambda) {
            return Err(FormatError::Security(lambda));
        }
        let field = Field::new(modulus);
        let format = Format(Arc::new(Inner {
            total_bits: k,
            fraction_bits: l,
            security_bits: lambda,
            pad_offset: field.constant(BigInt::from(-1) << (field.modulus().bits() - 3)),
            scale: Scale::new(&field, l),
            field,
        }));
        // κ ≥ k > ℓ: every number of the format can be truncated.
        format.require(k + lambda + 1)?;
        Ok(format)
    }

    /// Refuses a modulus with log₂ q under `required`.
    pub fn require(&self, required: u32) -> Result<(), FormatError> {
        match self.modulus().bits() {
            bits if bits > required => Ok(()),
            bits => Err(FormatError::ModulusTooSmall {
                bits,
                required: required.min(u32::MAX - 1),
            }),
        }
    }

    /// The same format, computed by another back end than the fastest.
    pub fn with_backend(mut self, backend: Backend) -> Format {
        Arc::make_mut(&mut self.0).field.backend = backend;
        self
    }

    /// k, the bits of a number.
    pub fn total_bits(&self) -> u32 {
        self.0.total_bits
    }

    /// ℓ, the bits after the point.
    pub fn fraction_bits(&self) -> u32 {
        self.0.fraction_bits
    }

    /// λ: one masked value gives anything away with probability under 2^−λ.
    pub fn security_bits(&self) -> u32 {
        self.0.security_bits
    }

    /// κ: the signed bits that a value may have when it is truncated.
    pub fn kappa(&self) -> u32 {
        self.modulus().bits() - 2 - self.security_bits()
    }

    /// q, the prime that all arithmetic on shares is modulo.
    pub fn modulus(&self) -> &Modulus {
        self.field().modulus()
    }

    /// The integers modulo q.
    #[inline]
    pub fn field(&self) -> &Field {
        &self.0.field
    }

    /// 2^(k − ℓ − 1): numbers lie in [−limit, limit).
    pub fn limit(&self) -> f64 {
        power_of_two(self.total_bits() as i32 - self.fraction_bits() as i32 - 1)
    }

    /// Rounds to the nearest multiples of 2^−ℓ (halves go up), as k-bit integers.
    pub fn encode(&self, values: &[f64], out: &mut [i128]) -> Result<(), OutOfRange> {
        let scale = power_of_two(self.fraction_bits() as i32);
        let end = power_of_two(self.total_bits() as i32 - 1);
        for (index, (value, out)) in values.iter().zip(out).enumerate() {
            // Adding a half first would itself round, from 2⁵² up.
            let below = (value * scale).floor();
            let nearest = below + f64::from(u8::from(value * scale - below >= 0.5));
            if !(-end..end).contains(&nearest) {
                let limit = self.limit();
                return Err(OutOfRange { index, limit });
            }
            *out = nearest as i128;
        }
        Ok(())
    }

    /// The real number that an encoded one stands for.
    pub fn decode(&self, integer: i128) -> f64 {
        integer as f64 * power_of_two(-(self.fraction_bits() as i32))
    }

    /// Decodes products, which have 2ℓ bits after the point.
    pub(crate) fn decode_products(&self, products: &[u64], out: &mut [f64]) {
        let scale = power_of_two(-2 * self.fraction_bits() as i32);
        self.field().to_floats(products, scale, out);
    }

    /// Draws Protocol 2's whole addend 2^ℓ R + R′ + 2^(ℓ−1), which is uniform on κ + λ signed bits.
    pub(crate) fn draw_pads(&self, random: &mut Random, out: &mut [u64]) {
        let pad_bits = self.kappa() + self.security_bits();
        for pad in out.chunks_exact_mut(self.field().width()) {
            for (index, limb) in pad.iter_mut().enumerate() {
                let bits = pad_bits.saturating_sub(64 * index as u32).min(64);
                *limb = random.word() & ((1u128 << bits) - 1) as u64;
            }
        }
        self.field().add_to_each(out, &self.0.pad_offset);
    }

    pub(crate) fn scale(&self) -> &Scale {
        &self.0.scale
    }

    fn settings(&self) -> (u32, u32, u32, &Modulus) {
        let (k, l) = (self.total_bits(), self.fraction_bits());
        (k, l, self.security_bits(), self.modulus())
    }
}

/// The paper's: k = 64, ℓ = 32, λ = 80 and a 256-bit q.
impl Default for Format {
    fn default() -> Format {
        Modulus::with_bits(256)
            .and_then(|modulus| Format::new(64, 32, 80, modulus))
            .expect("the paper's settings are valid")
    }
}

impl PartialEq for Format {
    fn eq(&self, other: &Format) -> bool {
        self.settings() == other.settings()
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (k, l, lambda, q) = self.settings();
        write!(f, "k = {k}, l = {l}, lambda = {lambda}, q = {q}")
    }
}

/// Exact, for exponents within ±1022.
fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((1023 + exponent) as u64) << 52)
}
