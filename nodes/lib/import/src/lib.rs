//! Reads the files that users bring: controllers, and tables of measurements.
//!
//! [`ControllerFile::read`] turns a controller's file into the client's parameters, and
//! [`Measurements`] streams the rows of a table.

mod files;
mod measurements;

pub use files::{ControllerFile, Feedback, Options};
pub use measurements::{Measurements, Row};

use splitloop_statespace::{ClosedLoop, Controller, Discretisation, Matrix};
