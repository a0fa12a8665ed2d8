//! Additive shares, and what a party can do with them alone.

use num_bigint::BigInt;

use super::Matrix;
use crate::{Field, Random};

/// ⟦X⟧ᵢ: party i's share of a matrix.
#[derive(Clone, Debug)]
pub struct Share {
    /// 0 or 1.
    pub party: usize,
    /// The share itself, which alone says nothing of X.
    pub value: Matrix,
}

impl Share {
    /// Share: (R, X − R) for a uniform R.
    pub fn split(field: &Field, secret: Matrix, random: &mut Random) -> [Share; 2] {
        let (rows, columns) = secret.size();
        let (mut first, mut second) = (Matrix::zeros(field, rows, columns), secret);
        field.split(random, &mut first.limbs, &mut second.limbs);
        [(0, first), (1, second)].map(|(party, value)| Share { party, value })
    }

    /// Reconst: the secret is the sum of its shares.
    pub fn reconstruct(field: &Field, [first, second]: [Share; 2]) -> Matrix {
        assert_ne!(first.party, second.party);
        first.value.plus(field, &second.value)
    }

    /// ⟦X⟧ + ⟦Y⟧.
    pub fn plus(self, field: &Field, other: &Share) -> Share {
        assert_eq!(self.party, other.party);
        self.map(|value| value.plus(field, &other.value))
    }

    /// ⟦X⟧ − ⟦Y⟧.
    pub fn minus(self, field: &Field, other: &Share) -> Share {
        assert_eq!(self.party, other.party);
        self.map(|value| value.minus(field, &other.value))
    }

    /// ⟦X⟧ + Y. Only party 0 adds it.
    pub fn plus_public(self, field: &Field, public: &Matrix) -> Share {
        match self.party {
            0 => self.map(|value| value.plus(field, public)),
            _ => self,
        }
    }

    /// ⟦X⟧ − Y. Only party 0 subtracts it.
    pub fn minus_public(self, field: &Field, public: &Matrix) -> Share {
        match self.party {
            0 => self.map(|value| value.minus(field, public)),
            _ => self,
        }
    }

    /// k⟦X⟧.
    pub fn scaled(self, field: &Field, factor: impl Into<BigInt>) -> Share {
        self.map(|value| value.scaled(field, factor))
    }

    /// ⟦X⟧Z.
    pub fn times_public(self, field: &Field, public: &Matrix) -> Share {
        self.map(|value| value.times(field, public))
    }

    /// Z⟦X⟧.
    pub fn public_times(self, field: &Field, public: &Matrix) -> Share {
        self.map(|value| public.times(field, &value))
    }

    pub(super) fn map(self, change: impl FnOnce(Matrix) -> Matrix) -> Share {
        Share {
            party: self.party,
            value: change(self.value),
        }
    }
}
