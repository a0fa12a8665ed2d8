//! The owner's end of the loop: its session, with the same retunes as a client's.

use std::time::Duration;

use splitloop_common::session::{
    Machine, Output, Owner, OwnerError, OwnerEvent, Progress, Tuning, Window,
};
use splitloop_common::{Frame, Random, Role};
use splitloop_controller::Checked;

use crate::Announcement;
use crate::retunes::{Change, Position, Predecessor, Retunes};

/// Serves a checked controller to a lab, and retunes it.
pub struct OwnerEngine {
    owner: Owner,
    retunes: Retunes,
    window: Window,
    period: f64,
    delay_steps: u8,
    /// The newest revision that the lab has run.
    revision: u32,
    /// The lab's last session and step, and when it last took one.
    reported: Option<(u64, u64)>,
    advanced: Option<Duration>,
    has_warned: bool,
}

impl OwnerEngine {
    /// The window's `retune_deadline` is not used.
    pub fn new(
        checked: &Checked,
        window: Window,
        period: f64,
        delay_steps: u8,
    ) -> Result<OwnerEngine, OwnerError> {
        // `Retunes` keeps the deadline, so the session's own must never come.
        let window = Window {
            retune_deadline: Duration::MAX,
            ..window
        };
        let tuning = tuning(checked, period, delay_steps);
        let owner = Owner::new(tuning, window, Random::from_os())?;
        Ok(OwnerEngine {
            retunes: Retunes::new(checked, owner.window_steps()),
            owner,
            window,
            period,
            delay_steps,
            revision: 0,
            reported: None,
            advanced: None,
            has_warned: false,
        })
    }

    /// The session.
    pub fn owner(&self) -> &Owner {
        &self.owner
    }

    /// The newest revision that the lab has run, and that of the last gains that were accepted.
    pub fn revisions(&self) -> (u32, u32) {
        (self.revision, self.retunes.accepted_revision())
    }

    /// When the lab last said that it had taken a step.
    pub fn last_step(&self) -> Option<Duration> {
        self.advanced
    }

    /// See [`Engine::start_check`](crate::Engine::start_check).
    pub fn start_check(&mut self) -> Predecessor {
        self.retunes.start_check()
    }

    /// See [`Engine::finish_check`](crate::Engine::finish_check). It refuses a new controller whose
    /// steps are too large for the window.
    pub fn finish_check(
        &mut self,
        now: Duration,
        change: Option<Change>,
        atomic: bool,
    ) -> Result<(), OwnerError> {
        let trial = change.iter().filter(|change| change.needs_new_session);
        let trial = trial.map(|change| tuning(&change.checked, self.period, self.delay_steps));
        let refusal = trial
            .filter_map(|tuning| Owner::new(tuning, self.window, Random::from_os()).err())
            .next();
        let change = change.filter(|_| refusal.is_none());
        self.retunes.finish_check(now, change, atomic);
        refusal.map_or(Ok(()), Err)
    }

    fn share_gains(&mut self, now: Duration) {
        let Some(change) = self.retunes.take_due(now) else {
            return;
        };
        let tuning = tuning(&change.checked, self.period, self.delay_steps);
        let shared = match change.needs_new_session {
            true => self.owner.replace(tuning, self.window),
            false => self.owner.retune(tuning),
        };
        shared.expect("the change was checked against the gains that it follows");
        self.retunes.set_unseen(self.owner.window_steps());
    }

    /// Returns a warning, if one has just become due.
    fn follow_lab(&mut self, now: Duration) -> Option<OwnerEvent> {
        let Progress {
            session,
            step,
            revision,
            pending,
            ..
        } = self.owner.progress()?;
        if self.reported.replace((session, step)) != Some((session, step)) && step > 0 {
            self.advanced = Some(now);
        }
        self.revision = self.revision.max(revision);
        let position = Position {
            session,
            steps: step,
            revision,
            progress: self.owner.retune_progress(),
        };
        self.retunes.observe(now, position);
        if self.retunes.is_late(now) {
            self.owner.abandon_retune();
            return None;
        }
        let had_warned = std::mem::replace(&mut self.has_warned, self.retunes.is_slow(now));
        let slow = pending.filter(|_| self.has_warned && !had_warned);
        slow.map(|revision| OwnerEvent::RetuneSlow { revision })
    }
}

impl Machine for OwnerEngine {
    type Event = OwnerEvent;

    fn handle_from(&mut self, now: Duration, from: Role, frame: &Frame) {
        self.owner.handle_from(now, from, frame);
    }

    fn poll_into(&mut self, now: Duration, frame: &mut Frame) -> Option<Output<OwnerEvent>> {
        self.share_gains(now);
        match self.follow_lab(now) {
            Some(warning) => Some(Output::Report(warning)),
            None => self.owner.poll_into(now, frame),
        }
    }

    fn deadline(&self) -> Option<Duration> {
        let deadlines = [self.owner.deadline(), self.retunes.deadline()];
        deadlines.into_iter().flatten().min()
    }
}

fn tuning(checked: &Checked, period: f64, delay_steps: u8) -> Tuning {
    Tuning {
        program: checked.program().clone(),
        announcement: Announcement::new(checked, period, delay_steps)
            .to_bytes_with(checked.lab_side()),
        horizon: checked.horizon(),
    }
}
