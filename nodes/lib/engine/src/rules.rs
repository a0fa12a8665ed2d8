//! The rules between a port and the session: range checks, the horizon, retunes, faults and settling.

use std::collections::VecDeque;
use std::time::Duration;

use splitloop_common::session::{Cause, Client, ClientEvent, ClientState, Refusal};
use splitloop_controller::Limits;

use crate::gains::Gains;
use crate::ports::{Answer, Port};
use crate::reference::Reference;
use crate::{Announcement, Fault, Health, Notice, Phase, Restart, Settings};

/// Diagnostics warn for this long after a retune has passed its deadline.
const LATE_RETUNE_WARNING: Duration = Duration::from_secs(60);

pub struct Rules {
    pub client: Client,
    pub gains: Gains,
    pub reference: Reference,
    pub notices: VecDeque<Notice>,
    pub fault: Option<Fault>,
    pub settings: Settings,
    is_active: bool,
    /// What the parties are sent: y less the reference, and then the applied command.
    input: Vec<f64>,
    /// Whether the plant has been under control since the user last asked for a start.
    has_run: bool,
    /// Answers of this session that are still to be replaced by the safe command.
    settling: u64,
    last_ending: Option<Cause>,
    last_late_retune: Option<Duration>,
    late_retunes: u64,
    sessions: u64,
    answered: u64,
    dropped: u64,
}

impl Rules {
    pub fn new(client: Client, limits: Limits, settings: &Settings) -> Rules {
        let mut reference = Reference::default();
        reference.configure(settings.setpoint, settings.period);
        Rules {
            client,
            gains: Gains::new(1, limits),
            reference,
            notices: VecDeque::new(),
            fault: None,
            settings: settings.clone(),
            is_active: true,
            input: Vec::new(),
            has_run: false,
            settling: 0,
            last_ending: None,
            last_late_retune: None,
            late_retunes: 0,
            sessions: 0,
            answered: 0,
            dropped: 0,
        }
    }

    /// Starts a step, and says whether it did. `applied` is what the plant got for the step before.
    pub fn measure(&mut self, now: Duration, step: u64, y: &[f64], applied: &[f64]) -> bool {
        if self.client.state() != ClientState::Running {
            return false;
        }
        if let Err(fault) = self.prepare_input(y, applied) {
            self.fail(fault);
            return false;
        }
        if self.gains.is_late(now) {
            self.late_retunes += 1;
            self.last_late_retune = Some(now);
            self.restart(now, Restart::RetuneLate);
            return false;
        }
        match self.client.measure(now, step, &self.input) {
            Ok(()) => {
                self.gains.on_step();
                self.has_run = true;
                return true;
            }
            Err(Refusal::Busy | Refusal::NotRunning) => self.dropped += 1,
            Err(refusal) => self.fail(refusal.into()),
        }
        false
    }

    /// Acts on what the session reports, and passes on what concerns the port.
    pub fn observe(&mut self, now: Duration, event: ClientEvent, port: &mut impl Port) {
        match event {
            ClientEvent::Started { session } => self.on_started(now, session),
            ClientEvent::Command {
                session,
                label: step,
                revision,
                values,
            } => {
                if self.gains.on_command(now, revision) {
                    self.notices.push_back(Notice::Switched { revision, step });
                }
                match self.check_answer(&values) {
                    Err(fault) => self.fail(fault),
                    Ok(command) => {
                        self.answered += 1;
                        let command = self.unless_settling(command);
                        let answer = Answer {
                            session,
                            step,
                            command,
                        };
                        port.on_answer(now, answer);
                    }
                }
                self.client.recycle(values);
            }
            ClientEvent::Ended(_) => {
                port.on_session_ended(now);
                match self.client.last_cause() {
                    None | Some(Cause::Requested) => {}
                    Some(cause) if cause.is_tampering() => self.fail(Fault::Tampering(cause)),
                    Some(cause) => {
                        self.notices.push_back(Notice::Ended(cause));
                        self.last_ending = Some(cause);
                    }
                }
            }
        }
    }

    /// Accepts the owner's next revision, if there is one and it suits this lab.
    pub fn consider_offer(&mut self, port: &mut impl Port) -> Result<(), Fault> {
        let Some(offer) = self.client.offer() else {
            return Ok(());
        };
        let revision = offer.revision;
        let limits = Announcement::read(offer.announcement, offer.setup.dims, &self.settings)?;
        if self.client.state() == ClientState::Running {
            let sizes = |limits: &Limits| (limits.measurements, limits.commands);
            if sizes(&limits) != sizes(&self.gains.active) {
                return Err(Fault::Announcement);
            }
            self.gains.on_announced(revision, limits);
        } else {
            port.fit(&limits)?;
            self.reference.fit(&limits);
            self.gains = Gains::new(revision, limits);
        }
        self.client.accept(revision);
        Ok(())
    }

