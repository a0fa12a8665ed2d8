//! Numerical bounds on a controller. docs/controller-files.md has the proofs.

pub(crate) mod accuracy;
pub(crate) mod decay;
pub(crate) mod state;

pub(crate) use arithmetic::magnitude;
pub(crate) use splitloop_statespace::radius;
use splitloop_statespace::{arithmetic, blocks};
