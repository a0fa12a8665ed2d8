//! Which gains are running, which are on their way, and how long they have been on it.

use std::collections::VecDeque;
use std::time::Duration;

use splitloop_common::session::{DEALT_AHEAD, MAX_IN_FLIGHT};
use splitloop_common::{Dims, Program};
use splitloop_controller::{Checked, Limits};

/// Changes that are not atomic take effect once none has followed for this long, so that those of
/// one script act together.
pub const QUIET: Duration = Duration::from_millis(500);
/// An honest switch can take this many steps however long the period is, so none is late before.
const USUAL_STEPS: u64 = (DEALT_AHEAD + MAX_IN_FLIGHT) as u64;
/// The old gains run on while new ones are checked and shared. [`Checked::retune`] allows for 2¹⁶
/// steps of that, so a change that uses up half of them is late whatever the clock says.
const MOST_STEPS: u64 = 1 << 15;

/// The time that the parties have to take new gains: 5 s, and one more for every 50,000 of them.
pub fn retune_deadline(dims: Dims) -> Duration {
    Duration::from_secs_f64(5.0 + (dims.rows() * dims.columns()) as f64 / 50_000.0)
}

pub struct Gains {
    /// Of the last gains that were accepted.
    pub latest: Limits,
    /// The steps since then, within this session.
    pub steps: u64,
    /// Of the gains that gave the last command, and their revision.
    pub active: Limits,
    pub revision: u32,
    /// The latest gains, if the parties have not been sent them yet, and when they will be.
    unshared: Option<(Duration, Program)>,
    /// Later revisions that the parties have been sent.
    shared: VecDeque<(u32, Limits)>,
    /// When the oldest of those was sent, and how long it may take.
    wait: Option<(Duration, Duration)>,
    /// Steps since the oldest change that has not taken effect.
    steps_waited: u64,
}

impl Gains {
    pub fn new(revision: u32, limits: Limits) -> Gains {
        Gains {
            latest: limits,
            steps: 0,
            active: limits,
            revision,
            unshared: None,
            shared: VecDeque::new(),
            wait: None,
            steps_waited: 0,
        }
    }

    pub fn accept(&mut self, now: Duration, checked: &Checked, atomic: bool) {
        self.latest = *checked.limits();
        self.steps = 0;
        let due = if atomic { now } else { now + QUIET };
        self.unshared = Some((due, checked.program().clone()));
    }

    /// When [`Gains::take_due`] will have something.
    pub fn deadline(&self) -> Option<Duration> {
        self.unshared.as_ref().map(|(due, _)| *due)
    }

    /// The gains to send to the parties now. Call [`Gains::on_shared`] once they have a revision.
    pub fn take_due(&mut self, now: Duration) -> Option<Program> {
        let (_, program) = self.unshared.take_if(|(due, _)| *due <= now)?;
        self.wait
            .get_or_insert((now, retune_deadline(program.dims())));
        Some(program)
    }

    pub fn on_shared(&mut self, revision: u32) {
        self.shared.push_back((revision, self.latest));
    }

    /// Takes note of gains that an owner is sharing. The deadline is then the owner's to keep.
    pub fn on_announced(&mut self, revision: u32, limits: Limits) {
        self.latest = limits;
        self.steps = 0;
        self.on_shared(revision);
    }

    /// A new session starts with the last gains that were shared.
    pub fn on_session(&mut self, now: Duration) {
        self.steps = 0;
        self.wait_again(now);
    }

    pub fn on_step(&mut self) {
        self.steps += 1;
        if self.unshared.is_some() || !self.shared.is_empty() {
            self.steps_waited += 1;
        }
    }

    /// Takes note of the revision that gave a command. Returns whether it is a new one.
    pub fn on_command(&mut self, now: Duration, revision: u32) -> bool {
        let is_it = |(number, _): &(u32, Limits)| *number == revision;
        let Some(index) = self.shared.iter().position(is_it) else {
            return false;
        };
        self.active = self.shared[index].1;
        self.revision = revision;
        self.shared.drain(..=index);
        self.wait_again(now);
        true
    }

    /// A third of the time that is allowed has passed.
    pub fn is_slow(&self, now: Duration) -> bool {
        self.has_waited(now, 3)
    }

    pub fn is_late(&self, now: Duration) -> bool {
        self.has_waited(now, 1) || self.steps_waited >= MOST_STEPS
    }

    fn has_waited(&self, now: Duration, divisor: u32) -> bool {
        let is_past = |(since, allowed): (Duration, Duration)| now >= since + allowed / divisor;
        self.steps_waited > USUAL_STEPS && self.wait.is_some_and(is_past)
    }

    fn wait_again(&mut self, now: Duration) {
        self.steps_waited = 0;
        let pending = self.wait.filter(|_| !self.shared.is_empty());
        self.wait = pending.map(|(_, allowed)| (now, allowed));
    }
}
