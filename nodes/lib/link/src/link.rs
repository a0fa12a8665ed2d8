//! One end of one link: its participant, if it has one now, and what the pings have shown.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError, RwLock};
use std::time::{Duration, Instant};

use splitloop_common::{Frame, Peer};

use crate::dds::{LANES, Participant};
use crate::hub::lock;
use crate::{Far, Fault, Health, cdr};

/// A link is down when it has answered no ping for this long.
const DOWN_AFTER: Duration = Duration::from_secs(1);
const ROUND_TRIPS_KEPT: usize = 32;

pub(crate) struct Link {
    pub peer: Peer,
    pub domain: u8,
    participant: RwLock<Option<Participant>>,
    turn: AtomicUsize,
    status: Mutex<Status>,
}

struct Status {
    answered_at: Option<Instant>,
    /// The writers that have had an answer. Discovery matches each on its own.
    lanes: [bool; LANES],
    round_trips: VecDeque<Duration>,
    /// Shown whenever the link is down.
    fault: Fault,
    /// The version of the last sample, if it was not ours.
    foreign_version: Option<u16>,
    refused: u64,
    far: Option<Far>,
}

impl Link {
    pub fn new(peer: Peer, domain: u8, fault: Fault) -> Link {
        Link {
            peer,
            domain,
            participant: RwLock::new(None),
            turn: AtomicUsize::new(0),
            status: Mutex::new(Status {
                answered_at: None,
                lanes: [false; LANES],
                round_trips: VecDeque::new(),
                fault,
                foreign_version: None,
                refused: 0,
                far: None,
            }),
        }
    }

    pub fn attach(&self, participant: Participant) {
        *self
            .participant
            .write()
            .unwrap_or_else(PoisonError::into_inner) = Some(participant);
    }

    pub fn detach(&self) {
        let mut slot = self
            .participant
            .write()
            .unwrap_or_else(PoisonError::into_inner);
        let participant = slot.take();
        // Deleting it waits for a delivery, which may be about to send.
        drop(slot);
        drop(participant);
        let mut status = lock(&self.status);
        status.answered_at = None;
        status.foreign_version = None;
    }

    pub fn write(&self, frame: &Frame) -> bool {
        self.write_on(self.turn.fetch_add(1, Ordering::Relaxed), frame)
    }

    pub fn write_on(&self, lane: usize, frame: &Frame) -> bool {
        let (header, padding) = cdr::encode(frame);
        let participant = self
            .participant
            .read()
            .unwrap_or_else(PoisonError::into_inner);
        let parts = [&header[..], &frame.payload, padding];
        participant
            .as_ref()
            .is_some_and(|dds| dds.write(lane, parts))
    }

    pub fn note_answer(&self, lane: usize, round_trip: Duration, far: Option<Far>) {
        let mut status = lock(&self.status);
        if !status.is_answering() {
            status.lanes = [false; LANES];
            status.round_trips.clear();
        }
        if status.round_trips.len() == ROUND_TRIPS_KEPT {
            status.round_trips.pop_front();
        }
        status.round_trips.push_back(round_trip);
        status.lanes[lane % LANES] = true;
        status.answered_at = Some(Instant::now());
        status.foreign_version = None;
        status.far = far;
        status.fault = if status.is_up() {
            Fault::Silent
        } else {
            Fault::Connecting
        };
    }

    pub fn note_refusal(&self, foreign_version: Option<u16>) {
        let mut status = lock(&self.status);
        status.refused += 1;
        status.foreign_version = foreign_version.or(status.foreign_version);
    }

    pub fn note_fault(&self, fault: Fault) {
        lock(&self.status).fault = fault;
    }

    /// Notes that a handshake has begun, unless the last one failed: that would hide why.
    pub fn note_attempt(&self) {
        let mut status = lock(&self.status);
        if !matches!(status.fault, Fault::HandshakeFailed(_)) {
            status.fault = Fault::Connecting;
        }
    }

    /// The time since the last answer, if this participant has had one.
    pub fn silence(&self) -> Option<Duration> {
        lock(&self.status).answered_at.map(|at| at.elapsed())
    }

    pub fn is_up(&self) -> bool {
        lock(&self.status).is_up()
    }

    pub fn health(&self) -> Health {
        let status = lock(&self.status);
        let up = status.is_up();
        let mut times = Vec::from_iter(status.round_trips.iter().copied());
        times.sort();
        let percentile = |rank: usize| up.then(|| times[(times.len() - 1) * rank / 100]);
        let foreign = status.foreign_version.map(Fault::Version);
        Health {
            peer: self.peer,
            up,
            round_trip: percentile(50),
            slow_round_trip: percentile(90),
            fault: (!up).then(|| foreign.unwrap_or_else(|| status.fault.clone())),
            refused: status.refused,
            far: status.far.clone().filter(|_| up),
        }
    }
}

impl Status {
    fn is_answering(&self) -> bool {
        self.answered_at.is_some_and(|at| at.elapsed() < DOWN_AFTER)
    }

    fn is_up(&self) -> bool {
        self.is_answering() && self.lanes == [true; LANES]
    }
}
