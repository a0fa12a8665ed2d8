//! One session's traffic on one link.

use std::time::Duration;

use super::bulk::{BulkReceiver, BulkSender, GAPS};
use super::code::Shape;
use super::quality::{KEEP_ALIVE, Quality, STAMP};
use super::steps::{Receipt, StepReceiver, StepSender};
use super::{FRAME_PAYLOAD, NUMBER, SEGMENT};
use crate::session::Violation;
use crate::session::control::DATA;
use crate::session::message::Reader;
use crate::{Frame, Secret};

/// The steps' receipt, and the first bulk segment that is missing.
const RECEIPTS: usize = NUMBER + 2 + NUMBER;
/// What every frame starts with: the receipts, the stamp and the flags.
pub(super) const PREAMBLE: usize = RECEIPTS + STAMP + 1;

/// A flag: the frame holds a segment of [`Lane::Bulk`].
const BULK: u8 = 1;
/// A flag: the receipt may wait longer for a frame that goes the other way.
const NO_HURRY: u8 = 2;
/// A flag: the sender is waiting for an answer, and asks for whatever it has not acknowledged.
const ASKING: u8 = 4;
/// A flag: the frame holds one shard of a block of [`Lane::Steps`].
const SHARD: u8 = 8;
/// A flag: the frame holds a bit for each bulk segment from the first that is missing.
const RECEIPT: u8 = 16;
/// A flag: the receipt is needed at once, to keep the window open.
const PROMPT: u8 = 32;

/// Messages for the steps may wait for the next while they are at most this long in all.
const MOST_HELD: usize = 500;
/// A receipt that is needed waits this long for a frame to ride on.
const RECEIPT_DELAY: Duration = Duration::from_micros(2500);
/// A receipt is sent at once after this many new blocks, to keep the window open.
const RECEIPT_EVERY: usize = 4;

/// Messages keep their order within a lane. A controller's share never holds up a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// What a command waits for. It leaves at once, with enough to spare to make up for losses.
    Steps,
    /// Everything else. It is paced, and a segment is sent again when its receipt is overdue.
    Bulk,
}

/// Delivers messages between two nodes once and in order, quickly enough for a control loop.
///
/// DDS's reliable mode learns of a loss from a heartbeat and repairs it a round trip later, which is
/// too late for the step. A channel instead measures the link's loss, and sends as many copies or
/// spare shards of a step's message as that calls for. On a short, clean link it sends none. Each of
/// its frames fits one packet of 1200 bytes.
///
/// [`push`](Channel::push) messages, give it every frame that arrives, and send what
/// [`poll_segment`](Channel::poll_segment) and [`poll_receipt`](Channel::poll_receipt) return. Poll
/// again at the [`deadline`](Channel::deadline). After a [`Violation`], drop it.
pub struct Channel {
    session: u64,
    /// The largest message that the other end may send.
    limit: usize,
    pub(super) steps: StepSender,
    pub(super) bulk: BulkSender,
    their_steps: StepReceiver,
    their_bulk: BulkReceiver,
    pub(super) quality: Quality,
    /// Since when an answer has been awaited, and when to ask for it.
    awaited: Option<(Duration, Duration)>,
    must_ask: bool,
    step: u64,
    /// The new blocks since the last receipt.
    unreported: usize,
    /// Whether the bulk lane has gaps to report, for which only a frame of its own has room.
    owes_gaps: bool,
    receipt_due: Duration,
    pub(super) heard: Duration,
}

