//! Vectors that have arrived and wait for their turn.

use std::collections::VecDeque;

use super::Violation;
use super::message::{Header, Message};
use crate::{Field, Secret};

/// Buffers are made beforehand up to this many limbs in all, and after that as they are needed.
const PREPARED_LIMBS: usize = 1 << 15;

/// A bounded queue. Its buffers are wiped and used again, so steps do not allocate.
pub(super) struct Inbox {
    waiting: VecDeque<Entry>,
    spare: Vec<Secret>,
    capacity: usize,
    /// The limbs of the longest vector.
    longest: usize,
}

struct Entry {
    header: Header,
    buffer: Secret,
    length: usize,
}

impl Inbox {
    /// For up to `capacity` vectors of up to this many elements.
    pub fn new(field: &Field, elements: usize, capacity: usize) -> Inbox {
        let longest = elements * field.width();
        let prepared = capacity.min(PREPARED_LIMBS / longest.max(1));
        let mut spare = Vec::with_capacity(capacity);
        spare.resize_with(prepared, || Secret::zeros(longest));
        Inbox {
            waiting: VecDeque::with_capacity(capacity),
            spare,
            capacity,
            longest,
        }
    }

    pub fn len(&self) -> usize {
        self.waiting.len()
    }

    pub fn push(&mut self, field: &Field, message: &Message) -> Result<(), Violation> {
        if self.waiting.len() >= self.capacity {
            return Err(Violation::Flood);
        }
        let length = message.body.len() / field.element_bytes() * field.width();
        let spare = self.spare.pop();
        let mut buffer = spare.unwrap_or_else(|| Secret::zeros(self.longest));
        let values = buffer.get_mut(..length).ok_or(Violation::Malformed)?;
        message.read(field, values)?;
        self.waiting.push_back(Entry {
            header: message.header,
            buffer,
            length,
        });
        Ok(())
    }

    /// The oldest vector.
    pub fn front(&self) -> Option<(Header, &[u64])> {
        let entry = self.waiting.front()?;
        Some((entry.header, &entry.buffer[..entry.length]))
    }

    /// The number in the newest vector's header.
    pub fn last_number(&self) -> Option<u64> {
        self.waiting.back().map(|entry| entry.header.number)
    }

    /// Wipes the oldest vector.
    pub fn pop(&mut self) {
        if let Some(mut entry) = self.waiting.pop_front() {
            entry.buffer.fill(0);
            self.spare.push(entry.buffer);
        }
    }

    /// Wipes the vectors of steps before this one.
    pub fn drop_before(&mut self, step: u64) {
        while self.front().is_some_and(|(header, _)| header.number < step) {
            self.pop();
        }
    }
}
