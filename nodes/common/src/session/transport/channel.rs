//! One session's traffic on one link.

use std::time::Duration;

use super::quality::{Quality, STAMP};
use super::segments::{Receipt, Receiver, Sender, WINDOW};
use crate::session::Violation;
use crate::session::control::DATA;
use crate::session::message::Reader;
use crate::{Frame, MAX_PAYLOAD, Secret};

/// A receipt for each lane.
const RECEIPTS: usize = 2 * (8 + 2);
/// The receipts, the stamp, the flags and a segment's number.
pub(in crate::session) const HEADER: usize = RECEIPTS + STAMP + 1 + 8;

/// A flag: the segment is of [`Lane::Bulk`].
const BULK: u8 = 1;
/// A flag: the segment's receipt may wait for the next frame that goes the other way.
const NO_HURRY: u8 = 2;
/// A flag: the sender is waiting for an answer, and asks for whatever it has not acknowledged.
const ASKING: u8 = 4;

/// Up to this many bytes fit in one packet, and cost little to repeat.
const SMALL: usize = 1000;
/// A small segment that was sent less than this long ago is not sent again when asked for.
const JUST_SENT: Duration = Duration::from_millis(2);
/// A receipt that is needed waits this long for a segment to ride on.
const RECEIPT_DELAY: Duration = Duration::from_micros(2500);
/// A receipt is sent at once after this many new segments, to keep the window open.
const RECEIPT_EVERY: usize = 4;
const KEEP_ALIVE: Duration = Duration::from_millis(250);

/// Messages keep their order within a lane. A controller's share never holds up a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// What a command waits for. Small messages are repeated within milliseconds.
    Steps,
    /// Everything else. A segment is sent again when its receipt is overdue.
    Bulk,
}

/// Delivers messages between two nodes once and in order, quickly enough for a control loop.
///
/// DDS's reliable mode learns of a loss from a heartbeat and repairs it a round trip later, which is
/// too late for the step. A channel instead measures the link's loss, and sends as many copies of a
/// step's small frame as that calls for. On a short, clean link it sends one.
///
/// [`push`](Channel::push) messages, give it every frame that arrives, and send what
/// [`poll_segment`](Channel::poll_segment) and [`poll_receipt`](Channel::poll_receipt) return. Poll
/// again at the [`deadline`](Channel::deadline). After a [`Violation`], drop it.
pub struct Channel {
    session: u64,
    /// The largest message that the other end may send.
    limit: usize,
    senders: [Sender; 2],
    receivers: [Receiver; 2],
    quality: Quality,
    /// Whether both ends use [`Channel::await_answer`]. A step's frames then need no receipts of
    /// their own, since whoever misses one asks for it.
    pub(super) is_asking_end: bool,
    /// Since when an answer has been awaited, and when to ask for it.
    awaited: Option<(Duration, Duration)>,
    must_ask: bool,
    /// Whether all that is queued for the steps may wait for the next message.
    holding: bool,
    step: u64,
    unreported: usize,
    receipt_due: Duration,
    pub(super) heard: Duration,
}

impl Channel {
    /// A channel that refuses messages of more than `limit` bytes.
    pub fn new(now: Duration, session: u64, limit: usize) -> Channel {
        Channel {
            session,
            limit,
            senders: [Sender::new(), Sender::new()],
            receivers: Default::default(),
            quality: Quality::new(now),
            is_asking_end: false,
            awaited: None,
            must_ask: false,
            holding: false,
            step: 0,
            unreported: 0,
            receipt_due: now,
            heard: now,
        }
    }

    /// Queues a message, which must not be empty. `step` labels the frames from here on.
    pub fn push(&mut self, lane: Lane, step: u64, message: Secret<u8>) -> Result<(), Violation> {
        let space = self.reserve(lane, step, message.len())?;
        space.copy_from_slice(&message);
        Ok(())
    }

