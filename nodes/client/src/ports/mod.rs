//! Where measurements come from and commands go.

mod rig;
mod standard;

use std::time::Duration;

use splitloop_link::driver::Handle;
use splitloop_ros::{Node, Status};

use crate::control::{Command, Control};
use crate::wiring::Wired;
pub use rig::Rig;
pub use standard::Standard;

pub trait Port: Sized + Send + 'static {
    /// Feeds the port its measurements.
    fn subscribe(node: &mut Node, wired: &Handle<Wired<Self>>) -> anyhow::Result<()>;

    fn command(&mut self, now: Duration, command: Command);

    /// No further command of this session will come.
    fn session_ended(&mut self);

    fn tick(&mut self, _now: Duration, _control: &mut Control) {}

    /// When `tick` is next needed.
    fn deadline(&self) -> Option<Duration> {
        None
    }

    fn status(&self) -> Option<Status> {
        None
    }
}
