//! A party's side of one session: takes the controller's share, and computes step after step.

use std::collections::VecDeque;
use std::time::Duration;

use super::message::{Header, Message, Subject};
use super::{Channel, DEALT_AHEAD, Ending, Lane, MAX_IN_FLIGHT, Violation};
use crate::protocol::{Evaluator, Turn};
use crate::{Frame, Peer, Setup};

/// The client deals no further ahead than this, and the other party cannot get as far ahead.
const MAX_WAITING: usize = DEALT_AHEAD + MAX_IN_FLIGHT;

pub(super) struct Service {
    pub session: u64,
    pub step: u64,
    index: usize,
    setup: Setup,
    client: Channel,
    partner: Channel,
    greeting_sent: bool,
    greeted: bool,
    /// Made from the share of x₀.
    evaluator: Option<Box<dyn Evaluator>>,
    /// The revision in use; 0 before the first.
    revision: u32,
    staging: Option<Staging>,
    deals: VecDeque<Message>,
    samples: VecDeque<Message>,
    openings: VecDeque<Message>,
}

/// The next revision, as its rows come in.
struct Staging {
    revision: u32,
    rows: usize,
    announced: bool,
}

impl Service {
    pub fn new(now: Duration, session: u64, index: usize, setup: Setup) -> Service {
        let lengths = setup.lengths();
        let channel = |elements| Channel::new(now, session, Message::size(&setup, elements));
        Service {
            session,
            step: 0,
            index,
            client: channel(lengths.deal.max(lengths.row)),
            partner: channel(lengths.opening),
            greeting_sent: false,
            greeted: false,
            evaluator: None,
            revision: 0,
            staging: None,
            deals: VecDeque::new(),
            samples: VecDeque::new(),
            openings: VecDeque::new(),
            setup,
        }
    }

    pub fn receive(&mut self, now: Duration, from: Peer, frame: &Frame) -> Result<(), Violation> {
        for bytes in self.channel(from).receive(now, frame)? {
            let message = Message::parse(bytes)?;
            match (from == Peer::Client, message.header.subject) {
                (true, Subject::State) if self.evaluator.is_none() => {
                    let state =
                        message.values(self.setup.format.field(), 0, self.setup.dims.states)?;
                    self.evaluator = Some(self.setup.evaluator(self.index, &state));
                }
                (true, Subject::Row) => self.stage(&message)?,
                (true, Subject::Deal) => enqueue(&mut self.deals, message)?,
                (true, Subject::Sample) => enqueue(&mut self.samples, message)?,
                (false, Subject::Opening) => enqueue(&mut self.openings, message)?,
                (false, Subject::Greeting) => self.greeted = true,
                _ => return Err(Violation::OutOfTurn),
            }
        }
        Ok(())
    }

    /// The next frame to send. A reply goes out before the state's rows are computed.
    pub fn poll(&mut self, now: Duration) -> Result<Option<(Peer, Frame)>, Ending> {
        let listener = Peer::PARTIES[self.index];
        if let Some((speaker, _)) = self.expiries().find(|(_, expiry)| *expiry <= now) {
            return Err(Ending::Silence { listener, speaker });
        }
        loop {
            for lane in [Lane::Steps, Lane::Bulk] {
                if let Some(send) = self.poll_channels(|channel| channel.poll_segment(now, lane)) {
                    return Ok(Some(send));
                }
            }
            let speaker = match self.evaluator.as_ref().map(|evaluator| evaluator.turn()) {
                Some(Turn::TakeOpening(_) | Turn::GiveOpening) => self.other(),
                _ => Peer::Client,
            };
            if !self
                .work()
                .map_err(|violation| violation.between(listener, speaker))?
            {
                return Ok(self.poll_channels(|channel| channel.poll_receipt(now)));
            }
        }
    }

    pub fn deadline(&self) -> Duration {
        let sending = self.client.deadline().min(self.partner.deadline());
        self.expiries()
            .map(|(_, expiry)| expiry)
            .fold(sending, Duration::min)
    }

