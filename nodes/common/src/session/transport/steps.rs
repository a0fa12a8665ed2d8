//! The lane for what a command waits for. Whatever is queued leaves at once, as a numbered block.
//!
//! A block that fits one frame is sent several times, and a longer one with spare shards. Both
//! follow the link's loss, so that a block is rarely asked for again.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use super::SEGMENT;
use super::bytes::ByteQueue;
use super::code::{Decoder, Encoder, LONGEST_BLOCK, SHARD_HEADER, Shape};
use super::quality::{KEEP_ALIVE, Quality};
use super::stream::{Incoming, Outgoing};
use crate::session::Violation;

/// No new block is sent while this many, or this many bytes, are unacknowledged.
const WINDOW: usize = 12;
const WINDOW_BYTES: usize = 96 << 10;
/// A block of one frame that was sent less than this long ago is not sent again when asked for.
const JUST_SENT: Duration = Duration::from_millis(2);

/// What has arrived: every block before `next`, and block `next + i` if bit i is set.
#[derive(Clone, Copy, Debug)]
pub(super) struct Receipt {
    pub next: u64,
    pub early: u16,
}

/// What one frame holds of a block.
#[derive(Clone, Copy)]
pub(super) struct Piece {
    pub number: u64,
    /// The shard, unless it is the whole block.
    shard: Option<(Shape, usize)>,
    /// Whether its receipt may wait for the next frame that goes the other way.
    pub no_hurry: bool,
}

pub(super) struct StepSender {
    pub stream: Outgoing,
    /// Whether whoever misses a block asks for it, so that it needs no receipt of its own.
    pub is_asked: bool,
    /// Whether all that is queued may wait for the next message.
    pub is_holding: bool,
    unacknowledged: VecDeque<Block>,
    /// The number of the next new block.
    pub next: u64,
    /// The next shard of the block that is leaving, and all of its shards.
    leaving: Option<Piece>,
    shards: ByteQueue,
    encoder: Encoder,
}

struct Block {
    number: u64,
    part: Range<u64>,
    /// `None` if it fits one frame.
    shape: Option<Shape>,
    sends: u32,
    last_sent: Duration,
    /// When it will be sent again.
    due: Duration,
}

#[derive(Default)]
pub(super) struct StepReceiver {
    pub stream: Incoming,
    /// Every block before this one has arrived.
    pub next: u64,
    /// The blocks from `next` on, each at its number mod [`WINDOW`].
    slots: [Slot; WINDOW],
    decoder: Decoder,
}

#[derive(Default)]
struct Slot {
    bytes: ByteQueue,
    shape: Shape,
    /// Bit i says whether shard i has arrived.
    present: u64,
    is_whole: bool,
}

impl Piece {
    pub fn shard_header(self) -> Option<[u8; SHARD_HEADER]> {
        self.shard.map(|(shape, index)| shape.header(index))
    }
}

impl StepSender {
    pub fn new() -> StepSender {
        StepSender {
            stream: Outgoing::new(),
            is_asked: false,
            is_holding: false,
            unacknowledged: VecDeque::with_capacity(WINDOW),
            next: 0,
            leaving: None,
            shards: ByteQueue::default(),
            encoder: Encoder::default(),
        }
    }

    /// Whether the next piece is a spare shard, which matters less than another link's own shards.
    pub fn is_at_spare(&self) -> bool {
        let shard = self.leaving.and_then(|piece| piece.shard);
        shard.is_some_and(|(shape, index)| index >= shape.shards())
    }

    /// The next piece that is due, be it a repeat or new. [`StepSender::bytes`] gives its bytes.
    pub fn poll(&mut self, now: Duration, quality: &Quality) -> Option<Piece> {
        let piece = match self.leaving.take() {
            Some(piece) => piece,
            None => self.start_block(now, quality)?,
        };
        if let Some((shape, index)) = piece.shard {
            // The block's own shards have left before any time goes into the spares.
            if index == shape.shards() {
                self.encoder.add_spares(shape, &mut self.shards);
            }
            let shard = Some((shape, index + 1));
            let has_more = index + 1 < shape.shards() + shape.spares;
            self.leaving = has_more.then_some(Piece { shard, ..piece });
        }
        Some(piece)
    }

    pub fn bytes(&self, piece: Piece) -> &[u8] {
        if let Some((shape, index)) = piece.shard {
            return &self.shards[shape.place(index)];
        }
        let mut blocks = self.unacknowledged.iter();
        let block = blocks.find(|block| block.number == piece.number);
        self.stream.bytes(&block.expect("it was just polled").part)
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.unacknowledged.iter().map(|block| block.due).min()
    }

    /// Forgets what has arrived.
    pub fn acknowledge(&mut self, receipt: Receipt) {
        let is_missing = |block: &Block| match block.number.checked_sub(receipt.next) {
            None => false,
            Some(ahead) => ahead >= WINDOW as u64 || receipt.early >> ahead & 1 == 0,
        };
        self.unacknowledged.retain(is_missing);
        let oldest = self.unacknowledged.front();
        self.stream.confirm(oldest.map(|block| &block.part));
        if self.leaving.is_none() {
            self.shards.clear();
        }
    }

