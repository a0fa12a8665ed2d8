//! Ordered, exactly-once delivery between two peers, quick enough for a control loop.
//!
//! DDS's reliable mode learns of a loss from a heartbeat, and repairs it a round trip later: too
//! late for the step. Here a small segment is simply sent again within milliseconds.

use std::time::Duration;

use super::control::DATA;
use super::lane::{Receipt, Receiver, Segment, Sender, Violation};
use super::message::Reader;
use crate::{Frame, MAX_PAYLOAD, Secret};

/// Two receipts, a lane and a segment's number.
const HEADER: usize = 2 * 10 + 1 + 8;
/// Up to this many bytes fit in one packet, and cost little to repeat.
const SMALL: usize = 1000;
/// A small segment of a step is repeated after this long, [`QUICK_REPEATS`] times.
const REPEAT: Duration = Duration::from_millis(4);
const QUICK_REPEATS: u32 = 2;
/// A receipt waits this long for a segment to ride on: more than a period at 500 Hz, and less than
/// [`REPEAT`], so a short link carries no repeats.
const RECEIPT_DELAY: Duration = Duration::from_micros(2500);
/// A receipt is sent at once after this many segments, to keep the window open.
const RECEIPT_EVERY: usize = 4;
const MAX_RETRY: Duration = Duration::from_millis(300);
const KEEP_ALIVE: Duration = Duration::from_millis(250);

/// Messages keep their order within a lane. A controller's share never holds up a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    Steps,
    Bulk,
}

/// One session's traffic on one link.
pub struct Channel {
    session: u64,
    /// The largest message that the other end may send.
    limit: usize,
    senders: [Sender; 2],
    receivers: [Receiver; 2],
    /// Whether all that is queued for the steps may wait for the next message.
    holding: bool,
    step: u64,
    round_trip: Duration,
    unreported: usize,
    receipt_due: Duration,
    heard: Duration,
}

impl Channel {
    pub fn new(now: Duration, session: u64, limit: usize) -> Channel {
        Channel {
            session,
            limit,
            senders: Default::default(),
            receivers: Default::default(),
            holding: false,
            step: 0,
            round_trip: Duration::from_millis(30),
            unreported: 0,
            receipt_due: now,
            heard: now,
        }
    }

    /// Queues a message, which must not be empty. `step` labels the frames from here on.
    pub fn push(&mut self, lane: Lane, step: u64, message: Secret<u8>) -> Result<(), Violation> {
        if lane == Lane::Steps {
            (self.holding, self.step) = (false, step);
        }
        self.senders[lane as usize].push(message)
    }

    /// Queues a message for the steps that, if small, waits to share a frame with the next.
    pub(super) fn push_unhurried(&mut self, message: Secret<u8>) -> Result<(), Violation> {
        let sender = &mut self.senders[Lane::Steps as usize];
        let nothing_urgent = self.holding || sender.queued_bytes == 0;
        sender.push(message)?;
        self.holding = nothing_urgent && sender.queued_bytes <= SMALL / 2;
        Ok(())
    }

    /// Whether the bulk lane would run dry without another message.
    pub(super) fn wants_bulk(&self) -> bool {
        self.senders[Lane::Bulk as usize].queued_bytes < MAX_PAYLOAD / 2
    }

    /// Takes a frame of this session, and returns the messages that it completes.
    pub fn receive(&mut self, now: Duration, frame: &Frame) -> Result<Vec<Secret<u8>>, Violation> {
        if frame.payload.len() > MAX_PAYLOAD {
            return Err(Violation::Oversized);
        }
        self.heard = now;
        let mut reader = Reader(&frame.payload);
        for sender in &mut self.senders {
            let (next, early) = (reader.u64()?, u16::from_le_bytes(reader.bytes()?));
            if let Some(sent) = sender.acknowledge(Receipt { next, early }) {
                // Timed from the first copy, so a loss lengthens it: the safe side.
                let sample = now.saturating_sub(sent).min(MAX_RETRY);
                self.round_trip = (7 * self.round_trip + sample) / 8;
            }
        }
        let mut messages = Vec::new();
        if !reader.0.is_empty() {
            let (lane, number) = (usize::from(reader.u8()?), reader.u64()?);
            let receiver = self.receivers.get_mut(lane).ok_or(Violation::Malformed)?;
            let in_order = receiver.accept(number, reader.0, self.limit, &mut messages)?;
            self.unreported += 1;
            let delay = if in_order && self.unreported < RECEIPT_EVERY {
                RECEIPT_DELAY
            } else {
                Duration::ZERO
            };
            self.receipt_due = self.receipt_due.min(now + delay);
        }
        Ok(messages)
    }

    /// The next segment of a lane that is due, be it a repeat or new.
    pub fn poll_segment(&mut self, now: Duration, lane: Lane) -> Option<Frame> {
        let receipts = self.receivers.each_ref().map(Receiver::receipt);
        let sender = &mut self.senders[lane as usize];
        let segment = match sender
            .unacknowledged
            .iter()
            .position(|segment| segment.due <= now)
        {
            Some(index) => &mut sender.unacknowledged[index],
            None if self.holding && lane == Lane::Steps => return None,
            None => sender.cut(now, MAX_PAYLOAD - HEADER)?,
        };
        let quick = lane == Lane::Steps && segment.bytes.len() <= SMALL;
        let wait = match segment
            .sends
            .checked_sub(if quick { QUICK_REPEATS } else { 0 })
        {
            None => REPEAT,
            Some(retries) => (self.round_trip * 3 / 2 + 2 * REPEAT) * (1 << retries.min(6)),
        };
        (segment.sends, segment.due) = (segment.sends.saturating_add(1), now + wait.min(MAX_RETRY));
        let payload = payload(receipts, Some((lane, segment)));
        Some(self.frame(now, payload))
    }

    /// A frame with receipts alone, if one is owed or the link has been idle.
    pub fn poll_receipt(&mut self, now: Duration) -> Option<Frame> {
        (self.receipt_due <= now).then(|| {
            let receipts = self.receivers.each_ref().map(Receiver::receipt);
            self.frame(now, payload(receipts, None))
        })
    }

    /// When a poll will next have something.
    pub fn deadline(&self) -> Duration {
        let segments = self
            .senders
            .iter()
            .flat_map(|sender| &sender.unacknowledged);
        segments
            .map(|segment| segment.due)
            .fold(self.receipt_due, Duration::min)
    }

    /// When the other end will have been silent for too long.
    pub(super) fn expiry(&self) -> Duration {
        self.heard + super::SILENCE
    }

    fn frame(&mut self, now: Duration, payload: Vec<u8>) -> Frame {
        (self.unreported, self.receipt_due) = (0, now + KEEP_ALIVE);
        Frame::new(DATA, self.session, self.step, payload)
    }
}

fn payload(receipts: [Receipt; 2], segment: Option<(Lane, &Segment)>) -> Vec<u8> {
    // The capacity is exact, so no copy of a share is left behind by growth.
    let mut payload = Vec::with_capacity(HEADER + segment.map_or(0, |(_, s)| s.bytes.len()));
    for Receipt { next, early } in receipts {
        payload.extend(next.to_le_bytes());
        payload.extend(early.to_le_bytes());
    }
    if let Some((lane, segment)) = segment {
        payload.push(lane as u8);
        payload.extend(segment.number.to_le_bytes());
        payload.extend_from_slice(&segment.bytes);
    }
    payload
}