    /// Sends the parties any new gains that are due.
    pub fn share_gains(&mut self, now: Duration) {
        if let Some(program) = self.gains.take_due(now) {
            match self.client.retune(program) {
                Ok(revision) => self.gains.on_shared(revision),
                Err(refusal) => self.fail(refusal.into()),
            }
        }
    }

    /// Starts again from x₀, if the state has moved from there.
    pub fn restart(&mut self, now: Duration, reason: Restart) {
        // These two begin a run, as a first start does.
        if matches!(reason, Restart::RigReady | Restart::ClockReset) {
            self.has_run = false;
        }
        if self.client.state() == ClientState::Running && self.client.steps() > 0 {
            self.notices.push_back(Notice::Restarting(reason));
            self.client.restart(now);
        }
    }

    /// Keeps the first fault: what follows it is usually its consequence.
    pub fn fail(&mut self, fault: Fault) {
        if self.fault.is_none() {
            self.notices.push_back(Notice::Halted(fault.clone()));
            self.fault = Some(fault);
            self.client.halt();
        }
    }

    pub fn reset_fault(&mut self, now: Duration) -> Option<Fault> {
        let cleared = self.fault.take()?;
        self.start_on_request(now);
        Some(cleared)
    }

    pub fn set_active(&mut self, now: Duration, active: bool) {
        if active == self.is_active {
            return;
        }
        self.is_active = active;
        if active {
            self.start_on_request(now);
        } else {
            self.client.halt();
        }
    }

    pub fn health(&self, now: Duration) -> Health {
        let phase = match (&self.fault, self.client.state()) {
            (Some(fault), _) => Phase::Halted(fault.clone()),
            (None, ClientState::Halted) => Phase::Inactive,
            (None, ClientState::Calling(_) | ClientState::Sharing) => {
                let awaited = self.client.waiting_for();
                awaited.map_or(Phase::Sharing, Phase::Calling)
            }
            (None, ClientState::Running) if self.settling > 0 => Phase::Settling,
            (None, ClientState::Running) => Phase::Running,
        };
        let gains = &self.gains;
        let is_recent = |time: Duration| now < time + LATE_RETUNE_WARNING;
        Health {
            phase,
            setup: self.client.try_setup().cloned(),
            anti_windup: gains.latest.takes_applied,
            revision: gains.revision,
            retune_is_slow: gains.is_slow(now),
            late_retunes: self.late_retunes,
            retune_was_late: self.last_late_retune.is_some_and(is_recent),
            sessions: self.sessions,
            answered_steps: self.answered,
            dropped_steps: self.dropped,
            steps_left: (gains.latest.horizon).map(|steps| steps.saturating_sub(gains.steps)),
            last_ending: self.last_ending,
            endings_in_a_row: self.client.endings_in_a_row(),
            dealt_ahead: self.client.dealt_ahead(),
        }
    }

    fn start_on_request(&mut self, now: Duration) {
        self.has_run = false;
        if self.is_active && self.fault.is_none() {
            self.client.restart(now);
        }
    }

    fn on_started(&mut self, now: Duration, session: u64) {
        self.sessions += 1;
        self.gains.on_session(now);
        self.settling = 0;
        if self.has_run {
            self.settling = self.gains.latest.settle_steps;
        }
        self.notices.push_back(Notice::Started {
            session,
            settle_steps: self.settling,
        });
    }

    fn prepare_input(&mut self, measurement: &[f64], applied: &[f64]) -> Result<(), Fault> {
        let Gains { latest, active, .. } = &self.gains;
        measurement.clone_into(&mut self.input);
        self.reference.subtract(&mut self.input);
        // A retune changes neither the length nor the range of a measurement.
        active.check_measurement(&self.input)?;
        if let Some(steps) = latest.horizon.filter(|&steps| self.gains.steps >= steps) {
            return Err(Fault::Horizon { steps });
        }
        if !active.takes_applied {
            return Ok(());
        }
        // A session's first step has no command before it to correct.
        if self.client.steps() > 0 {
            let is_outside = |value: &f64| !(-active.range..active.range).contains(value);
            if let Some(index) = applied.iter().position(is_outside) {
                return Err(Fault::Applied { index });
            }
            self.input.extend(applied);
        }
        self.input
            .resize(active.measurements + active.commands, 0.0);
        Ok(())
    }

    /// Late answers are checked too: the guard's purpose is a loop that a party has opened by delay.
    fn check_answer<'a>(&self, values: &'a [f64]) -> Result<&'a [f64], Fault> {
        let limits = &self.gains.active;
        let (command, state) = values.split_at(limits.commands);
        limits.check_command(command)?;
        match state.iter().position(|x| x.abs() > limits.state) {
            Some(index) => Err(Fault::State { index }),
            None => Ok(command),
        }
    }

    fn unless_settling<'a>(&mut self, command: &'a [f64]) -> Option<&'a [f64]> {
        if self.settling == 0 {
            return Some(command);
        }
        self.settling -= 1;
        if self.settling == 0 {
            self.notices.push_back(Notice::Settled);
        }
        None
    }
}
