//! The two ways in which the engine meets a plant. Each knows what the plant really got.

mod direct;
mod rig;

use std::time::Duration;

use splitloop_controller::Limits;
use splitloop_params::ParamError;

use crate::rules::Rules;
use crate::{Event, Settings};
pub use direct::{Direct, Pacing};
pub use rig::{Rig, Sample};

/// [`Direct`] or [`Rig`]. Only the engine calls its methods, and no other type can implement it.
pub trait Port {
    #[doc(hidden)]
    fn new(settings: &Settings) -> Self;

    /// Sizes the port for a controller, or says which setting does not fit it.
    #[doc(hidden)]
    fn fit(&mut self, limits: &Limits) -> Result<(), ParamError>;

    #[doc(hidden)]
    fn on_answer(&mut self, now: Duration, answer: Answer<'_>);

    /// No further answer of this session will come.
    #[doc(hidden)]
    fn on_session_ended(&mut self, now: Duration);

    /// Does whatever has come due.
    #[doc(hidden)]
    fn on_time(&mut self, now: Duration, rules: &mut Rules);

    #[doc(hidden)]
    fn deadline(&self) -> Option<Duration>;

    /// The [`Event::Command`] that is waiting to be reported.
    #[doc(hidden)]
    fn take_command(&mut self) -> Option<Event>;

    /// Its values.
    #[doc(hidden)]
    fn command(&self) -> &[f64];
}

/// The parties' answer to one step, after its checks.
pub struct Answer<'a> {
    pub session: u64,
    pub step: u64,
    /// `None` while the state is settling.
    pub command: Option<&'a [f64]>,
}
