//! The pendulum's controller without secrecy, on one server. It exists only to be compared with.

use std::time::Duration;

use anyhow::Result;
use splitloop_common::session::{Action, Client, ClientEvent, Machine, Party, PartyEvent};
use splitloop_common::{Frame, Peer, Random};

use crate::workload::{Plaintext, Workload};

/// The kind of the plaintext controller's frames. Sessions use the lowest ones.
const PLAINTEXT: u8 = 64;

/// The real client or, without one, the caller of the plaintext controller.
#[derive(Default)]
pub struct Caller {
    pub client: Option<Client>,
    plaintext: Option<Action<ClientEvent>>,
}

impl Caller {
    pub fn measure(&mut self, now: Duration, step: u64, measurement: &[f64]) -> Result<()> {
        match &mut self.client {
            Some(client) => client.measure(now, step, measurement)?,
            None => self.plaintext = Some(Action::Send(Peer::Party0, pack(step, measurement))),
        }
        Ok(())
    }
}

impl Machine for Caller {
    type Event = ClientEvent;

    fn handle(&mut self, now: Duration, from: Peer, frame: &Frame) {
        if let Some(client) = &mut self.client {
            client.handle(now, from, frame);
        } else if frame.kind == PLAINTEXT {
            let (label, values) = (frame.step, unpack(frame));
            let command = ClientEvent::Command {
                session: 0,
                label,
                revision: 0,
                values,
            };
            self.plaintext = Some(Action::Report(command));
        }
    }

    fn poll(&mut self, now: Duration) -> Option<Action<ClientEvent>> {
        self.plaintext
            .take()
            .or_else(|| self.client.as_mut()?.poll(now))
    }

    fn deadline(&self) -> Option<Duration> {
        self.client.as_ref()?.deadline()
    }
}

/// The real party, beside the plaintext controller.
pub struct Server {
    party: Party,
    plaintext: Plaintext,
    answer: Option<Frame>,
}

impl Server {
    pub fn new(index: usize) -> Server {
        Server {
            party: Party::new(index, Random::from_os()),
            plaintext: Workload::pendulum().plaintext(),
            answer: None,
        }
    }
}

impl Machine for Server {
    type Event = PartyEvent;

    fn handle(&mut self, now: Duration, from: Peer, frame: &Frame) {
        if frame.kind != PLAINTEXT {
            return self.party.handle(now, from, frame);
        }
        if frame.step == 0 {
            self.plaintext = Workload::pendulum().plaintext();
        }
        self.answer = Some(pack(frame.step, &self.plaintext.step(&unpack(frame))));
    }

    fn poll(&mut self, now: Duration) -> Option<Action<PartyEvent>> {
        let answer = self
            .answer
            .take()
            .map(|frame| Action::Send(Peer::Client, frame));
        answer.or_else(|| self.party.poll(now))
    }

    fn deadline(&self) -> Option<Duration> {
        self.party.deadline()
    }
}

fn pack(step: u64, values: &[f64]) -> Frame {
    Frame::new(
        PLAINTEXT,
        0,
        step,
        values
            .iter()
            .flat_map(|value| value.to_le_bytes())
            .collect(),
    )
}

fn unpack(frame: &Frame) -> Vec<f64> {
    frame
        .payload
        .as_chunks()
        .0
        .iter()
        .map(|&bytes| f64::from_le_bytes(bytes))
        .collect()
}
