//! The lane for shares and deals: numbered segments of one frame each, sent as [`Congestion`]
//! allows, and again when their receipt is overdue.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use super::SEGMENT;
use super::congestion::{Congestion, LARGEST_WINDOW};
use super::quality::{LONGEST_WAIT, Quality};
use super::stream::{Incoming, Outgoing};
use crate::Secret;
use crate::session::Violation;

/// The most segments from the oldest that is missing to the newest. A loss takes some round trips
/// to repair, and the others should go on meanwhile.
const SPAN: usize = 2 * LARGEST_WINDOW;
/// The bytes of a receipt that has a bit for each of them.
pub(super) const GAPS: usize = SPAN / 8;
/// With no receipt for this many timeouts, the path counts as blocked.
const BLOCKED_AFTER: u32 = 3;

pub(super) struct BulkSender {
    pub stream: Outgoing,
    pub congestion: Congestion,
    /// The segments from the oldest that has not arrived, whose number is `first`.
    segments: VecDeque<Segment>,
    pub first: u64,
    /// The segments that are on their way, with when they left, in that order.
    flying: VecDeque<(u64, Duration)>,
    /// The segments to send again.
    overdue: VecDeque<u64>,
    /// Since when it has waited with no segment confirmed.
    waiting_since: Duration,
    /// The segments since the last that asked for a receipt at once.
    unprompted: usize,
}

struct Segment {
    part: Range<u64>,
    has_arrived: bool,
}

#[derive(Default)]
pub(super) struct BulkReceiver {
    pub stream: Incoming,
    /// Every segment before this one has arrived.
    pub next: u64,
    /// The segments from `next` to the newest, with their lengths. Their buffers are used again.
    early: VecDeque<Option<(Secret<u8>, usize)>>,
    spare: Vec<Secret<u8>>,
}

impl BulkSender {
    pub fn new(now: Duration) -> BulkSender {
        BulkSender {
            stream: Outgoing::new(),
            congestion: Congestion::new(now),
            segments: VecDeque::new(),
            first: 0,
            flying: VecDeque::new(),
            overdue: VecDeque::new(),
            waiting_since: now,
            unprompted: 0,
        }
    }

    /// The number of the next segment to send, and whether it needs its receipt at once.
    pub fn poll(&mut self, now: Duration, quality: &Quality) -> Option<(u64, bool)> {
        self.expire(now, quality);
        if !self.can_send() || !self.congestion.is_due(now) {
            return None;
        }
        let number = self.overdue.pop_front().unwrap_or_else(|| self.cut(now));
        self.flying.push_back((number, now));
        let (bytes, window) = (self.bytes(number).len(), self.congestion.window());
        let is_full = self.flying.len() >= window;
        self.congestion.note_sent(now, bytes, is_full, quality);

        self.unprompted += 1;
        let needs_room = self.congestion.is_in_a_hurry || is_full;
        let has_sent_enough = self.unprompted.min(self.flying.len()) >= (window / 4).clamp(2, 16);
        let is_prompt = needs_room && has_sent_enough;
        if is_prompt {
            self.unprompted = 0;
        }
        Some((number, is_prompt))
    }

    pub fn bytes(&self, number: u64) -> &[u8] {
        let segment = &self.segments[(number - self.first) as usize];
        self.stream.bytes(&segment.part)
    }

    pub fn deadline(&self, quality: &Quality) -> Option<Duration> {
        let sending = self.can_send().then(|| self.congestion.deadline());
        self.expiry(quality).into_iter().chain(sending).min()
    }