    fn stage(&mut self, message: &Message) -> Result<(), Violation> {
        let Header {
            number, revision, ..
        } = message.header;
        if number == 0 {
            self.staging = Some(Staging {
                revision,
                rows: 0,
                announced: false,
            });
        }
        let rows = self.setup.dims.rows();
        let staging = self
            .staging
            .as_mut()
            .filter(|s| s.revision == revision && s.rows < rows);
        let (staging, evaluator) = staging
            .zip(self.evaluator.as_mut())
            .ok_or(Violation::OutOfTurn)?;
        let (field, length) = (self.setup.format.field(), self.setup.lengths().row);
        evaluator.stage_row(
            staging.rows,
            &message.values(field, staging.rows as u64, length)?,
        );
        staging.rows += 1;
        Ok(())
    }

    /// Does one piece of work. Returns whether there was any.
    fn work(&mut self) -> Result<bool, Violation> {
        let field = self.setup.format.field();
        if !self.greeting_sent {
            self.greeting_sent = true;
            self.partner.push(
                Lane::Bulk,
                0,
                Subject::Greeting.header(0, 0).with(field, &[]),
            )?;
            return Ok(true);
        }
        if let Some(staging) = &mut self.staging
            && self.greeted
            && staging.rows == self.setup.dims.rows()
            && !staging.announced
        {
            staging.announced = true;
            let ready = Subject::Ready.header(0, staging.revision);
            self.client.push(Lane::Bulk, 0, ready.with(field, &[]))?;
            return Ok(true);
        }
        self.take_turn()
    }

    fn take_turn(&mut self) -> Result<bool, Violation> {
        let (field, lengths) = (self.setup.format.field(), self.setup.lengths());
        let Some(evaluator) = &mut self.evaluator else {
            return Ok(false);
        };
        let turn = evaluator.turn();
        let mut give = |subject: Subject, channel: &mut Channel| {
            let message = subject
                .header(self.step, self.revision)
                .with(field, evaluator.give());
            channel.push(Lane::Steps, self.step, message).map(|()| None)
        };
        let wanted = match turn {
            Turn::GiveReply => give(Subject::Reply, &mut self.client)?,
            Turn::GiveOpening => give(Subject::Opening, &mut self.partner)?,
            Turn::TakeDeal => Some((&mut self.deals, lengths.deal)),
            Turn::TakeSample => Some((&mut self.samples, lengths.sample)),
            Turn::TakeOpening(length) => Some((&mut self.openings, length)),
        };
        if let Some((queue, length)) = wanted {
            let Some(message) = queue.pop_front() else {
                return Ok(false);
            };
            let revision = message.header.revision;
            let is_next = |s: &mut Staging| s.announced && s.revision == revision;
            if turn == Turn::TakeDeal && self.staging.take_if(is_next).is_some() {
                evaluator.switch();
                self.revision = revision;
            }
            if revision != self.revision || revision == 0 {
                return Err(Violation::OutOfTurn);
            }
            evaluator.take(&message.values(field, self.step, length)?);
        }
        self.step += u64::from(evaluator.turn() == Turn::TakeDeal);
        Ok(true)
    }

    /// The other party may take any time to join; the client notices if it is gone.
    fn expiries(&self) -> impl Iterator<Item = (Peer, Duration)> {
        let partner = self.greeted.then(|| (self.other(), self.partner.expiry()));
        [(Peer::Client, self.client.expiry())]
            .into_iter()
            .chain(partner)
    }

    fn poll_channels(
        &mut self,
        mut poll: impl FnMut(&mut Channel) -> Option<Frame>,
    ) -> Option<(Peer, Frame)> {
        [Peer::Client, self.other()]
            .into_iter()
            .find_map(|to| Some((to, poll(self.channel(to))?)))
    }

    fn channel(&mut self, peer: Peer) -> &mut Channel {
        match peer {
            Peer::Client => &mut self.client,
            _ => &mut self.partner,
        }
    }

    fn other(&self) -> Peer {
        Peer::PARTIES[1 - self.index]
    }
}

fn enqueue(queue: &mut VecDeque<Message>, message: Message) -> Result<(), Violation> {
    if queue.len() >= MAX_WAITING {
        return Err(Violation::Flood);
    }
    queue.push_back(message);
    Ok(())
}
