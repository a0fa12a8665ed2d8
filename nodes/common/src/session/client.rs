//! The client: starts sessions, and starts another when one ends.

use std::collections::VecDeque;
use std::time::Duration;

use super::control::{self, ABORT, DATA, OFFER, TICKET};
use super::message::{Message, Reader};
use super::run::{Revision, Run};
use super::{Action, Channel, Ending, Lane, Machine, Violation};
use crate::loopback::encode_measurement;
use crate::{Frame, Peer, Program, Protocol, Random, Secret, Setup, StepError, WIRE_VERSION};

/// Between offers to a party, and between a failed session and the next.
const RETRY: Duration = Duration::from_millis(100);

/// The trusted end, in the lab.
pub struct Client {
    setup: Setup,
    latest: Revision,
    random: Random,
    /// `None` while halted.
    session: Option<Session>,
    events: VecDeque<ClientEvent>,
    encoded: Secret<i128>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ClientEvent {
    /// Both parties hold the controller and have reached each other: measurements are taken.
    Started { session: u64 },
    /// The answer to the measurement with this label. Answers come in order.
    Command {
        session: u64,
        label: u64,
        revision: u32,
        values: Vec<f64>,
    },
    /// Unanswered measurements stay so. Another session follows, unless the client is halted.
    Ended(Ending),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientState {
    /// This party has not answered yet.
    Calling(Peer),
    /// The controller is on its way, or the parties have not reached each other.
    Sharing,
    Running,
    /// After tampering or [`Client::halt`], until [`Client::restart`].
    Halted,
}

/// Why a measurement or a controller was not taken. Nothing has changed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error("no session is running")]
    NotRunning,
    #[error("too many steps are waiting for the parties")]
    Busy,
    #[error(transparent)]
    Measurement(StepError),
    #[error("the sizes and the number format cannot change while the client runs")]
    OtherShape,
}

struct Session {
    id: u64,
    links: [Link; 2],
    run: Option<Run>,
    started: bool,
}

enum Link {
    Offering { ticket: u64, due: Duration },
    Joined(Box<Channel>),
}

impl Client {
    pub fn new(program: Program, protocol: Protocol, tamper_check: bool, random: Random) -> Client {
        let mut client = Client {
            setup: Setup::of(&program, protocol, tamper_check),
            encoded: Secret::zeros(program.dims().measurements),
            latest: Revision { number: 1, program },
            random,
            session: None,
            events: VecDeque::new(),
        };
        client.begin(Duration::ZERO);
        client
    }

    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    pub fn state(&self) -> ClientState {
        let Some(session) = &self.session else {
            return ClientState::Halted;
        };
        match session
            .links
            .iter()
            .position(|link| link.channel().is_none())
        {
            Some(index) => ClientState::Calling(Peer::PARTIES[index]),
            None if session.started => ClientState::Running,
            None => ClientState::Sharing,
        }
    }

    /// The measurements that the current session has taken.
    pub fn steps(&self) -> u64 {
        let run = self
            .session
            .as_ref()
            .and_then(|session| session.run.as_ref());
        run.map_or(0, |run| run.next_step)
    }

    /// Starts a step. Its [`ClientEvent::Command`] will carry `label`.
    pub fn measure(&mut self, now: Duration, label: u64, values: &[f64]) -> Result<(), Refusal> {
        encode_measurement(&self.setup, values, &mut self.encoded).map_err(Refusal::Measurement)?;
        let session = self.session.as_mut().filter(|session| session.started);
        let (run, channels) = session
            .and_then(Session::parts)
            .ok_or(Refusal::NotRunning)?;
        if run.is_full() {
            return Err(Refusal::Busy);
        }
        run.measure(now, channels, label, &self.encoded)
            .map_err(|ending| {
                self.fail(now, ending);
                Refusal::NotRunning
            })
    }

    /// Shares new gains. Both parties change over at one step, keeping the state, and commands from
    /// then on carry the revision that is returned. The first controller is revision 1.
    pub fn retune(&mut self, program: Program) -> Result<u32, Refusal> {
        if (program.dims(), program.format()) != (self.setup.dims, &self.setup.format) {
            return Err(Refusal::OtherShape);
        }
        let number = self.latest.number.wrapping_add(1).max(1);
        self.latest = Revision { number, program };
        Ok(number)
    }

    /// Starts again from x₀ in a new session, even if halted.
    pub fn restart(&mut self, now: Duration) {
        self.halt();
        self.begin(now);
    }

    /// Ends the session, and starts no other.
    pub fn halt(&mut self) {
        if self.session.take().is_some_and(|session| session.started) {
            self.events.push_back(ClientEvent::Ended(Ending::Requested));
        }
    }

    fn begin(&mut self, due: Duration) {
        self.session = Some(Session {
            id: self.random.word(),
            links: [(); 2].map(|()| Link::Offering { ticket: 0, due }),
            run: None,
            started: false,
        });
    }

    fn fail(&mut self, now: Duration, ending: Ending) {
        self.events.push_back(ClientEvent::Ended(ending));
        self.session = None;
        // A cheat can learn something from each session that it spoils, so it gets no other.
        if !matches!(ending, Ending::Tampering(_)) {
            self.begin(now + RETRY);
        }
    }

