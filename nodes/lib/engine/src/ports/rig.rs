//! A plant behind the hardware node, which owns the clock, the delay and the motor's safety.

use std::time::Duration;

use splitloop_controller::Limits;
use splitloop_params::ParamError;
use splitloop_plant::SETTLING_SESSION;

use super::{Answer, Port};
use crate::rules::Rules;
use crate::{Engine, Event, Fault, Restart, Settings};

/// The hardware node reports what it applied just before its next sample, but on another topic. A
/// sample that overtakes the report waits this long for it, or a quarter of the period if less.
const PATIENCE: Duration = Duration::from_millis(5);
/// After this many steps without a report, none is expected any more.
const REPORT_MEMORY: u64 = 8;

/// The port for a hardware node: numbered samples in, numbered commands out.
///
/// The hardware may clip a command, miss it or keep its motor off, and says so through
/// [`Engine::applied`]. If it never does, the last command that left in time is taken as applied.
pub struct Rig {
    patience: Duration,
    /// The last sample's step, and whether the rig was ready then.
    last_sample: Option<(u64, bool)>,
    /// A sample that waits for the report of the step before it, and until when.
    deferred: Option<Duration>,
    measurement: Vec<f64>,
    /// The last step that this session took.
    taken: Option<u64>,
    /// The last command's session and step, its values, and whether the caller still has to be told.
    answered: Option<(u64, u64)>,
    command: Vec<f64>,
    is_unreported: bool,
    /// What the plant last got, and the last step that the hardware reported.
    applied: Vec<f64>,
    last_report: Option<u64>,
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
    /// y.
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
        let limits = rules.gains.latest;
        let has_reports = port.expects_report(sample.step);
        match port.last_sample.replace((sample.step, sample.ready)) {
            Some((last, _)) if sample.step < last => rules.restart(now, Restart::Hardware),
            Some((_, false)) if sample.ready && !limits.stable => {
                rules.restart(now, Restart::RigReady);
            }
            _ => {}
        }
        if port.taken == Some(sample.step) {
            port.is_unreported = port.answered.is_some_and(|(_, step)| step == sample.step);
            return;
        }
        sample.measurement.clone_into(&mut port.measurement);
        if limits.takes_applied && has_reports && !port.has_report_before(sample.step) {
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
        port.applied.copy_from_slice(values);
        port.last_report = Some(step);
        let is_awaited = |(next, _): (u64, bool)| port.has_report_before(next);
        if port.deferred.is_some() && port.last_sample.is_some_and(is_awaited) {
            port.take_step(now, rules);
        }
    }
}

impl Rig {
    fn expects_report(&self, step: u64) -> bool {
        let age = self.last_report.and_then(|last| step.checked_sub(last));
        age.is_some_and(|age| age <= REPORT_MEMORY)
    }

    fn has_report_before(&self, step: u64) -> bool {
        self.last_report.is_some() && self.last_report == step.checked_sub(1)
    }

    fn take_step(&mut self, now: Duration, rules: &mut Rules) {
        self.deferred = None;
        if let Some((step, _)) = self.last_sample
            && rules.measure(now, step, &self.measurement, &self.applied)
        {
            self.taken = Some(step);
        }
    }
}

impl Port for Rig {
    fn new(settings: &Settings) -> Rig {
        let quarter = Duration::try_from_secs_f64(settings.period / 4.0).unwrap_or_default();
        Rig {
            patience: quarter.min(PATIENCE),
            last_sample: None,
            deferred: None,
            measurement: Vec::new(),
            taken: None,
            answered: None,
            command: Vec::new(),
            is_unreported: false,
            applied: Vec::new(),
            last_report: None,
        }
    }

    fn fit(&mut self, limits: &Limits) -> Result<(), ParamError> {
        self.command.resize(limits.commands, 0.0);
        self.applied.resize(limits.commands, 0.0);
        Ok(())
    }

    fn on_answer(&mut self, _: Duration, answer: Answer<'_>) {
        let mut session = answer.session;
        match answer.command {
            Some(command) => self.command.copy_from_slice(command),
            None => {
                // The hardware node counts this as an answer, but does not engage the motor on it.
                session = SETTLING_SESSION;
                self.command.fill(0.0);
            }
        }
        self.answered = Some((session, answer.step));
        self.is_unreported = true;
        let is_open = self
            .last_sample
            .is_some_and(|(step, _)| step == answer.step);
        if is_open && self.last_report != Some(answer.step) {
            self.applied.copy_from_slice(&self.command);
        }
    }

    fn on_session_ended(&mut self, _: Duration) {
        self.taken = None;
        self.answered = None;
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
        &self.command
    }
}
