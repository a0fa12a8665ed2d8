//! The topics that measurements come from and commands go to.

pub mod hardware;
mod joints;
pub mod standard;