    fn next(&mut self, now: Duration) -> Result<Option<Action<ClientEvent>>, Ending> {
        let Some(session) = &mut self.session else {
            return Ok(None);
        };
        if session.run.is_none() && session.links.iter().all(|link| link.channel().is_some()) {
            session.run = Some(Run::new(
                &self.setup,
                &self.latest.program,
                &mut self.random,
            ));
        }
        if let Some(run) = &mut session.run
            && let Some(command) = run.reveal(session.id)?
        {
            return Ok(Some(Action::Report(command)));
        }
        session.check_time(now)?;
        loop {
            for lane in [Lane::Steps, Lane::Bulk] {
                if let Some(send) = session.poll_channels(|c| c.poll_segment(now, lane)) {
                    return Ok(Some(send));
                }
            }
            let work = |(run, channels): (&mut Run, _)| run.work(channels, &self.latest);
            if !session.parts().map_or(Ok(false), work)? {
                break;
            }
        }
        if !session.started && session.run.as_ref().is_some_and(Run::is_ready) {
            session.started = true;
            return Ok(Some(Action::Report(ClientEvent::Started {
                session: session.id,
            })));
        }
        let offer = session.poll_offer(now, &self.setup);
        Ok(offer.or_else(|| session.poll_channels(|channel| channel.poll_receipt(now))))
    }
}

impl Machine for Client {
    type Event = ClientEvent;

    fn handle(&mut self, now: Duration, from: Peer, frame: &Frame) {
        let (Some(session), Some(index)) = (&mut self.session, from.index()) else {
            return;
        };
        if frame.version != WIRE_VERSION || frame.session != session.id {
            return;
        }
        let ending = match frame.kind {
            ABORT => Some(Ending::from_bytes(from, &frame.payload)),
            _ => (session.receive(now, index, frame, &self.setup))
                .unwrap_or_else(|violation| Some(violation.between(Peer::Client, from))),
        };
        if let Some(ending) = ending {
            self.fail(now, ending);
        }
    }

    fn poll(&mut self, now: Duration) -> Option<Action<ClientEvent>> {
        if self.events.is_empty() {
            match self.next(now) {
                Ok(action) => return action,
                Err(ending) => self.fail(now, ending),
            }
        }
        self.events.pop_front().map(Action::Report)
    }

    fn deadline(&self) -> Option<Duration> {
        let session = self.session.as_ref()?;
        let links = session.links.iter().map(|link| match link {
            Link::Offering { due, .. } => *due,
            Link::Joined(channel) => channel.deadline().min(channel.expiry()),
        });
        links
            .chain(session.run.as_ref().and_then(Run::expiry))
            .min()
    }
}

impl Session {
    fn parts(&mut self) -> Option<(&mut Run, [&mut Channel; 2])> {
        match (&mut self.run, &mut self.links) {
            (Some(run), [Link::Joined(first), Link::Joined(second)]) => {
                Some((run, [first, second]))
            }
            _ => None,
        }
    }

    fn receive(
        &mut self,
        now: Duration,
        index: usize,
        frame: &Frame,
        setup: &Setup,
    ) -> Result<Option<Ending>, Violation> {
        let link = &mut self.links[index];
        match (frame.kind, &mut *link) {
            (TICKET, Link::Offering { ticket, due }) => match Reader(&frame.payload).u64()? {
                given if given == *ticket => {}
                given if *ticket == 0 => (*ticket, *due) = (given, now),
                // It may have joined and then been restarted, and must not join this session twice.
                _ => return Ok(Some(Ending::Forgotten(Peer::PARTIES[index]))),
            },
            (TICKET, Link::Joined(_)) => {}
            (DATA, Link::Offering { .. }) => {
                let limit = Message::size(setup, setup.lengths().reply);
                *link = Link::Joined(Box::new(Channel::new(now, self.id, limit)));
                return self.receive(now, index, frame, setup);
            }
            (DATA, Link::Joined(channel)) => {
                for bytes in channel.receive(now, frame)? {
                    let run = self.run.as_mut().ok_or(Violation::OutOfTurn)?;
                    run.receive(index, &Message::parse(bytes)?)?;
                }
            }
            _ => return Err(Violation::Malformed),
        }
        Ok(None)
    }

    fn check_time(&self, now: Duration) -> Result<(), Ending> {
        for (link, speaker) in self.links.iter().zip(Peer::PARTIES) {
            if link
                .channel()
                .is_some_and(|channel| channel.expiry() <= now)
            {
                return Err(Ending::Silence {
                    listener: Peer::Client,
                    speaker,
                });
            }
        }
        match self.run.as_ref().and_then(Run::expiry) {
            Some(expiry) if expiry <= now => Err(Ending::Stalled),
            _ => Ok(()),
        }
    }

    fn poll_channels(
        &mut self,
        mut poll: impl FnMut(&mut Channel) -> Option<Frame>,
    ) -> Option<Action<ClientEvent>> {
        self.links
            .iter_mut()
            .zip(Peer::PARTIES)
            .find_map(|(link, party)| match link {
                Link::Joined(channel) => Some(Action::Send(party, poll(channel)?)),
                Link::Offering { .. } => None,
            })
    }

    fn poll_offer(&mut self, now: Duration, setup: &Setup) -> Option<Action<ClientEvent>> {
        self.links
            .iter_mut()
            .enumerate()
            .find_map(|(index, link)| match link {
                Link::Offering { ticket, due } if *due <= now => {
                    *due = now + RETRY;
                    let frame =
                        Frame::new(OFFER, self.id, 0, control::offer(*ticket, index, setup));
                    Some(Action::Send(Peer::PARTIES[index], frame))
                }
                _ => None,
            })
    }
}

impl Link {
    fn channel(&self) -> Option<&Channel> {
        match self {
            Link::Joined(channel) => Some(channel),
            Link::Offering { .. } => None,
        }
    }
}
