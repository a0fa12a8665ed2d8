//! Quanser's rotary pendulums, through the vendor's HIL library, which is loaded at run time.

mod board;
mod hil;
mod rest;
mod rig;
mod settings;

pub(crate) use rig::QuanserRig;
pub(crate) use settings::specs;
pub use settings::{Settings, Signs};