impl Channel {
    /// A channel that refuses messages of more than `limit` bytes.
    pub fn new(now: Duration, session: u64, limit: usize) -> Channel {
        Channel {
            session,
            limit,
            steps: StepSender::new(),
            bulk: BulkSender::new(now),
            their_steps: StepReceiver::default(),
            their_bulk: BulkReceiver::default(),
            quality: Quality::new(now),
            awaited: None,
            must_ask: false,
            step: 0,
            unreported: 0,
            owes_gaps: false,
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

    /// The next frame of a lane that is due, be it a repeat or new.
    pub fn poll_segment(&mut self, now: Duration, lane: Lane) -> Option<Frame> {
        let mut frame = Frame::new(DATA, 0, 0, Vec::new());
        let is_written = match lane {
            Lane::Steps => self.write_steps(now, &mut frame),
            Lane::Bulk => self.write_bulk(now, &mut frame),
        };
        is_written.then_some(frame)
    }

    /// A frame with receipts alone, if one is owed or the link has been idle.
    pub fn poll_receipt(&mut self, now: Duration) -> Option<Frame> {
        let mut frame = Frame::new(DATA, 0, 0, Vec::new());
        self.write_receipt(now, &mut frame).then_some(frame)
    }

    /// When a poll will next have something.
    pub fn deadline(&self) -> Duration {
        let asking = self.awaited.map(|(_, due)| due);
        let bulk = self.bulk.deadline(&self.quality);
        let dues = [self.steps.deadline(), bulk, asking].into_iter().flatten();
        dues.fold(self.receipt_due, Duration::min)
    }

    /// Queues a message of this length, and returns it to be written.
    pub(super) fn reserve(
        &mut self,
        lane: Lane,
        step: u64,
        length: usize,
    ) -> Result<&mut [u8], Violation> {
        if lane == Lane::Bulk {
            return self.bulk.stream.push(length);
        }
        self.steps.is_holding = false;
        self.step = step;
        self.steps.stream.push(length)
    }

    /// The same for a message for the steps that, if small, waits to share a frame with the next.
    pub(super) fn reserve_held(&mut self, length: usize) -> Result<&mut [u8], Violation> {
        let unsent = self.steps.stream.unsent();
        let nothing_urgent = self.steps.is_holding || unsent == 0;
        self.steps.is_holding = nothing_urgent && unsent + length <= MOST_HELD;
        self.steps.stream.push(length)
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
        if frame.payload.len() > FRAME_PAYLOAD {
            return Err(Violation::Oversized);
        }
        self.heard = now;
        let mut reader = Reader(&frame.payload);
        let next = widen(reader.u32()?, self.steps.next);
        let early = reader.u16()?;
        let next_bulk = widen(reader.u32()?, self.bulk.first);
        if let Some(round_trip) = self.quality.observe(now, &mut reader)? {
            self.bulk.congestion.note_round_trip(now, round_trip);
        }
        let flags = reader.u8()?;
        let is_receipt = flags & RECEIPT != 0;
        let gaps = if is_receipt { reader.0 } else { &[] };
        self.steps.acknowledge(Receipt { next, early });
        self.bulk.acknowledge(now, next_bulk, gaps, &self.quality);
        if flags & ASKING != 0 {
            self.repeat_steps(now);
        }
        if is_receipt {
            return Ok(());
        }
        let low = reader.u32()?;
        let delay = match flags & BULK {
            _ if reader.0.is_empty() => return Err(Violation::Malformed),
            0 => self.accept_steps(widen(low, self.their_steps.next), flags, reader)?,
            _ => self.accept_bulk(widen(low, self.their_bulk.next), flags, reader.0)?,
        };
        self.receipt_due = self.receipt_due.min(now + delay);
        Ok(())
    }

    pub(super) fn next_message(&mut self) -> Result<Option<&[u8]>, Violation> {
        for stream in [&mut self.their_steps.stream, &mut self.their_bulk.stream] {
            if stream.advance(self.limit)? {
                return Ok(Some(stream.message()));
            }
        }
        Ok(None)
    }

    /// Writes the next frame of [`Lane::Steps`] that is due. Returns whether there was one.
    pub(super) fn write_steps(&mut self, now: Duration, frame: &mut Frame) -> bool {
        self.ask_if_overdue(now);
        let Some(piece) = self.steps.poll(now, &self.quality) else {
            return false;
        };
        let shard = piece.shard_header();
        let flags = flag(NO_HURRY, piece.no_hurry) | flag(SHARD, shard.is_some());
        let parts = [
            &self.preamble(now, flags)[..],
            &narrow(piece.number),
            shard.as_slice().as_flattened(),
            self.steps.bytes(piece),
        ];
        frame.fill(DATA, self.session, self.step, &parts);
        true
    }

    /// The same for [`Lane::Bulk`].
    pub(super) fn write_bulk(&mut self, now: Duration, frame: &mut Frame) -> bool {
        self.ask_if_overdue(now);
        let Some((number, is_prompt)) = self.bulk.poll(now, &self.quality) else {
            return false;
        };
        let no_hurry = flag(NO_HURRY, !self.bulk.congestion.is_in_a_hurry);
        let preamble = self.preamble(now, BULK | no_hurry | flag(PROMPT, is_prompt));
        let parts = [&preamble, &narrow(number)[..], self.bulk.bytes(number)];
        frame.fill(DATA, self.session, self.step, &parts);
        true
    }

    /// Writes a frame with receipts alone, if one is due. Returns whether it did.
    pub(super) fn write_receipt(&mut self, now: Duration, frame: &mut Frame) -> bool {
        if now < self.receipt_due {
            return false;
        }
        self.owes_gaps = false;
        let (preamble, mut bits) = (self.preamble(now, RECEIPT), [0; GAPS]);
        let parts = [&preamble, self.their_bulk.gaps(&mut bits)];
        frame.fill(DATA, self.session, self.step, &parts);
        true
    }

    /// Takes a block or a shard. Returns how long its receipt may wait.
    fn accept_steps(
        &mut self,
        number: u64,
        flags: u8,
        mut rest: Reader,
    ) -> Result<Duration, Violation> {
        let is_shard = flags & SHARD != 0;
        let shard = is_shard.then(|| Shape::read(&mut rest)).transpose()?;
        let has_grown = self.their_steps.accept(number, shard, rest.0)?;
        self.unreported += usize::from(has_grown);
        Ok(match (is_shard, has_grown) {
            _ if self.unreported >= RECEIPT_EVERY => Duration::ZERO,
            _ if flags & NO_HURRY != 0 => KEEP_ALIVE,
            // A long block fills much of the window, and a short one out of order shows a loss.
            (true, true) | (false, false) => Duration::ZERO,
            _ => RECEIPT_DELAY,
        })
    }

    /// The same for a segment.
    fn accept_bulk(&mut self, number: u64, flags: u8, bytes: &[u8]) -> Result<Duration, Violation> {
        debug_assert!(bytes.len() <= SEGMENT);
        self.their_bulk.accept(number, bytes)?;
        self.owes_gaps = self.their_bulk.has_gaps();
        Ok(match flags & (PROMPT | NO_HURRY) {
            0 => RECEIPT_DELAY,
            NO_HURRY => 2 * RECEIPT_DELAY,
            _ => Duration::ZERO,
        })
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

    /// Makes a frame due now, along with the steps' blocks that have had time to arrive.
    fn repeat_steps(&mut self, now: Duration) {
        self.receipt_due = now;
        self.steps.repeat(now, self.heard, &self.quality);
    }

    fn preamble(&mut self, now: Duration, flags: u8) -> [u8; PREAMBLE] {
        self.unreported = 0;
        if !self.owes_gaps {
            self.receipt_due = now + KEEP_ALIVE;
        }
        let Receipt { next, early } = self.their_steps.receipt();
        let mut bytes = [0; PREAMBLE];
        bytes[..NUMBER].copy_from_slice(&narrow(next));
        bytes[NUMBER..][..2].copy_from_slice(&early.to_le_bytes());
        bytes[NUMBER + 2..RECEIPTS].copy_from_slice(&narrow(self.their_bulk.next));
        bytes[RECEIPTS..][..STAMP].copy_from_slice(&self.quality.stamp(now));
        bytes[PREAMBLE - 1] = flags | flag(ASKING, std::mem::take(&mut self.must_ask));
        bytes
    }
}

fn narrow(number: u64) -> [u8; NUMBER] {
    (number as u32).to_le_bytes()
}

/// The number nearest to `near` that has these low bits. The two ends of a lane are never more than
/// a few thousand apart, and the links let no frame through that 64 others have overtaken.
fn widen(low: u32, near: u64) -> u64 {
    let ahead = low.wrapping_sub(near as u32) as i32;
    near.checked_add_signed(ahead.into()).unwrap_or(low.into())
}

fn flag(bit: u8, is_set: bool) -> u8 {
    if is_set { bit } else { 0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_comes_back_from_its_low_bytes_on_both_sides_of_a_wrap() {
        for near in [0u64, 5, (1 << 32) - 3, 1 << 32, (7 << 32) + 2] {
            for number in near.saturating_sub(5000)..near + 5000 {
                assert_eq!(widen(u32::from_le_bytes(narrow(number)), near), number);
            }
        }
    }
}
