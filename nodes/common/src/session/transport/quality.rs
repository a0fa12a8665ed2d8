//! How long a link takes and how much it loses, and so how often to repeat a frame.

use std::time::Duration;

use crate::session::Violation;
use crate::session::message::Reader;

/// The bytes that [`Quality::stamp`] adds to each frame.
pub(super) const STAMP: usize = 2 + 4 + 4 + 2;
/// No wait for a repeat is longer, and no round trip counts as longer.
pub(super) const LONGEST_WAIT: Duration = Duration::from_millis(300);
/// The shortest wait for an answer before asking for it again.
const LEAST_PATIENCE: Duration = Duration::from_millis(4);

/// The loss is averaged over about this many frames.
const LOSS_MEMORY: f32 = 128.0;
/// What a new link is assumed to lose, until it has shown otherwise.
const FIRST_LOSS: f32 = 0.01;
/// A frame counts as lost once this many later ones have been sent. Until then it may be overtaken.
const OVERTAKING: u32 = 8;
/// An outage counts as at most this many losses: repeats within milliseconds cannot bridge one.
const LONGEST_GAP: i16 = 12;

/// Enough copies are sent for all of them to be lost with at most this probability.
const ALL_LOST: f32 = 1e-5;
const MOST_REPEATS: u32 = 9;
/// The repeats are spread over this long, and are at most [`LEAST_PATIENCE`] apart.
const REPEAT_SPAN: Duration = Duration::from_millis(10);
/// On a short link, a loss under this is left to asking again, which costs nothing when all is well.
const TOLERATED_LOSS: f32 = 0.02;

/// Each frame carries a serial number, the sender's clock, an echo of the receiver's, and the loss
/// that the sender sees. A lie in any of them changes only how often frames are repeated.
pub(super) struct Quality {
    opened: Duration,
    serial: u16,
    newest: Option<Newest>,
    /// Bit i says whether the frame i before the newest has arrived.
    arrived: u32,
    incoming_loss: f32,
    outgoing_loss: f32,
    /// The mean and the shortest recent round trip. The shortest ignores a busy host's hiccups.
    round_trips: Option<(Duration, Duration)>,
}

/// The last frame that the other end sent, of those that have arrived.
#[derive(Clone, Copy)]
struct Newest {
    serial: u16,
    clock: u32,
    arrival: Duration,
}

impl Quality {
    pub fn new(now: Duration) -> Quality {
        Quality {
            opened: now,
            serial: 0,
            newest: None,
            arrived: u32::MAX,
            incoming_loss: FIRST_LOSS,
            outgoing_loss: FIRST_LOSS,
            round_trips: None,
        }
    }

    /// The fields for a frame that is sent now.
    pub fn stamp(&mut self, now: Duration) -> [u8; STAMP] {
        self.serial = self.serial.wrapping_add(1);
        // The time that the frame was held here is added, so it does not count as travel.
        let echo = self.newest.map_or(0, |newest| {
            let held = now.saturating_sub(newest.arrival);
            newest.clock.wrapping_add(held.as_micros() as u32)
        });
        let loss = (self.incoming_loss * f32::from(u16::MAX)) as u16;
        let mut stamp = [0; STAMP];
        stamp[..2].copy_from_slice(&self.serial.to_le_bytes());
        stamp[2..6].copy_from_slice(&self.clock(now).to_le_bytes());
        stamp[6..10].copy_from_slice(&echo.to_le_bytes());
        stamp[10..].copy_from_slice(&loss.to_le_bytes());
        stamp
    }

    /// Reads the fields of a frame that has just arrived.
    pub fn observe(&mut self, now: Duration, reader: &mut Reader) -> Result<(), Violation> {
        let (serial, clock) = (reader.u16()?, reader.u32()?);
        let (echo, loss) = (reader.u32()?, reader.u16()?);
        let ahead = (self.newest).map_or(1, |newest| serial.wrapping_sub(newest.serial) as i16);
        if ahead <= 0 {
            self.arrived |= 1u32.checked_shl(ahead.unsigned_abs().into()).unwrap_or(0);
            return Ok(());
        }
        for _ in 0..ahead.min(LONGEST_GAP) {
            self.arrived <<= 1;
            let lost = self.arrived >> OVERTAKING & 1 == 0;
            self.incoming_loss += (f32::from(u8::from(lost)) - self.incoming_loss) / LOSS_MEMORY;
        }
        self.arrived |= 1;
        self.outgoing_loss = f32::from(loss) / f32::from(u16::MAX);
        self.newest = Some(Newest {
            serial,
            clock,
            arrival: now,
        });
        if echo != 0 {
            let microseconds = (self.clock(now).wrapping_sub(echo) as i32).max(0);
            self.note_round_trip(Duration::from_micros(microseconds as u64).min(LONGEST_WAIT));
        }
        Ok(())
    }

    /// How many more copies of a step's small frame to send without being asked, and how far apart.
    pub fn repeats(&self) -> (u32, Duration) {
        // Loss is usually the same both ways, and the incoming one is known sooner.
        let loss = self.incoming_loss.max(self.outgoing_loss);
        let is_short = (self.round_trips).is_some_and(|(_, shortest)| shortest < LEAST_PATIENCE);
        if is_short && loss < TOLERATED_LOSS {
            return (0, LEAST_PATIENCE);
        }
        // On a long link, a frame that has to be asked for comes too late. It always goes twice.
        let enough = |repeats: &u32| loss.powi(*repeats as i32 + 1) <= ALL_LOST;
        let repeats = (1..MOST_REPEATS).find(enough).unwrap_or(MOST_REPEATS);
        (repeats, (REPEAT_SPAN / repeats).min(LEAST_PATIENCE))
    }

    /// How long to wait for an answer before asking again, having waited so long already.
    pub fn patience(&self, waited: Duration) -> Duration {
        let wait = match waited {
            Duration::ZERO => self.round_trip() * 5 / 4 + LEAST_PATIENCE / 2,
            _ => (self.round_trip() / 2).max(waited / 16),
        };
        wait.clamp(LEAST_PATIENCE, LONGEST_WAIT)
    }

    /// How long to wait for a receipt before sending a segment again, after so many tries.
    pub fn timeout(&self, retries: u32) -> Duration {
        let first = self.round_trip() * 3 / 2 + 2 * LEAST_PATIENCE;
        (first * (1 << retries.min(6))).min(LONGEST_WAIT)
    }

    fn round_trip(&self) -> Duration {
        (self.round_trips).map_or(Duration::from_millis(30), |(mean, _)| mean)
    }

    fn note_round_trip(&mut self, sample: Duration) {
        let (mean, shortest) = self.round_trips.unwrap_or((sample, sample));
        let shortest = sample.min((63 * shortest + sample) / 64);
        self.round_trips = Some(((7 * mean + sample) / 8, shortest));
    }

    /// Microseconds since the channel opened, from 1: an echo of 0 means that there is none.
    fn clock(&self, now: Duration) -> u32 {
        (now.saturating_sub(self.opened).as_micros() as u32).wrapping_add(1)
    }
}
