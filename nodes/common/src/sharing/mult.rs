//! Protocol 1: the product of two shared matrices.

use super::{Matrix, Share};
use crate::{Field, Random};

/// One party's shares of a matrix triple: random U and V, and W = UV.
///
/// A triple hides one product only, so using it twice does not compile:
///
/// ```compile_fail,E0382
/// # use splitloop_common::{Field, sharing::{Mult, Share, Triple}};
/// fn twice(field: &Field, x: &Share, triple: Triple) {
///     Mult::start(field, x, x, triple);
///     Mult::start(field, x, x, triple);
/// }
/// ```
#[derive(Debug)]
pub struct Triple {
    /// The share of U, which masks the left factor.
    pub u: Matrix,
    /// The share of V, which masks the right factor.
    pub v: Matrix,
    /// The share of W = UV.
    pub w: Matrix,
}

/// One party's side of a multiplication that waits for the other's opening.
#[derive(Debug)]
pub struct Mult {
    party: usize,
    triple: Triple,
    opening: [Matrix; 2],
}

impl Triple {
    /// Both parties' shares, for a d₁×d₂ matrix times a d₂×d₃ one.
    pub fn deal(field: &Field, [d1, d2, d3]: [usize; 3], random: &mut Random) -> [Triple; 2] {
        let u = Matrix::uniform(field, d1, d2, random);
        let v = Matrix::uniform(field, d2, d3, random);
        let w = u.times(field, &v);
        let [[u0, u1], [v0, v1], [w0, w1]] =
            [u, v, w].map(|secret| Share::split(field, secret, random).map(|share| share.value));
        [(u0, v0, w0), (u1, v1, w1)].map(|(u, v, w)| Triple { u, v, w })
    }
}

impl Mult {
    /// Masks this party's shares of X and Y, and spends the triple.
    pub fn start(field: &Field, x: &Share, y: &Share, triple: Triple) -> Mult {
        assert_eq!(x.party, y.party);
        let s = x.value.clone().minus(field, &triple.u);
        let t = y.value.clone().minus(field, &triple.v);
        Mult {
            party: x.party,
            triple,
            opening: [s, t],
        }
    }

    /// ⟦S⟧ᵢ and ⟦T⟧ᵢ, for the other party.
    pub fn opening(&self) -> &[Matrix; 2] {
        &self.opening
    }

    /// ⟦XY⟧ᵢ = ⟦U⟧ᵢT + S(⟦V⟧ᵢ + iT) + ⟦W⟧ᵢ.
    pub fn finish(self, field: &Field, theirs: &[Matrix; 2]) -> Share {
        let ([s, t], Triple { u, mut v, w }) = (self.opening, self.triple);
        let (s, t) = (s.plus(field, &theirs[0]), t.plus(field, &theirs[1]));
        if self.party == 1 {
            v = v.plus(field, &t);
        }
        let value = w.plus(field, &u.times(field, &t));
        Share {
            party: self.party,
            value: value.plus(field, &s.times(field, &v)),
        }
    }
}