    /// Forgets every segment before `next`, and segment `next + i` if bit i of `early` is set.
    pub fn acknowledge(&mut self, now: Duration, next: u64, early: &[u8], quality: &Quality) {
        let mut confirmed = 0;
        for (number, segment) in (self.first..).zip(&mut self.segments) {
            let has_arrived = match number.checked_sub(next).map(|ahead| ahead as usize) {
                None => true,
                Some(ahead) if ahead / 8 < early.len() => early[ahead / 8] >> (ahead % 8) & 1 == 1,
                Some(_) => break,
            };
            confirmed += usize::from(has_arrived && !segment.has_arrived);
            segment.has_arrived |= has_arrived;
        }
        if confirmed == 0 {
            return;
        }
        let is_missing = |number: u64| !self.segments[(number - self.first) as usize].has_arrived;
        self.flying.retain(|&(number, _)| is_missing(number));
        self.overdue.retain(|&number| is_missing(number));
        while self.segments.front().is_some_and(|s| s.has_arrived) {
            self.segments.pop_front();
            self.first += 1;
        }
        self.stream.confirm(self.segments.front().map(|s| &s.part));
        self.waiting_since = now;
        self.congestion.note_confirmed(now, confirmed, quality);
    }

    fn can_send(&self) -> bool {
        let has_new = self.stream.unsent() > 0 && self.segments.len() < SPAN;
        (has_new || !self.overdue.is_empty()) && self.flying.len() < self.congestion.window()
    }

    fn cut(&mut self, now: Duration) -> u64 {
        if self.segments.is_empty() {
            self.waiting_since = now;
        }
        self.segments.push_back(Segment {
            part: self.stream.cut(SEGMENT),
            has_arrived: false,
        });
        self.first + self.segments.len() as u64 - 1
    }

    /// When the oldest segment on its way counts as lost. The wait grows only while nothing at all
    /// is confirmed, since a segment that is lost twice among others that arrive was just unlucky.
    fn expiry(&self, quality: &Quality) -> Option<Duration> {
        let &(_, sent) = self.flying.front()?;
        let backoff = (sent.saturating_sub(self.waiting_since) / 2).min(LONGEST_WAIT);
        Some(sent + quality.timeout(0).max(backoff))
    }

    fn expire(&mut self, now: Duration, quality: &Quality) {
        while self.expiry(quality).is_some_and(|expiry| expiry <= now) {
            let lost = self.flying.pop_front().map(|(number, _)| number);
            self.overdue.extend(lost);
            if self.waiting_since + BLOCKED_AFTER * quality.timeout(0) <= now {
                self.congestion.note_blocked();
            }
        }
    }
}

impl BulkReceiver {
    /// Whether a segment has arrived before an earlier one.
    pub fn has_gaps(&self) -> bool {
        !self.early.is_empty()
    }

    /// Sets bit i of the zeros in `bits` if segment `next + i` has arrived, and returns those in use.
    pub fn gaps<'a>(&self, bits: &'a mut [u8; GAPS]) -> &'a [u8] {
        for (ahead, held) in self.early.iter().enumerate() {
            bits[ahead / 8] |= u8::from(held.is_some()) << (ahead % 8);
        }
        &bits[..self.early.len().div_ceil(8)]
    }

    pub fn accept(&mut self, number: u64, bytes: &[u8]) -> Result<(), Violation> {
        match number.checked_sub(self.next) {
            None => {}
            Some(0) => self.append(bytes),
            Some(ahead) if ahead < SPAN as u64 => self.hold(ahead as usize, bytes),
            Some(_) => return Err(Violation::OutOfTurn),
        }
        Ok(())
    }

    /// Adds the next segment to the stream, and those that were waiting for it.
    fn append(&mut self, bytes: &[u8]) {
        self.stream.append(bytes);
        self.early.pop_front();
        self.next += 1;
        while let Some((mut buffer, length)) = self.early.front_mut().and_then(Option::take) {
            self.stream.append(&buffer[..length]);
            buffer.fill(0);
            self.spare.push(buffer);
            self.early.pop_front();
            self.next += 1;
        }
    }

    fn hold(&mut self, ahead: usize, bytes: &[u8]) {
        if self.early.len() <= ahead {
            self.early.resize_with(ahead + 1, || None);
        }
        self.early[ahead].get_or_insert_with(|| {
            let mut buffer = self.spare.pop().unwrap_or_else(|| Secret::zeros(SEGMENT));
            buffer[..bytes.len()].copy_from_slice(bytes);
            (buffer, bytes.len())
        });
    }
}
