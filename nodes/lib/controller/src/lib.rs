//! Reads a user's controller, proves that it cannot overflow, and chooses its number format.
//!
//! Whatever a controller comes from, it becomes the parameters of [`specs`]. [`Checked`] is what
//! has passed every check. No message of this crate contains a gain.

mod analysis;
mod checked;
mod format;
mod overflow;
mod rounded;
mod specs;

pub use analysis::accuracy::Accuracy;
pub use analysis::decay::Decay;
pub use checked::{Checked, SignalError};
pub use format::Smallest;
pub use overflow::Basis;
pub use specs::specs;
#[cfg(feature = "import")]
pub use splitloop_import::{ControllerFile, Feedback, Measurements, Options, Row};
pub use splitloop_statespace::{ClosedLoop, Controller, Discretisation, Matrix};

use splitloop_statespace as controller;
