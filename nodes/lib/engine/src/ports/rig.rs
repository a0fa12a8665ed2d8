//! A plant behind the hardware node, which owns the clock, the delay and the motor's safety.

use std::collections::VecDeque;
use std::time::Duration;

use splitloop_common::session::Stage;
use splitloop_controller::Limits;
use splitloop_models::{HOLD_TIME, SETTLING_SESSION};
use splitloop_params::ParamError;
use splitloop_signals::Message;

use crate::drive::Drive;
use crate::port::Port;
use crate::rules::{Answer, Rules};
use crate::{Engine, Event, Fault, Restart, Settings};

/// The hardware node reports what it applied just before its next sample, but on another topic. A
/// sample that overtakes the report waits this long for it, or a quarter of the period if less.
const PATIENCE: Duration = Duration::from_millis(5);
/// After this many steps without a report, none is expected any more.
const REPORT_MEMORY: u64 = 8;
/// Up to this many lost samples in a row are filled in along a straight line. More are a gap.
const MOST_BRIDGED: u64 = 2;

/// The port for a hardware node: numbered samples in, numbered commands out.
///
/// The hardware may clip a command, miss it or keep its motor off, and says so through
/// [`Engine::applied`]. If it never does, the last command that left in time is taken as applied.
pub struct Rig {
    patience: Duration,
    /// The samples by which a command must have come, and for which the last one is held.
    deadline_steps: u64,
    hold_steps: u64,
    /// The last sample's step, and whether the rig was ready then.
    last_sample: Option<(u64, bool)>,
    /// The last step at which it was not. No command up to that one can engage the motor.
    last_unready: Option<u64>,
    /// A sample that waits for the report that is due before it, and until when.
    deferred: Option<Duration>,
    measurement: Vec<f64>,
    /// The last step that this session took.
    taken: Option<u64>,
    /// The last step that it was offered, taken or not, and its measurement.
    offered: Option<u64>,
    previous: Vec<f64>,
    y: Vec<f64>,
    /// Steps in flight that were filled in. Their commands answer no real sample.
    bridged: VecDeque<u64>,
    /// The last command's session and step, its values, and whether the caller still has to be told.
    answered: Option<(u64, u64)>,
    drive: Drive,
    is_unreported: bool,
    /// The last step whose command could drive the motor, unless the motor has been off since.
    driven: Option<u64>,
    /// What the plant last got in the units of u, and the last step that the hardware reported.
    applied: Vec<f64>,
    last_report: Option<u64>,
    /// The same for a motor that is off.
    idle: Vec<f64>,
    /// Whether y depends on what the motor got.
    feeds_back: bool,
}

/// One reading of the rig, as in `splitloop_msgs/Encoders`.
#[derive(Clone, Copy, Debug)]
pub struct Sample<'a> {
    /// Counts from 0 at each start of the hardware node.
    pub step: u64,
    /// The hardware's sampling period, in s.
    pub period: f64,
    /// The motor is engaged, or lacks only commands to engage.
    pub ready: bool,
    /// What the sensors read: y, unless `io.y` makes something else of it.
    pub measurement: &'a [f64],
}

impl Engine<Rig> {
    /// Takes a sample. One that is repeated, as in lockstep, gets its answer again but is no new step.
    pub fn sample(&mut self, now: Duration, sample: Sample<'_>) {
        let Engine { rules, port } = self;
        let (found, expected) = (sample.period, rules.settings.period);
        if !rules.settings.has_period(found) {
            return rules.fail(Fault::Period { found, expected });
        }
        if port.last_sample.is_some_and(|(last, _)| last < sample.step) && port.deferred.is_some() {
            port.take_step(now, rules);
        }
        match port.last_sample.replace((sample.step, sample.ready)) {
            Some((last, _)) if sample.step < last => {
                port.last_unready = None;
                rules.restart(now, Restart::Hardware);
                rules.wiring.start_again();
            }
            Some((_, false)) if sample.ready => rules.on_plant_ready(now),
            _ => {}
        }
        if !sample.ready {
            port.last_unready = Some(sample.step);
            port.note_motor_off();
        }
        if port.taken == Some(sample.step) {
            return port.answer_again(sample.step);
        }
        sample.measurement.clone_into(&mut port.measurement);
        let needs_report = rules.limits().takes_applied || port.feeds_back;
        if needs_report && port.awaits_report(sample.step) {
            port.deferred = Some(now + port.patience);
        } else {
            port.take_step(now, rules);
        }
    }

