//! Protocol 2: dropping the low ℓ bits of a shared matrix.

use super::{Matrix, Share};
use crate::{Format, Random};

/// One party's shares of the random R and R′. Like a triple, it is spent by use.
#[derive(Debug)]
pub struct TruncMask {
    /// R, of κ − ℓ + λ bits.
    pub high: Matrix,
    /// R′, of ℓ bits.
    pub low: Matrix,
}

/// One party's side of a truncation. The secret's entries must fit in κ signed bits.
#[derive(Debug)]
pub struct Trunc {
    /// ⟦X + R′⟧ᵢ.
    dithered: Share,
    opening: Matrix,
}

impl TruncMask {
    /// Both parties' shares.
    pub fn deal(format: &Format, rows: usize, columns: usize, random: &mut Random) -> [Self; 2] {
        let mut pads = Matrix::zeros(format.field(), rows, columns);
        format.draw_pads(random, &mut pads.limbs);
        TruncMask::from_pads(format, pads, random)
    }

    /// Shares the R and R′ that [`Format::draw_pads`] drew.
    pub(crate) fn from_pads(format: &Format, pads: Matrix, random: &mut Random) -> [Self; 2] {
        let [[high0, high1], [low0, low1]] = divide(format, pads)
            .map(|secret| Share::split(format.field(), secret, random).map(|share| share.value));
        [(high0, low0), (high1, low1)].map(|(high, low)| TruncMask { high, low })
    }
}

impl Trunc {
    /// Masks this party's share of X, and spends the mask.
    pub fn start(format: &Format, x: Share, mask: TruncMask) -> Trunc {
        let field = format.field();
        let dithered = x.map(|x| x.plus(field, &mask.low));
        let mut opening = scaled_up(format, mask.high).plus(field, &dithered.value);
        if dithered.party == 1 {
            field.add_to_each(&mut opening.limbs, &format.scale().half);
        }
        Trunc { dithered, opening }
    }

    /// ⟦Y⟧ᵢ. Party 0 sends it to party 1.
    pub fn opening(&self) -> &Matrix {
        &self.opening
    }

    /// A share of X / 2^ℓ rounded, plus −1, 0 or 1. Party 1 passes party 0's opening; party 0 `None`.
    pub fn finish(self, format: &Format, theirs: Option<&Matrix>) -> Share {
        assert_eq!(theirs.is_some(), self.dithered.party == 1);
        let field = format.field();
        let mut share = self.dithered;
        if let Some(theirs) = theirs {
            let [_, remainder] = divide(format, self.opening.plus(field, theirs));
            share = share.map(|value| value.minus(field, &remainder));
        }
        field.scale(&mut share.value.limbs, &format.scale().down);
        share
    }
}

/// Writes each entry as 2^ℓ·high + low + 2^(ℓ−1), with low in ℓ signed bits.
fn divide(format: &Format, matrix: Matrix) -> [Matrix; 2] {
    let (field, bits) = (format.field(), format.fraction_bits());
    let mut high = matrix.clone();
    field.shift_down(&mut high.limbs, bits);
    let mut low = matrix.minus(field, &scaled_up(format, high.clone()));
    field.add_to_each(&mut low.limbs, &format.scale().minus_half);
    [high, low]
}

fn scaled_up(format: &Format, mut matrix: Matrix) -> Matrix {
    format.field().scale(&mut matrix.limbs, &format.scale().up);
    matrix
}
