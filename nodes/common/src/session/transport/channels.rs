//! All of one node's channels in one session.

use std::time::Duration;

use super::SEGMENT;
use super::channel::{Channel, Lane};
use crate::session::message::{Header, Message};
use crate::session::{Cause, SILENCE, Violation};
use crate::{Frame, Role};

/// The bulk lane is given more once it has less than this to send, so that what matters most can
/// be chosen late.
const BULK_BACKLOG: usize = 4096;

/// How soon a message must leave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::session) enum Urgency {
    /// At once: a command waits for it.
    Step,
    /// With the next [`Urgency::Step`] at the latest, and before it.
    Held,
    /// When the link has room.
    Bulk,
}

pub(in crate::session) struct Channels {
    me: Role,
    session: u64,
    /// By role.
    channels: [Option<Box<Channel>>; 4],
    /// By role: whether its silence ends the session.
    watched: [bool; 4],
}

impl Channels {
    pub fn new(me: Role, session: u64) -> Channels {
        Channels {
            me,
            session,
            channels: Default::default(),
            watched: [false; 4],
        }
    }

    /// Opens the channel to a role, which may send messages of up to `limit` bytes.
    pub fn open(&mut self, now: Duration, role: Role, limit: usize) {
        let mut channel = Channel::new(now, self.session, limit);
        channel.steps.is_asked = true;
        self.channels[role as usize] = Some(Box::new(channel));
    }

    pub fn is_open(&self, role: Role) -> bool {
        self.channels[role as usize].is_some()
    }

    /// Says whether this role's silence ends the session. At first it does not.
    pub fn watch(&mut self, role: Role, watched: bool) {
        self.watched[role as usize] = watched;
    }

    /// When the last frame from this role arrived.
    pub fn heard(&self, role: Role) -> Duration {
        self.get(role).heard
    }

    pub fn send(
        &mut self,
        to: Role,
        urgency: Urgency,
        header: Header,
        body: &[u8],
    ) -> Result<(), Cause> {
        let (me, length) = (self.me, Message::size(body.len()));
        let channel = self.get_mut(to);
        let space = match urgency {
            Urgency::Step => channel.reserve(Lane::Steps, header.number, length),
            Urgency::Held => channel.reserve_held(length),
            Urgency::Bulk => channel.reserve(Lane::Bulk, header.number, length),
        };
        header.write(body, space.map_err(|violation| violation.between(me, to))?);
        Ok(())
    }

    /// Whether the bulk lane to this role has little left to send, or less than `backlog` bytes.
    pub fn has_room(&self, to: Role, backlog: usize) -> bool {
        self.get(to).bulk.stream.unsent() < backlog.max(BULK_BACKLOG)
    }

    /// Says how many bytes a second of the bulk lane to this role the loop uses up.
    pub fn note_demand(&mut self, to: Role, bytes_per_second: f64) {
        self.get_mut(to).bulk.congestion.demand = bytes_per_second;
    }

    /// Says whether something will soon wait for the bulk lane to this role.
    pub fn note_hurry(&mut self, to: Role, is_in_a_hurry: bool) {
        self.get_mut(to).bulk.congestion.is_in_a_hurry = is_in_a_hurry;
    }

    /// How long the bulk lane to this role may need to repair the losses among this many bytes.
    pub fn repair_time(&self, to: Role, bytes: usize) -> Duration {
        match bytes.div_ceil(SEGMENT) {
            0 => Duration::ZERO,
            segments => self.get(to).quality.repair_time(segments),
        }
    }

    /// Whether every bulk message to this role has been sent at least once.
    pub fn has_sent_bulk(&self, to: Role) -> bool {
        self.get(to).bulk.stream.unsent() == 0
    }

    /// The bytes of the bulk lane that this role may still lack.
    pub fn unconfirmed(&self, to: Role) -> usize {
        self.get(to).bulk.stream.unconfirmed()
    }

    /// Says whether an answer from this role is outstanding. If one takes too long, it is asked for.
    pub fn expect(&mut self, now: Duration, from: Role, is_outstanding: bool) {
        match is_outstanding {
            true => self.get_mut(from).await_answer(now),
            false => self.get_mut(from).stop_awaiting(),
        }
    }

    /// Takes a frame. [`Channels::next_message`] must then be called until it has no more.
    pub fn accept(&mut self, now: Duration, from: Role, frame: &Frame) -> Result<(), Violation> {
        self.get_mut(from).accept(now, frame)
    }

    pub fn next_message(&mut self, from: Role) -> Result<Option<Message<'_>>, Violation> {
        let bytes = self.get_mut(from).next_message()?;
        bytes.map(Message::parse).transpose()
    }

    /// Writes a frame that a command waits for, if one is due, and says whom it is for.
    pub fn poll_steps(&mut self, now: Duration, frame: &mut Frame) -> Option<Role> {
        // The links share an uplink, so one's spares must not hold up another's own shards.
        self.find(|channel| !channel.steps.is_at_spare() && channel.write_steps(now, frame))
            .or_else(|| self.find(|channel| channel.write_steps(now, frame)))
    }

    /// The same for any other frame.
    pub fn poll_rest(&mut self, now: Duration, frame: &mut Frame) -> Option<Role> {
        self.find(|channel| channel.write_bulk(now, frame))
            .or_else(|| self.find(|channel| channel.write_receipt(now, frame)))
    }

    /// Fails if a watched role has been silent for too long.
    pub fn check_silence(&self, now: Duration) -> Result<(), Cause> {
        let listener = self.me;
        match self.expiries().find(|(_, expiry)| *expiry <= now) {
            Some((speaker, _)) => Err(Cause::Silence { listener, speaker }),
            None => Ok(()),
        }
    }

    pub fn deadline(&self) -> Option<Duration> {
        let sending = self.channels.iter().flatten().map(|c| c.deadline());
        let expiries = self.expiries().map(|(_, expiry)| expiry);
        sending.chain(expiries).min()
    }

    fn expiries(&self) -> impl Iterator<Item = (Role, Duration)> {
        let is_watched = |role: &Role| self.watched[*role as usize];
        let watched = Role::ALL.into_iter().filter(is_watched);
        watched.map(|role| (role, self.heard(role) + SILENCE))
    }

    fn find(&mut self, mut write: impl FnMut(&mut Channel) -> bool) -> Option<Role> {
        let mut channels = self.channels.iter_mut();
        let index = channels.position(|channel| channel.as_deref_mut().is_some_and(&mut write))?;
        Some(Role::ALL[index])
    }

    fn get(&self, role: Role) -> &Channel {
        let channel = self.channels[role as usize].as_ref();
        channel.expect("a channel is opened before it is used")
    }

    fn get_mut(&mut self, role: Role) -> &mut Channel {
        let channel = self.channels[role as usize].as_mut();
        channel.expect("a channel is opened before it is used")
    }
}