    /// Makes the blocks due that have had time to arrive. One of many frames must also have been
    /// missing from a receipt that came so late, since the other end may only be busy.
    pub fn repeat(&mut self, now: Duration, heard: Duration, quality: &Quality) {
        for block in &mut self.unacknowledged {
            let is_overdue = match block.shape {
                None => block.last_sent + JUST_SENT <= now,
                Some(_) => block.last_sent + quality.patience(Duration::ZERO) <= heard,
            };
            if is_overdue {
                block.due = now;
            }
        }
    }

    /// The first piece of the next block that is due.
    fn start_block(&mut self, now: Duration, quality: &Quality) -> Option<Piece> {
        let due = self.unacknowledged.iter().position(|b| b.due <= now);
        let index = due.or_else(|| self.cut(now, quality))?;

        // Receipts are needed soon only while more is to be sent than the window lets through.
        let is_last = self.is_holding || self.stream.unsent() == 0;
        let has_room = self.unacknowledged.len() <= WINDOW / 2
            && self.stream.unconfirmed() <= WINDOW_BYTES / 2;
        let no_hurry = self.is_asked && is_last && has_room;

        let block = &mut self.unacknowledged[index];
        let (repeats, gap) = match block.shape {
            None => quality.repeats(),
            Some(_) => (0, Duration::ZERO),
        };
        let wait = match block.sends.checked_sub(repeats) {
            None => gap,
            Some(retries) if no_hurry => KEEP_ALIVE + quality.timeout(retries),
            Some(retries) => quality.timeout(retries),
        };
        block.sends = block.sends.saturating_add(1);
        block.last_sent = now;
        block.due = now + wait;
        if let Some(shape) = block.shape {
            self.shards.clear();
            let shards = self.shards.extend(shape.coded_length());
            shards[..shape.length].copy_from_slice(self.stream.bytes(&block.part));
        }
        Some(Piece {
            number: block.number,
            shard: block.shape.map(|shape| (shape, 0)),
            no_hurry,
        })
    }

    /// Makes a new block, if any bytes are unsent and the window has room. Returns its place.
    fn cut(&mut self, now: Duration, quality: &Quality) -> Option<usize> {
        let oldest = self.unacknowledged.front().map_or(self.next, |b| b.number);
        let in_flight = self.stream.unconfirmed() - self.stream.unsent();
        let is_full = self.next - oldest >= WINDOW as u64 || in_flight >= WINDOW_BYTES;
        let length = self.stream.unsent().min(LONGEST_BLOCK);
        if length == 0 || is_full || self.is_holding {
            return None;
        }
        let shape = || Shape {
            length,
            spares: quality.spares(Shape::shards_for(length)),
        };
        self.unacknowledged.push_back(Block {
            number: self.next,
            part: self.stream.cut(length),
            shape: (length > SEGMENT).then(shape),
            sends: 0,
            last_sent: now,
            due: now,
        });
        self.next += 1;
        Some(self.unacknowledged.len() - 1)
    }
}

impl StepReceiver {
    pub fn receipt(&self) -> Receipt {
        let is_held = |ahead: usize| self.slots[slot(self.next + ahead as u64)].is_whole;
        let bits = (0..WINDOW).map(|ahead| u16::from(is_held(ahead)) << ahead);
        Receipt {
            next: self.next,
            early: bits.sum(),
        }
    }

    /// Takes a block, or a shard of one. Returns whether the stream has grown.
    pub fn accept(
        &mut self,
        number: u64,
        shard: Option<(Shape, usize)>,
        bytes: &[u8],
    ) -> Result<bool, Violation> {
        let held = &mut self.slots[slot(number)];
        match number.checked_sub(self.next) {
            None => return Ok(false),
            Some(ahead) if ahead >= WINDOW as u64 => return Err(Violation::OutOfTurn),
            Some(_) if held.is_whole => return Ok(false),
            Some(_) => {}
        }
        let before = self.next;
        match shard {
            Some((shape, index)) => held.add_shard(shape, index, bytes, &mut self.decoder)?,
            None if held.present != 0 => return Err(Violation::Malformed),
            None if number == self.next => {
                self.stream.append(bytes);
                self.next += 1;
            }
            None => {
                held.bytes.extend(bytes.len()).copy_from_slice(bytes);
                held.shape.length = bytes.len();
                held.is_whole = true;
            }
        }
        while let held @ Slot { is_whole: true, .. } = &mut self.slots[slot(self.next)] {
            self.stream.append(&held.bytes[..held.shape.length]);
            held.bytes.clear();
            held.present = 0;
            held.is_whole = false;
            self.next += 1;
        }
        Ok(self.next > before)
    }
}

impl Slot {
    fn add_shard(
        &mut self,
        shape: Shape,
        index: usize,
        bytes: &[u8],
        decoder: &mut Decoder,
    ) -> Result<(), Violation> {
        if self.present == 0 {
            self.shape = shape;
            self.bytes.extend(shape.coded_length());
        } else if self.shape != shape {
            return Err(Violation::Malformed);
        }
        self.bytes[shape.place(index)].copy_from_slice(bytes);
        self.present |= 1 << index;
        if self.present.count_ones() as usize == shape.shards() {
            decoder.restore(shape, self.present, &mut self.bytes);
            self.is_whole = true;
        }
        Ok(())
    }
}

fn slot(number: u64) -> usize {
    (number % WINDOW as u64) as usize
}
