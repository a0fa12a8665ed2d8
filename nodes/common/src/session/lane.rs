//! One direction of an ordered stream of messages, cut into numbered segments.

use std::collections::VecDeque;
use std::time::Duration;

use crate::Secret;

/// Segments that may be unacknowledged. Twelve full ones fit in Linux's default socket buffer.
pub(super) const WINDOW: usize = 12;
/// Messages that may wait to be sent. The sessions' own limits keep far below it.
const MAX_QUEUED: usize = 256;
/// Bytes of the length that precedes each message.
const PREFIX: usize = 4;

/// The other end broke the rules of the link. Authentication means that this is no accident of the
/// network: it runs faulty or altered software.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Violation {
    #[error("a malformed message")]
    Malformed,
    #[error("a message larger than the session's sizes allow")]
    Oversized,
    #[error("a message out of turn")]
    OutOfTurn,
    #[error("more messages than the queue holds")]
    Flood,
}

/// What has arrived: every segment before `next`, and segment `next + i` if bit i is set.
#[derive(Clone, Copy, Debug)]
pub(super) struct Receipt {
    pub next: u64,
    pub early: u16,
}

pub(super) struct Segment {
    pub number: u64,
    pub bytes: Secret<u8>,
    pub first_sent: Duration,
    pub sends: u32,
    pub due: Duration,
}

#[derive(Default)]
pub(super) struct Sender {
    /// Prefixes and messages, alternately.
    queue: VecDeque<Secret<u8>>,
    /// How much of the queue's first entry has been cut off already.
    offset: usize,
    pub queued_bytes: usize,
    pub unacknowledged: VecDeque<Segment>,
    next: u64,
}

impl Sender {
    pub fn push(&mut self, message: Secret<u8>) -> Result<(), Violation> {
        if self.queue.len() >= 2 * MAX_QUEUED {
            return Err(Violation::Flood);
        }
        let length = u32::try_from(message.len()).map_err(|_| Violation::Oversized)?;
        self.queued_bytes += PREFIX + message.len();
        self.queue
            .extend([Secret::join(&[&length.to_le_bytes()]), message]);
        Ok(())
    }

    /// Makes a new segment of at most `limit` bytes, if any are queued and the window has room.
    pub fn cut(&mut self, now: Duration, limit: usize) -> Option<&mut Segment> {
        let oldest = self
            .unacknowledged
            .front()
            .map_or(self.next, |segment| segment.number);
        if self.queued_bytes == 0 || self.next - oldest >= WINDOW as u64 {
            return None;
        }
        let mut bytes = Secret::zeros(self.queued_bytes.min(limit));
        let mut filled = 0;
        while filled < bytes.len() {
            let rest = &self.queue.front()?[self.offset..];
            let count = rest.len().min(bytes.len() - filled);
            bytes[filled..][..count].copy_from_slice(&rest[..count]);
            (filled, self.offset) = (filled + count, self.offset + count);
            if count == rest.len() {
                self.queue.pop_front();
                self.offset = 0;
            }
        }
        self.queued_bytes -= filled;
        self.unacknowledged.push_back(Segment {
            number: self.next,
            bytes,
            first_sent: now,
            sends: 0,
            due: now,
        });
        self.next += 1;
        self.unacknowledged.back_mut()
    }

    /// Forgets what has arrived. Returns when the newest of that was first sent.
    pub fn acknowledge(&mut self, receipt: Receipt) -> Option<Duration> {
        let mut newest = None;
        self.unacknowledged.retain(|segment| {
            let arrived = match segment.number.checked_sub(receipt.next) {
                None => true,
                Some(ahead) => ahead < WINDOW as u64 && receipt.early >> ahead & 1 == 1,
            };
            if arrived {
                newest = Some(segment.first_sent);
            }
            !arrived
        });
        newest
    }
}

#[derive(Default)]
pub(super) struct Receiver {
    next: u64,
    /// Segments from `next` on, each at its number mod [`WINDOW`].
    early: [Option<Secret<u8>>; WINDOW],
    prefix: [u8; PREFIX],
    /// The message being filled. Without one, it is the prefix that is being filled.
    partial: Option<Secret<u8>>,
    filled: usize,
}

impl Receiver {
    pub fn receipt(&self) -> Receipt {
        let held = |ahead: usize| self.early[(self.next as usize + ahead) % WINDOW].is_some();
        Receipt {
            next: self.next,
            early: (0..WINDOW)
                .map(|ahead| u16::from(held(ahead)) << ahead)
                .sum(),
        }
    }

    /// Takes a segment, and adds the messages that it completes. Returns whether it came in order.
    pub fn accept(
        &mut self,
        number: u64,
        bytes: &[u8],
        limit: usize,
        messages: &mut Vec<Secret<u8>>,
    ) -> Result<bool, Violation> {
        match number.checked_sub(self.next) {
            None => return Ok(false),
            Some(0) => {}
            Some(ahead) if ahead < WINDOW as u64 => {
                self.early[number as usize % WINDOW].get_or_insert_with(|| Secret::join(&[bytes]));
                return Ok(false);
            }
            Some(_) => return Err(Violation::OutOfTurn),
        }
        self.assemble(bytes, limit, messages)?;
        while let Some(bytes) = self.early[self.next as usize % WINDOW].take() {
            self.assemble(&bytes, limit, messages)?;
        }
        Ok(true)
    }

    fn assemble(
        &mut self,
        mut bytes: &[u8],
        limit: usize,
        messages: &mut Vec<Secret<u8>>,
    ) -> Result<(), Violation> {
        self.next += 1;
        while !bytes.is_empty() {
            let rest = &mut self.partial.as_deref_mut().unwrap_or(&mut self.prefix)[self.filled..];
            let count = rest.len().min(bytes.len());
            rest[..count].copy_from_slice(&bytes[..count]);
            (bytes, self.filled) = (&bytes[count..], self.filled + count);
            if count < rest.len() {
                break;
            }
            self.filled = 0;
            match (
                self.partial.take(),
                u32::from_le_bytes(self.prefix) as usize,
            ) {
                (Some(message), _) => messages.push(message),
                (None, 0) => return Err(Violation::Malformed),
                (None, length) if length > limit => return Err(Violation::Oversized),
                (None, length) => self.partial = Some(Secret::zeros(length)),
            }
        }
        Ok(())
    }
}
