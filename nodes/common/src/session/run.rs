//! The client's side of a session that both parties have joined: sharing, dealing and steps.

use std::collections::VecDeque;
use std::time::Duration;

use super::message::{Message, Subject};
use super::{Channel, ClientEvent, DEALT_AHEAD, Ending, Lane, MAX_IN_FLIGHT, STALL, Violation};
use crate::protocol::{Dealer, Mask, Sources};
use crate::{Peer, Program, Random, Secret, Setup};

/// A controller, numbered in the order that the client was given them.
#[derive(Clone)]
pub(super) struct Revision {
    pub number: u32,
    pub program: Program,
}

pub(super) struct Run {
    setup: Setup,
    dealer: Dealer,
    /// Each party's part of x₀, until it is sent.
    states: Option<[Secret; 2]>,
    upload: Option<Upload>,
    /// The revisions of the newest deal and of the newest command; 0 before the first.
    dealing: u32,
    answered: u32,
    /// For steps `next_step` and on, each with its revision.
    masks: VecDeque<(Mask, u32)>,
    pub next_step: u64,
    in_flight: VecDeque<Step>,
    replies: [VecDeque<Secret>; 2],
    deals: [Secret; 2],
    samples: [Secret; 2],
}

/// A revision on its way to the parties.
struct Upload {
    revision: Revision,
    rows_sent: usize,
    ready: [bool; 2],
}

struct Step {
    label: u64,
    revision: u32,
    sent: Duration,
}

type Channels<'a> = [&'a mut Channel; 2];

impl Run {
    pub fn new(setup: &Setup, program: &Program, random: &mut Random) -> Run {
        let (dealer, states) = Dealer::new(setup, program, Sources::new(random));
        let pair = |elements| [(); 2].map(|()| setup.format.field().zeros(elements));
        Run {
            dealer,
            states: Some(states),
            upload: None,
            dealing: 0,
            answered: 0,
            masks: VecDeque::new(),
            next_step: 0,
            in_flight: VecDeque::new(),
            replies: Default::default(),
            deals: pair(setup.lengths().deal),
            samples: pair(setup.lengths().sample),
            setup: setup.clone(),
        }
    }

    /// Whether both parties hold a controller.
    pub fn is_ready(&self) -> bool {
        self.dealing != 0
    }

    pub fn is_full(&self) -> bool {
        self.in_flight.len() >= MAX_IN_FLIGHT
    }

    pub fn expiry(&self) -> Option<Duration> {
        self.in_flight.front().map(|step| step.sent + STALL)
    }

    /// Spends the next mask on a measurement.
    pub fn measure(
        &mut self,
        now: Duration,
        mut channels: Channels,
        label: u64,
        encoded: &[i128],
    ) -> Result<(), Ending> {
        if self.masks.is_empty() {
            self.deal(&mut channels)?;
        }
        let (mask, revision) = self.masks.pop_front().expect("a step was just dealt");
        self.dealer.hide(mask, encoded, &mut self.samples);
        let header = Subject::Sample.header(self.next_step, revision);
        self.next_step += 1;
        self.in_flight.push_back(Step {
            label,
            revision,
            sent: now,
        });
        to_both(&mut channels, |index, channel| {
            let message = header.with(self.setup.format.field(), &self.samples[index]);
            channel.push(Lane::Steps, header.number, message)
        })
    }

    pub fn receive(&mut self, index: usize, message: &Message) -> Result<(), Violation> {
        match message.header.subject {
            Subject::Ready => {
                // One for a revision that has since been replaced is no fault.
                if let Some(upload) = &mut self.upload
                    && upload.revision.number == message.header.revision
                {
                    if upload.rows_sent < self.setup.dims.rows() {
                        return Err(Violation::OutOfTurn);
                    }
                    upload.ready[index] = true;
                }
            }
            Subject::Reply if self.replies[index].len() < self.in_flight.len() => {
                let step =
                    self.next_step - (self.in_flight.len() - self.replies[index].len()) as u64;
                let reply =
                    message.values(self.setup.format.field(), step, self.setup.lengths().reply);
                self.replies[index].push_back(reply?);
            }
            _ => return Err(Violation::OutOfTurn),
        }
        Ok(())
    }

    /// The oldest step's command, if both parties have answered it.
    pub fn reveal(&mut self, session: u64) -> Result<Option<ClientEvent>, Ending> {
        let [first, second] = &mut self.replies;
        let (Some(a), Some(b), Some(step)) =
            (first.front(), second.front(), self.in_flight.front())
        else {
            return Ok(None);
        };
        let mut values = vec![0.0; self.setup.dims.commands];
        self.dealer
            .reveal([a, b], &mut values)
            .map_err(Ending::Tampering)?;
        let Step {
            label, revision, ..
        } = *step;
        first.pop_front();
        second.pop_front();
        self.in_flight.pop_front();
        self.answered = revision;
        Ok(Some(ClientEvent::Command {
            session,
            label,
            revision,
            values,
        }))
    }

    /// Does one piece of the work that can wait. Returns whether there was any.
    pub fn work(&mut self, mut channels: Channels, latest: &Revision) -> Result<bool, Ending> {
        let field = self.setup.format.field();
        if let Some(states) = self.states.take() {
            to_both(&mut channels, |index, channel| {
                channel.push(
                    Lane::Bulk,
                    0,
                    Subject::State.header(0, 0).with(field, &states[index]),
                )
            })?;
        }
        // A party has room for one revision besides the one in use, so the one that was dealt for
        // must have been put to use before another is sent.
        let newest = self
            .upload
            .as_ref()
            .map_or(self.dealing, |upload| upload.revision.number);
        if newest != latest.number && self.answered == self.dealing {
            self.upload = Some(Upload {
                revision: latest.clone(),
                rows_sent: 0,
                ready: [false; 2],
            });
        }
        if let Some(upload) = self.upload.take_if(|upload| upload.ready == [true; 2]) {
            // Each deal names its revision, so both parties change at the same step.
            self.dealer.switch();
            self.dealing = upload.revision.number;
        }
        // While a step is in flight, its replies must find the client free.
        if self.is_ready() && self.masks.len() < DEALT_AHEAD && self.in_flight.is_empty() {
            return self.deal(&mut channels).map(|()| true);
        }
        let Some(upload) = self.upload.as_mut().filter(|upload| {
            upload.rows_sent < self.setup.dims.rows() && channels.iter().all(|c| c.wants_bulk())
        }) else {
            return Ok(false);
        };
        let shares = self
            .dealer
            .stage_row(&upload.revision.program, upload.rows_sent);
        let header = Subject::Row.header(upload.rows_sent as u64, upload.revision.number);
        upload.rows_sent += 1;
        to_both(&mut channels, |index, channel| {
            channel.push(Lane::Bulk, 0, header.with(field, &shares[index]))
        })?;
        Ok(true)
    }

    fn deal(&mut self, channels: &mut Channels) -> Result<(), Ending> {
        let header = Subject::Deal.header(self.next_step + self.masks.len() as u64, self.dealing);
        self.masks
            .push_back((self.dealer.deal(&mut self.deals), self.dealing));
        to_both(channels, |index, channel| {
            channel.push_unhurried(header.with(self.setup.format.field(), &self.deals[index]))
        })
    }
}

fn to_both(
    channels: &mut Channels,
    send: impl Fn(usize, &mut Channel) -> Result<(), Violation>,
) -> Result<(), Ending> {
    channels
        .iter_mut()
        .enumerate()
        .try_for_each(|(index, channel)| {
            send(index, channel).map_err(|cause| cause.between(Peer::Client, Peer::PARTIES[index]))
        })
}
