//! Reads a user's controller, proves that it cannot overflow, and chooses its number format.
//!
//! Whatever a controller comes from, it becomes the parameters of [`specs`]. [`Checked`] is what
//! has passed every check. No message of this crate contains a gain.

mod analysis;
mod checked;
mod closed_loop;
mod controller;
mod discretise;
mod files;
mod format;
mod measurements;
mod overflow;
mod rounded;
mod specs;

pub use analysis::accuracy::Accuracy;
pub use analysis::decay::Decay;
pub use checked::{Checked, SignalError};
pub use closed_loop::ClosedLoop;
pub use controller::Controller;
pub use discretise::Discretisation;
pub use files::{ControllerFile, Feedback, Options};
pub use format::Smallest;
pub use measurements::{Measurements, Row};
pub use overflow::Basis;
pub use specs::specs;

pub type Matrix = nalgebra::DMatrix<f64>;
