//! State spaces that suit fixed-point arithmetic: from transfer functions, and from badly scaled matrices.

mod scale;
mod transfer;

pub(crate) use scale::balanced;
pub(crate) use transfer::{Ratio, TransferError, from_polynomials, from_roots, polynomials};
