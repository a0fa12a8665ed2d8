//! Reads the files that users bring: controllers, and tables of measurements.
//!
//! [`ControllerFile::open`] turns a controller's file into the client's parameters, and
//! [`ControllerFile::understood`] says what it took the file to mean. Where a file could mean two
//! things it is refused, with a message that says how to go on. [`Measurements`] streams the rows
//! of a table.
//!
//! ```
//! use splitloop_import::{ControllerFile, Request};
//!
//! let design = b"C = tf([2 -1], [1 -0.25], 0.01);";
//! let specs = splitloop_controller::specs();
//! let file = ControllerFile::parse("lead.m", design, &Request::default(), specs)?;
//! assert_eq!(file.params.numbers("controller.D"), [2.0]);
//! println!("{}", file.parameter_file()?);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod files;
mod measurements;
mod realise;
mod understood;

pub use files::{ControllerFile, Feedback, Options, Request};
pub use measurements::{Measurements, Row};
pub use understood::{Kind, Time, Understood};

use splitloop_statespace::{ClosedLoop, Controller, Discretisation, Matrix};

type Complex = nalgebra::Complex<f64>;
