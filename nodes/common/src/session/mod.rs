//! The client, the parties and the owner as state machines over an unreliable network.
//!
//! A session runs one controller from x₀, under a random id and fresh seeds. Within it each link
//! delivers messages once and in order ([`Channel`]). Whatever that cannot mend ends the session,
//! and the client starts another. No state is ever resumed, so no mask can be used twice.
//!
//! The default deployment is a [`Client`] and two [`Party`]s. The other adds an [`Owner`], and its
//! client is [thin](Client::thin). Each is a [`Machine`], which says how to drive it.

mod client;
mod control;
mod ending;
mod inbox;
mod message;
mod owner;
mod party;
mod supply;
#[cfg(test)]
mod tests;
mod transport;

use std::time::Duration;

use crate::{Frame, Peer, Role};
pub use client::{Client, ClientEvent, ClientState, Minimums, Offer, Refusal};
pub use control::MAX_WINDOW_BYTES;
pub use ending::{Cause, Ending, Violation};
pub use owner::{Owner, OwnerError, OwnerEvent, Progress, Tuning, Window};
pub use party::{Party, PartyEvent};
pub use transport::{Channel, Lane};

/// A session ends when a link has carried nothing for this long.
pub const SILENCE: Duration = Duration::from_secs(2);
/// A session ends when the parties, though heard, leave a step unanswered for this long.
pub const STALL: Duration = Duration::from_secs(10);
/// Steps that a client with the gains deals before their measurement is known.
pub const DEALT_AHEAD: usize = 3;
/// Steps that may wait for their command. Further measurements are refused.
pub const MAX_IN_FLIGHT: usize = 8;
/// The most bytes that an owner may attach to a revision.
pub const MAX_ANNOUNCEMENT: usize = 1 << 16;

/// One end of the links. It reads no clock: `now` is the time since any fixed moment.
///
/// After every call that gives it something, and at its deadline, poll it until it has no more.
/// A driver should use [`Machine::handle_from`] and [`Machine::poll_into`], which serve both
/// deployments. [`Machine::handle`] and [`Machine::poll`] cannot name the owner.
pub trait Machine {
    /// What it reports to the application.
    type Event;

    /// Takes a frame that has arrived. The link must have authenticated its sender.
    fn handle(&mut self, now: Duration, from: Peer, frame: &Frame);

    /// The most urgent thing to do. Work that can wait is done only after that has been taken.
    fn poll(&mut self, now: Duration) -> Option<Action<Self::Event>>;

    /// When it must next be polled, if nothing arrives before. Any call may move this either way.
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
        Some(self.poll(now)?.into_output(frame))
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
    /// Send this frame to this peer. It may be lost.
    Send(Peer, Frame),
    /// Tell the application.
    Report(Event),
}

impl<Event> Action<Event> {
    /// Copies the frame, so that the caller's buffer keeps its room.
    fn into_output(self, frame: &mut Frame) -> Output<Event> {
        match self {
            Action::Send(to, new) => {
                frame.fill(new.kind, new.session, new.step, &[&new.payload]);
                frame.version = new.version;
                Output::Send(to.into())
            }
            Action::Report(event) => Output::Report(event),
        }
    }
}

/// [`Machine::poll`] for a machine that has its own [`Machine::poll_into`]. Frames for the owner
/// are lost.
pub fn poll_for_peers<M: Machine>(machine: &mut M, now: Duration) -> Option<Action<M::Event>> {
    let mut frame = Frame::new(0, 0, 0, Vec::new());
    loop {
        match machine.poll_into(now, &mut frame)? {
            Output::Report(event) => return Some(Action::Report(event)),
            Output::Send(to) => {
                if let Some(peer) = to.peer() {
                    return Some(Action::Send(peer, frame));
                }
            }
        }
    }
}