    /// Takes a frame of this session, and returns the messages that it completes.
    pub fn receive(&mut self, now: Duration, frame: &Frame) -> Result<Vec<Secret<u8>>, Violation> {
        self.accept(now, frame)?;
        let mut messages = Vec::new();
        while let Some(message) = self.next_message()? {
            messages.push(Secret::join(&[message]));
        }
        Ok(messages)
    }

    /// The next segment of a lane that is due, be it a repeat or new.
    pub fn poll_segment(&mut self, now: Duration, lane: Lane) -> Option<Frame> {
        let mut frame = Frame::new(DATA, 0, 0, Vec::new());
        self.write_segment(now, lane, &mut frame).then_some(frame)
    }

    /// A frame with receipts alone, if one is owed or the link has been idle.
    pub fn poll_receipt(&mut self, now: Duration) -> Option<Frame> {
        let mut frame = Frame::new(DATA, 0, 0, Vec::new());
        self.write_receipt(now, &mut frame).then_some(frame)
    }

    /// When a poll will next have something.
    pub fn deadline(&self) -> Duration {
        let segments = self.senders.iter().flat_map(|s| &s.unacknowledged);
        let asking = self.awaited.map(|(_, due)| due);
        let dues = segments.map(|segment| segment.due).chain(asking);
        dues.fold(self.receipt_due, Duration::min)
    }

    /// Queues a message of this length, and returns it to be written.
    pub(super) fn reserve(
        &mut self,
        lane: Lane,
        step: u64,
        length: usize,
    ) -> Result<&mut [u8], Violation> {
        if lane == Lane::Steps {
            self.holding = false;
            self.step = step;
        }
        self.senders[lane as usize].push(length)
    }

    /// The same for a message for the steps that, if small, waits to share a frame with the next.
    pub(super) fn reserve_held(&mut self, length: usize) -> Result<&mut [u8], Violation> {
        let sender = &mut self.senders[Lane::Steps as usize];
        let nothing_urgent = self.holding || sender.unsent() == 0;
        self.holding = nothing_urgent && sender.unsent() + length <= SMALL / 2;
        sender.push(length)
    }

    pub(super) fn bulk(&self) -> &Sender {
        &self.senders[Lane::Bulk as usize]
    }

    /// From now until [`Channel::stop_awaiting`], asks the other end to repeat itself from time to
    /// time. While it is already waiting, this changes nothing.
    pub(super) fn await_answer(&mut self, now: Duration) {
        let due = now + self.quality.patience(Duration::ZERO);
        self.awaited.get_or_insert((now, due));
    }

    pub(super) fn stop_awaiting(&mut self) {
        self.awaited = None;
    }

    /// Takes a frame. [`Channel::next_message`] must then be called until it has no more.
    pub(super) fn accept(&mut self, now: Duration, frame: &Frame) -> Result<(), Violation> {
        if frame.payload.len() > MAX_PAYLOAD {
            return Err(Violation::Oversized);
        }
        self.heard = now;
        let mut reader = Reader(&frame.payload);
        for sender in &mut self.senders {
            let (next, early) = (reader.u64()?, reader.u16()?);
            sender.acknowledge(Receipt { next, early });
        }
        self.quality.observe(now, &mut reader)?;
        let flags = reader.u8()?;
        if flags & ASKING != 0 {
            self.repeat_steps(now);
        }
        if reader.0.is_empty() {
            return Ok(());
        }
        let receiver = &mut self.receivers[usize::from(flags & BULK)];
        let in_order = receiver.accept(reader.u64()?, reader.0)?;
        self.unreported += usize::from(in_order);
        let delay = match (flags & NO_HURRY != 0, in_order) {
            _ if self.unreported >= RECEIPT_EVERY => Duration::ZERO,
            (true, _) => KEEP_ALIVE,
            (false, true) => RECEIPT_DELAY,
            (false, false) => Duration::ZERO,
        };
        self.receipt_due = self.receipt_due.min(now + delay);
        Ok(())
    }

