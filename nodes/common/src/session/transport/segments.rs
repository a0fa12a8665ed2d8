//! One direction of an ordered stream of messages, cut into numbered segments.

use std::collections::VecDeque;
use std::time::Duration;

use super::bytes::ByteQueue;
use crate::session::Violation;

/// Segments that may be unacknowledged. Twelve full ones fit in Linux's default socket buffer.
pub(super) const WINDOW: usize = 12;
/// Messages that may wait to be sent. The sessions' own limits keep below it.
const MAX_QUEUED: usize = 256;
/// Bytes of the length that precedes each message.
pub(super) const PREFIX: usize = 4;

/// What has arrived: every segment before `next`, and segment `next + i` if bit i is set.
#[derive(Clone, Copy, Debug)]
pub(super) struct Receipt {
    pub next: u64,
    pub early: u16,
}

pub(super) struct Segment {
    pub number: u64,
    /// Where it starts in the stream.
    offset: u64,
    pub length: usize,
    pub sends: u32,
    pub last_sent: Duration,
    /// When it will be sent again.
    pub due: Duration,
}

pub(super) struct Sender {
    /// The stream from the oldest unacknowledged byte on, which is at `offset`.
    bytes: ByteQueue,
    offset: u64,
    /// How much of the stream is in segments.
    cut: u64,
    /// Where each message that is not wholly in segments ends.
    ends: VecDeque<u64>,
    pub unacknowledged: VecDeque<Segment>,
    next: u64,
}

#[derive(Default)]
pub(super) struct Receiver {
    next: u64,
    /// Segments after `next`, each at its number mod [`WINDOW`].
    early: [ByteQueue; WINDOW],
    /// The stream so far. It starts with the `taken` bytes of the message that was last returned.
    bytes: ByteQueue,
    taken: usize,
}

impl Sender {
    pub fn new() -> Sender {
        Sender {
            bytes: ByteQueue::default(),
            offset: 0,
            cut: 0,
            ends: VecDeque::with_capacity(WINDOW),
            unacknowledged: VecDeque::with_capacity(WINDOW),
            next: 0,
        }
    }

    /// Queues a message of this length, and returns it to be written.
    pub fn push(&mut self, length: usize) -> Result<&mut [u8], Violation> {
        if self.ends.len() >= MAX_QUEUED {
            return Err(Violation::Flood);
        }
        let prefix = u32::try_from(length).map_err(|_| Violation::Oversized)?;
        let end = self.offset + (self.bytes.len() + PREFIX + length) as u64;
        self.ends.push_back(end);
        let (front, message) = self.bytes.extend(PREFIX + length).split_at_mut(PREFIX);
        front.copy_from_slice(&prefix.to_le_bytes());
        Ok(message)
    }

    /// The bytes that have never been sent.
    pub fn unsent(&self) -> usize {
        self.bytes.len() - (self.cut - self.offset) as usize
    }

    /// The bytes, sent or not, that the other end may still lack.
    pub fn unconfirmed(&self) -> usize {
        self.bytes.len()
    }

    /// Makes a new segment of at most `limit` bytes, if any are unsent and the window has room.
    /// Returns its place in [`Sender::unacknowledged`].
    pub fn cut(&mut self, now: Duration, limit: usize) -> Option<usize> {
        let oldest = self.unacknowledged.front().map_or(self.next, |s| s.number);
        let length = self.unsent().min(limit);
        if length == 0 || self.next - oldest >= WINDOW as u64 {
            return None;
        }
        self.unacknowledged.push_back(Segment {
            number: self.next,
            offset: self.cut,
            length,
            sends: 0,
            last_sent: now,
            due: now,
        });
        self.next += 1;
        self.cut += length as u64;
        self.ends.retain(|&end| end > self.cut);
        Some(self.unacknowledged.len() - 1)
    }

    pub fn bytes(&self, segment: &Segment) -> &[u8] {
        &self.bytes[(segment.offset - self.offset) as usize..][..segment.length]
    }

    /// Forgets what has arrived.
    pub fn acknowledge(&mut self, receipt: Receipt) {
        self.unacknowledged
            .retain(|segment| match segment.number.checked_sub(receipt.next) {
                None => false,
                Some(ahead) => ahead >= WINDOW as u64 || receipt.early >> ahead & 1 == 0,
            });
        let needed = self.unacknowledged.front().map_or(self.cut, |s| s.offset);
        self.bytes.discard((needed - self.offset) as usize);
        self.offset = needed;
    }
}

impl Receiver {
    pub fn receipt(&self) -> Receipt {
        let is_held = |ahead: usize| !self.early[slot(self.next + ahead as u64)].is_empty();
        let bits = (0..WINDOW).map(|ahead| u16::from(is_held(ahead)) << ahead);
        Receipt {
            next: self.next,
            early: bits.sum(),
        }
    }

    /// Takes a segment. Returns whether it was the next one.
    pub fn accept(&mut self, number: u64, bytes: &[u8]) -> Result<bool, Violation> {
        match number.checked_sub(self.next) {
            _ if bytes.is_empty() => return Err(Violation::Malformed),
            None => return Ok(false),
            Some(0) => {}
            Some(ahead) if ahead < WINDOW as u64 => {
                let held = &mut self.early[slot(number)];
                if held.is_empty() {
                    held.extend(bytes.len()).copy_from_slice(bytes);
                }
                return Ok(false);
            }
            Some(_) => return Err(Violation::OutOfTurn),
        }
        self.bytes.extend(bytes.len()).copy_from_slice(bytes);
        loop {
            self.next += 1;
            let held = &mut self.early[slot(self.next)];
            if held.is_empty() {
                return Ok(true);
            }
            self.bytes.extend(held.len()).copy_from_slice(held);
            held.discard(held.len());
        }
    }

    /// Drops the last message, and says whether another has arrived whole. One that would be longer
    /// than `limit` is refused as soon as its length is known.
    pub fn advance(&mut self, limit: usize) -> Result<bool, Violation> {
        self.bytes.discard(std::mem::take(&mut self.taken));
        let Some((prefix, rest)) = self.bytes.split_first_chunk() else {
            return Ok(false);
        };
        match u32::from_le_bytes(*prefix) as usize {
            0 => Err(Violation::Malformed),
            length if length > limit => Err(Violation::Oversized),
            length if length > rest.len() => Ok(false),
            length => {
                self.taken = PREFIX + length;
                Ok(true)
            }
        }
    }

    /// The message that [`Receiver::advance`] found.
    pub fn message(&self) -> &[u8] {
        &self.bytes[PREFIX..self.taken]
    }
}

fn slot(number: u64) -> usize {
    (number % WINDOW as u64) as usize
}
