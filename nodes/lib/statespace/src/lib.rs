//! Linear systems in state space, in floating point: what the importers and the proofs both need.
//!
//! A [`Controller`] is four matrices and an initial state. [`Discretisation`] takes one from
//! continuous to discrete time, and [`ClosedLoop`] joins one to a model of its plant. No message of
//! this crate contains a gain.

pub mod arithmetic;
pub mod blocks;
mod closed_loop;
mod controller;
mod discretise;
mod plant;
pub mod radius;

pub use closed_loop::ClosedLoop;
pub use controller::{Controller, MAX_STATES, join, row_after_row};
pub use discretise::{Discretisation, DiscretiseError, Pid};
pub use plant::Plant;

/// A dense matrix of doubles.
pub type Matrix = nalgebra::DMatrix<f64>;