    pub(super) fn next_message(&mut self) -> Result<Option<&[u8]>, Violation> {
        for receiver in &mut self.receivers {
            if receiver.advance(self.limit)? {
                return Ok(Some(receiver.message()));
            }
        }
        Ok(None)
    }

    /// Writes the next segment of a lane that is due. Returns whether there was one.
    pub(super) fn write_segment(&mut self, now: Duration, lane: Lane, frame: &mut Frame) -> bool {
        self.ask_if_overdue(now);
        let sender = &mut self.senders[lane as usize];
        let due = sender.unacknowledged.iter().position(|s| s.due <= now);
        let is_held = self.holding && lane == Lane::Steps;
        let Some(index) = due.or_else(|| match is_held {
            true => None,
            false => sender.cut(now, MAX_PAYLOAD - HEADER),
        }) else {
            return false;
        };

        // Receipts are needed soon only while more is to be sent than the window lets through.
        let is_last = is_held || sender.unsent() == 0;
        let has_room = sender.unacknowledged.len() <= WINDOW / 2;
        let no_hurry = self.is_asking_end && lane == Lane::Steps && is_last && has_room;
        let segment = &mut sender.unacknowledged[index];
        let (repeats, gap) = match lane == Lane::Steps && segment.length <= SMALL {
            true => self.quality.repeats(),
            false => (0, Duration::ZERO),
        };
        let wait = match segment.sends.checked_sub(repeats) {
            None => gap,
            Some(retries) if no_hurry => KEEP_ALIVE + self.quality.timeout(retries),
            Some(retries) => self.quality.timeout(retries),
        };
        segment.sends = segment.sends.saturating_add(1);
        segment.last_sent = now;
        segment.due = now + wait;

        let mut flags = if lane == Lane::Bulk { BULK } else { 0 };
        if no_hurry {
            flags |= NO_HURRY;
        }
        let header = self.header(now, flags);
        let sender = &self.senders[lane as usize];
        let segment = &sender.unacknowledged[index];
        let number = segment.number.to_le_bytes();
        let parts = [&header[..], &number, sender.bytes(segment)];
        frame.fill(DATA, self.session, self.step, &parts);
        true
    }

    /// Writes a frame without a segment, if one is due. Returns whether it did.
    pub(super) fn write_receipt(&mut self, now: Duration, frame: &mut Frame) -> bool {
        if now < self.receipt_due {
            return false;
        }
        let header = self.header(now, 0);
        frame.fill(DATA, self.session, self.step, &[&header]);
        true
    }

    fn ask_if_overdue(&mut self, now: Duration) {
        if let Some((since, due)) = &mut self.awaited
            && *due <= now
        {
            *due = now + self.quality.patience(now - *since);
            self.must_ask = true;
            // The question may have been lost as well as the answer.
            self.repeat_steps(now);
        }
    }

    /// Makes a frame due now, along with the steps' segments that have had time to arrive.
    fn repeat_steps(&mut self, now: Duration) {
        self.receipt_due = now;
        for segment in &mut self.senders[Lane::Steps as usize].unacknowledged {
            let grace = match segment.length <= SMALL {
                true => JUST_SENT,
                false => self.quality.timeout(0),
            };
            if segment.last_sent + grace <= now {
                segment.due = now;
            }
        }
    }

    /// What every frame starts with.
    fn header(&mut self, now: Duration, mut flags: u8) -> [u8; RECEIPTS + STAMP + 1] {
        self.unreported = 0;
        self.receipt_due = now + KEEP_ALIVE;
        if std::mem::take(&mut self.must_ask) {
            flags |= ASKING;
        }
        let mut header = [flags; RECEIPTS + STAMP + 1];
        for (out, receiver) in header.chunks_mut(RECEIPTS / 2).zip(&self.receivers) {
            let Receipt { next, early } = receiver.receipt();
            out[..8].copy_from_slice(&next.to_le_bytes());
            out[8..].copy_from_slice(&early.to_le_bytes());
        }
        header[RECEIPTS..][..STAMP].copy_from_slice(&self.quality.stamp(now));
        header
    }
}
