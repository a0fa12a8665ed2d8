//! State spaces that suit fixed-point arithmetic: from transfer functions, and from badly scaled matrices.

mod polynomials;
mod scale;
mod transfer;

pub(crate) use polynomials::polynomials;
pub(crate) use scale::balanced;
pub(crate) use transfer::{Ratio, TransferError, from_polynomials, from_roots};
