//! The client and the parties as state machines over an unreliable network.
//!
//! A session runs one controller from x₀, under a random id and fresh randomness. Within it each
//! link delivers messages once and in order ([`Channel`]). Whatever that cannot mend ends the
//! session, and the client starts another: no state is ever resumed, so no mask can be used twice.

mod channel;
mod client;
mod control;
mod ending;
mod lane;
mod message;
mod party;
mod run;
mod service;
#[cfg(test)]
mod tests;

use std::time::Duration;

use crate::{Frame, Peer, Role};
pub use channel::{Channel, Lane};
pub use client::{Client, ClientEvent, ClientState, Refusal};
pub use ending::Ending;
pub use lane::Violation;
pub use party::{Party, PartyEvent};

/// A session ends when a link has carried nothing for this long.
pub const SILENCE: Duration = Duration::from_secs(2);
/// A session ends when the parties, though heard, leave a step unanswered for this long.
pub const STALL: Duration = Duration::from_secs(10);
/// Steps that are dealt before their measurement is known.
pub const DEALT_AHEAD: usize = 3;
/// Steps that may wait for their command. Further measurements are refused.
pub const MAX_IN_FLIGHT: usize = 8;

/// One end of the links. It reads no clock: `now` is the time since any fixed moment.
///
/// After every call that gives it something, and at its deadline, poll it until it has no more.
pub trait Machine {
    type Event;

    fn handle(&mut self, now: Duration, from: Peer, frame: &Frame);

    /// The most urgent thing to do. Work that can wait is done only after that has been taken.
    fn poll(&mut self, now: Duration) -> Option<Action<Self::Event>>;

    fn deadline(&self) -> Option<Duration>;

    /// Like [`Machine::handle`], for a frame from any role. A machine that wraps another must
    /// forward this and [`Machine::poll_into`], or the inner one cannot talk to an owner.
    fn handle_from(&mut self, now: Duration, from: Role, frame: &Frame) {
        if let Some(peer) = from.peer() {
            self.handle(now, peer, frame);
        }
    }

    /// Like [`Machine::poll`], but it can address any role, and writes the frame to send into
    /// `frame`. Pass the same [`Frame::buffer`] every time, and a step allocates nothing.
    fn poll_into(&mut self, now: Duration, frame: &mut Frame) -> Option<Output<Self::Event>> {
        Some(match self.poll(now)? {
            Action::Send(to, new) => {
                *frame = new;
                Output::Send(to.into())
            }
            Action::Report(event) => Output::Report(event),
        })
    }
}

/// What [`Machine::poll_into`] asks of its surroundings.
#[derive(Debug)]
pub enum Output<Event> {
    /// Send the frame that was just written to this role.
    Send(Role),
    /// Tell the application.
    Report(Event),
}

/// What a [`Machine`] asks of its surroundings.
#[derive(Debug)]
pub enum Action<Event> {
    Send(Peer, Frame),
    Report(Event),
}
