//! Quanser's rotary pendulums, through the vendor's HIL library, which is loaded at run time.

mod board;
mod calibration;
mod hil;
mod rest;
mod rig;
mod settings;

pub use calibration::{Operator, calibrate};
pub(crate) use rig::QuanserRig;
pub(crate) use settings::specs;
pub use settings::{Settings, Signs};
