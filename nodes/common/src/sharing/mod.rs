//! Section 2 of the paper for matrices of any size: Share, Reconst, the local operations,
//! and Protocols 1 and 2.
//!
//! # Panics
//!
//! Operations panic on sizes that do not fit together: a fault of the code, not of input.

mod matrix;
mod mult;
mod share;
mod trunc;

pub use matrix::Matrix;
pub use mult::{Mult, Triple};
pub use share::Share;
pub use trunc::{Trunc, TruncMask};