    /// Takes the hardware's report of what the motor got for the sample of this step.
    pub fn applied(&mut self, now: Duration, step: u64, values: &[f64]) {
        let Engine { rules, port } = self;
        // A rig of another size trips its own fault on the first command.
        if values.len() != port.applied.len() {
            return;
        }
        let values = port.drive.report(values);
        rules.report_applied(step, values);
        port.applied.copy_from_slice(values);
        port.last_report = Some(step);
        let is_ready = |(next, _): (u64, bool)| !port.awaits_report(next);
        if port.deferred.is_some() && port.last_sample.is_some_and(is_ready) {
            port.take_step(now, rules);
        }
    }
}

impl Rig {
    /// How many steps the last report is behind the one that is due before this sample, if reports
    /// have been coming lately.
    fn reports_behind(&self, step: u64) -> Option<u64> {
        let due = step.checked_sub(self.deadline_steps)?;
        let behind = due.saturating_sub(self.last_report.filter(|&last| last <= step)?);
        (behind < REPORT_MEMORY).then_some(behind)
    }

    fn awaits_report(&self, step: u64) -> bool {
        self.reports_behind(step).is_some_and(|behind| behind > 0)
    }

    /// Whether the motor still has a command of this session at this step.
    fn is_holding(&self, step: u64) -> bool {
        let age = self.driven.map(|driven| step.saturating_sub(driven));
        age.is_some_and(|age| age <= self.hold_steps)
    }

    fn note_motor_off(&mut self) {
        self.driven = None;
        self.applied.copy_from_slice(&self.idle);
    }

    fn answer_again(&mut self, step: u64) {
        self.is_unreported = self.answered.is_some_and(|(_, last)| last == step);
    }

    fn take_step(&mut self, now: Duration, rules: &mut Rules) {
        self.deferred = None;
        let Some((step, _)) = self.last_sample else {
            return;
        };
        let last = self.offered.replace(step);
        let lost = last.map_or(0, |last| step.saturating_sub(last + 1));
        if lost > MOST_BRIDGED || (lost > 0 && self.previous.len() != self.measurement.len()) {
            rules.on_gap();
            rules.wiring.start_again();
        } else {
            for left in (1..=lost).rev() {
                for (value, next) in self.previous.iter_mut().zip(&self.measurement) {
                    *value += (next - *value) / (left + 1) as f64;
                }
                if self.measure(now, rules, step - left) {
                    self.bridged.push_back(step - left);
                }
            }
        }
        self.previous.clone_from(&self.measurement);
        if self.measure(now, rules, step) {
            self.taken = Some(step);
        } else if rules.client.steps() == 0 {
            // A session's first step has none before it to fill in.
            self.offered = None;
        }
    }

    /// Starts a step on [`Rig::previous`].
    fn measure(&mut self, now: Duration, rules: &mut Rules, step: u64) -> bool {
        if let Some(due) = step.checked_sub(self.deadline_steps) {
            rules.assume_applied(..=due, &self.applied);
        }
        rules.wiring.time = now;
        rules.sense(None, &Message::Array(&self.previous));
        let is_running = rules.client.stage() == Stage::Running;
        let is_driven = self.driven.is_some();
        let output = if is_driven {
            self.drive.feedback().0
        } else {
            &self.applied
        };
        let feedback = (output, &self.applied[..]);
        if rules
            .wiring
            .step(is_running, is_driven, feedback, &mut self.y)
        {
            return rules.measure(now, step, &self.y, self.fallback(step));
        }
        // With no command, the hardware node holds its last one for a moment and then stops the motor.
        rules.on_gap();
        false
    }
}

