//! A party: joins the session that the client offers, and leaves it when anything is amiss.

use std::collections::VecDeque;
use std::time::Duration;

use super::control::{self, ABORT, DATA, OFFER, TICKET};
use super::message::Reader;
use super::service::Service;
use super::{Action, Ending, Machine};
use crate::{Frame, Peer, Random, Setup, WIRE_VERSION};

/// An untrusted end, in a cloud. It starts out knowing nothing but its index.
pub struct Party {
    index: usize,
    random: Random,
    ticket: u64,
    service: Option<Service>,
    /// The last session that it left, and why.
    left: Option<(u64, Ending)>,
    actions: VecDeque<Action<PartyEvent>>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum PartyEvent {
    /// It joined a session, and has wiped any earlier one.
    Joined { session: u64, setup: Setup },
    /// It left the session, and has wiped its shares.
    Left(Ending),
}

impl Party {
    /// # Panics
    ///
    /// Unless `index` is 0 or 1.
    pub fn new(index: usize, mut random: Random) -> Party {
        assert!(index < 2);
        Party {
            index,
            ticket: random.word() | 1,
            random,
            service: None,
            left: None,
            actions: VecDeque::new(),
        }
    }

    /// The steps computed in the current session, if there is one.
    pub fn steps(&self) -> Option<u64> {
        self.service.as_ref().map(|service| service.step)
    }

    fn consider(&mut self, now: Duration, offer: &Frame) {
        let (session, mut reader) = (offer.session, Reader(&offer.payload));
        if reader.u64() != Ok(self.ticket) {
            return self.answer(TICKET, session, self.ticket.to_le_bytes().into());
        }
        // Odd, since 0 asks for a ticket.
        self.ticket = self.random.word() | 1;
        match control::parse_offer(reader, self.index) {
            Ok(setup) => {
                self.service = Some(Service::new(now, session, self.index, setup.clone()));
                self.actions
                    .push_back(Action::Report(PartyEvent::Joined { session, setup }));
            }
            Err(violation) => {
                self.leave(
                    session,
                    violation.between(Peer::PARTIES[self.index], Peer::Client),
                );
            }
        }
    }

    fn leave(&mut self, session: u64, ending: Ending) {
        (self.service, self.left) = (None, Some((session, ending)));
        self.answer(ABORT, session, ending.to_bytes());
        self.actions
            .push_back(Action::Report(PartyEvent::Left(ending)));
    }

    fn answer(&mut self, kind: u8, session: u64, payload: Vec<u8>) {
        let frame = Frame::new(kind, session, 0, payload);
        self.actions.push_back(Action::Send(Peer::Client, frame));
    }
}

impl Machine for Party {
    type Event = PartyEvent;

    fn handle(&mut self, now: Duration, from: Peer, frame: &Frame) {
        let me = Peer::PARTIES[self.index];
        if frame.version != WIRE_VERSION || from == me {
            return;
        }
        let service = self
            .service
            .as_mut()
            .filter(|service| service.session == frame.session);
        match (frame.kind, from, service) {
            (DATA, _, Some(service)) => {
                if let Err(violation) = service.receive(now, from, frame) {
                    self.leave(frame.session, violation.between(me, from));
                }
            }
            (OFFER, Peer::Client, None) => self.consider(now, frame),
            (DATA, Peer::Client, None) => {
                let left = self.left.filter(|(session, _)| *session == frame.session);
                let cause = left.map_or(Ending::Forgotten(me), |(_, ending)| ending);
                self.answer(ABORT, frame.session, cause.to_bytes());
            }
            // Repeats, and the other party's frames of a session that this one is not in.
            _ => {}
        }
    }

    fn poll(&mut self, now: Duration) -> Option<Action<PartyEvent>> {
        if self.actions.is_empty() {
            let service = self.service.as_mut()?;
            let session = service.session;
            match service.poll(now) {
                Ok(frame) => return frame.map(|(to, frame)| Action::Send(to, frame)),
                Err(ending) => self.leave(session, ending),
            }
        }
        self.actions.pop_front()
    }

    fn deadline(&self) -> Option<Duration> {
        self.service.as_ref().map(Service::deadline)
    }
}
