//! Numerical bounds on a controller. docs/controller-files.md has the proofs.

pub(crate) mod accuracy;
mod arithmetic;
mod blocks;
pub(crate) mod decay;
pub(crate) mod radius;
pub(crate) mod state;

pub(crate) use arithmetic::magnitude;
