//! Declared parameters and ROS parameter files, free of ROS.
//!
//! rcl's own parser refuses `[1, 0.5]`, and r2r skips node keys such as `/**/client`. The nodes and
//! the command line therefore both read parameter files with this crate.

mod file;
mod params;
mod spec;
pub mod text;
mod typed;
mod value;
pub mod yaml;

pub use file::{Entry, FileError, MAX_FILE_BYTES, ParamFile};
pub use params::{ParamError, Params, nearest};
pub use spec::{Kind, Spec};
pub use value::Value;