impl Port for Rig {
    fn new(settings: &Settings) -> Rig {
        let quarter = Duration::try_from_secs_f64(settings.period / 4.0).unwrap_or_default();
        Rig {
            patience: quarter.min(PATIENCE),
            deadline_steps: settings.delay_steps.max(1).into(),
            hold_steps: (HOLD_TIME / settings.period).round() as u64,
            last_sample: None,
            last_unready: None,
            deferred: None,
            measurement: Vec::new(),
            taken: None,
            offered: None,
            previous: Vec::new(),
            y: Vec::new(),
            bridged: VecDeque::new(),
            answered: None,
            drive: Drive::new(settings.io.for_hardware(), settings.period),
            is_unreported: false,
            driven: None,
            applied: Vec::new(),
            last_report: None,
            idle: Vec::new(),
            feeds_back: settings.io.uses_last_command(),
        }
    }

    fn fit(&mut self, limits: &Limits) -> Result<(), ParamError> {
        if self.drive.fit(limits.commands)? {
            self.idle = self.drive.given().to_vec();
            self.applied = self.idle.clone();
        }
        Ok(())
    }

    fn fallback(&self, step: u64) -> Option<&[f64]> {
        // Only a report can say that the hardware holds a command for longer than is usual.
        let has_reports = self.driven.and(self.reports_behind(step)).is_some();
        let is_held = self.is_holding(step) || (has_reports && self.applied != self.idle);
        (!is_held).then_some(&self.idle)
    }

    fn on_answer(&mut self, _: Duration, answer: Answer<'_>, rules: &mut Rules) {
        if self.bridged.front() == Some(&answer.step) {
            self.bridged.pop_front();
            return;
        }
        let Some((newest, _)) = self.last_sample else {
            return;
        };
        let mut session = answer.session;
        match answer.command {
            Some(command) => {
                // The rate limit counts from what the motor has.
                if self.driven.is_none() {
                    self.drive.make_safe();
                }
                self.drive.give(command);
            }
            // A short gap costs a few missed steps, which is less than stopping the motor.
            None if self.is_holding(answer.step) => return,
            None => {
                // The hardware node counts this as an answer, but does not engage the motor on it.
                session = SETTLING_SESSION;
                self.drive.make_safe();
                self.note_motor_off();
            }
        }
        self.answered = Some((session, answer.step));
        self.is_unreported = true;
        let was_ready = self.last_unready < Some(answer.step);
        if !was_ready || newest >= answer.step + self.deadline_steps {
            return;
        }
        rules.assume_applied(answer.step..=answer.step, self.drive.given());
        if self.last_report != Some(answer.step) {
            self.applied.copy_from_slice(self.drive.given());
        }
        if session != SETTLING_SESSION {
            self.driven = Some(answer.step);
        }
    }

    /// The hardware stops its motor when the next session's first command comes, if not before.
    fn on_session_ended(&mut self, _: Duration) {
        self.taken = None;
        self.offered = None;
        self.answered = None;
        self.bridged.clear();
        self.note_motor_off();
    }

    fn on_time(&mut self, now: Duration, rules: &mut Rules) {
        if self.deferred.is_some_and(|until| until <= now) {
            self.take_step(now, rules);
        }
    }

    fn deadline(&self) -> Option<Duration> {
        self.deferred
    }

    fn take_command(&mut self) -> Option<Event> {
        let is_unreported = std::mem::take(&mut self.is_unreported);
        let (session, step) = self.answered.filter(|_| is_unreported)?;
        Some(Event::Command { session, step })
    }

    fn command(&self) -> &[f64] {
        self.drive.command()
    }
}
