//! The rules around the protocol's client: range checks, the horizon, faults and retunes.

use std::time::Duration;

use splitloop_common::session::{Client, ClientEvent, ClientState, Ending};
use splitloop_common::{Protocol, Random};
use splitloop_controller::Checked;
use splitloop_params::{ParamError, Params};
use splitloop_ros::{Level, Logger, Status};

use crate::reference::Reference;

/// Changes that are not atomic take effect once none has followed for this long, so that those of
/// one `ros2 param load` or script act together.
const QUIET: Duration = Duration::from_millis(500);
/// The old controller runs on while new gains are checked and shared. [`Checked::retune`] allows
/// for 2¹⁶ steps of that, and a change that uses up half of them starts a new session instead.
const SWITCH_STEPS: u64 = 1 << 15;

pub struct Control {
    pub client: Client,
    pub reference: Reference,
    log: Logger,
    /// The last controller that was accepted, and the steps taken since, within this session.
    checked: Checked,
    steps: u64,
    /// The controller that the last command came from, and its revision.
    active: (u32, Checked),
    /// Later ones that the parties have been or are being sent.
    shared: Vec<(u32, Checked)>,
    /// When `checked` will be shared, if it has not been yet.
    share_at: Option<Duration>,
    /// Steps since the oldest change that has not taken effect.
    switching: u64,
    fault: Option<String>,
    last_ending: Option<Ending>,
    sessions: u64,
    answered: u64,
    dropped: u64,
}

/// A command that has passed every check.
pub struct Command {
    pub session: u64,
    pub label: u64,
    pub values: Vec<f64>,
}

impl Control {
    pub fn new(params: &Params, checked: Checked, log: Logger) -> Result<Control, ParamError> {
        let protocol: Protocol = (params.text("protocol").parse())
            .map_err(|cause| ParamError::new("protocol", cause))?;
        let (program, check) = (checked.program().clone(), params.boolean("tamper_check"));
        let reference = Reference::new(
            params,
            program.dims().measurements,
            checked.measurement_limit(),
        );
        let client = Client::new(program, protocol, check, Random::from_os());
        log.info(client.setup());
        checked
            .warnings()
            .iter()
            .for_each(|warning| log.warn(warning));
        Ok(Control {
            client,
            reference,
            log,
            active: (1, checked.clone()),
            checked,
            steps: 0,
            shared: Vec::new(),
            share_at: None,
            switching: 0,
            fault: None,
            last_ending: None,
            sessions: 0,
            answered: 0,
            dropped: 0,
        })
    }

    /// Starts a step, and says whether it did. A measurement out of range is a fault.
    pub fn measure(&mut self, now: Duration, label: u64, mut measurement: Vec<f64>) -> bool {
        if self.client.state() != ClientState::Running {
            return false;
        }
        self.reference.subtract(&mut measurement);
        // Until the switch is seen, either controller may be the one that gets it.
        let both = [&self.checked, &self.active.1];
        if let Err(cause) = both
            .iter()
            .try_for_each(|c| c.check_measurement(&measurement))
        {
            self.fail(cause);
            return false;
        }
        if let Some(horizon) = self
            .checked
            .horizon()
            .filter(|&horizon| self.steps >= horizon)
        {
            self.fail(format_args!(
                "the controller has run its overflow-free horizon of {horizon} steps"
            ));
            return false;
        }
        if self.switching >= SWITCH_STEPS {
            self.restart(now, "new gains were not ready in time");
            return false;
        }
        let taken = self.client.measure(now, label, &measurement).is_ok();
        let changing = self.share_at.is_some() || !self.shared.is_empty();
        self.switching = if changing { self.switching + 1 } else { 0 };
        self.steps += u64::from(taken);
        self.dropped += u64::from(!taken);
        taken
    }

    /// Takes note of an event, and returns its command if that may be used.
    pub fn observe(&mut self, event: ClientEvent) -> Option<Command> {
        match event {
            ClientEvent::Started { session } => {
                (self.sessions, self.steps, self.switching) = (self.sessions + 1, 0, 0);
                self.log.info(format_args!("session {session:016x} is up"));
            }
            ClientEvent::Command {
                session,
                label,
                revision,
                values,
            } => {
                if let Some(index) = self
                    .shared
                    .iter()
                    .position(|(number, _)| *number == revision)
                {
                    self.active = self.shared.drain(..=index).next_back()?;
                    self.log.info(format_args!(
                        "revision {revision} of the gains runs from step {label}"
                    ));
                }
                match self.active.1.check_command(&values) {
                    Err(cause) => self.fail(cause),
                    Ok(()) => {
                        self.answered += 1;
                        return Some(Command {
                            session,
                            label,
                            values,
                        });
                    }
                }
            }
            ClientEvent::Ended(Ending::Requested) => {}
            ClientEvent::Ended(ending @ Ending::Tampering(_)) => self.fail(ending),
            ClientEvent::Ended(ending) => {
                self.log.warn(format_args!("the session ended: {ending}"));
                self.last_ending = Some(ending);
            }
        }
        None
    }

    /// What new gains take over from: the last accepted controller, and the steps since.
    pub fn latest(&self) -> (Checked, u64) {
        (self.checked.clone(), self.steps)
    }

    pub fn retune(&mut self, now: Duration, checked: Checked, atomic: bool) {
        checked
            .warnings()
            .iter()
            .for_each(|warning| self.log.warn(warning));
        (self.checked, self.steps) = (checked, 0);
        self.share_at = Some(if atomic { now } else { now + QUIET });
    }

    pub fn tick(&mut self, now: Duration) {
        if self.share_at.take_if(|due| *due <= now).is_some() {
            match self.client.retune(self.checked.program().clone()) {
                Ok(revision) => self.shared.push((revision, self.checked.clone())),
                Err(cause) => self.fail(cause),
            }
        }
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.share_at
    }

    /// Whether the state forgets the past by itself, so that it cannot wind up.
    pub fn is_stable(&self) -> bool {
        self.checked.is_stable()
    }

    /// Starts again from x₀, if the state has moved from there.
    pub fn restart(&mut self, now: Duration, reason: &str) {
        if self.client.state() == ClientState::Running && self.client.steps() > 0 {
            self.log
                .info(format_args!("starting a new session: {reason}"));
            self.client.restart(now);
        }
    }

    /// Stops computing until [`Control::reset_fault`].
    pub fn fail(&mut self, cause: impl ToString) {
        if self.fault.is_none() {
            let cause = self.fault.insert(cause.to_string());
            self.log.error(format_args!(
                "halted: {cause}. No command is sent until ~/reset_fault"
            ));
            self.client.halt();
        }
    }

    /// Returns the fault that it cleared.
    pub fn reset_fault(&mut self, now: Duration) -> Option<String> {
        self.fault.take().inspect(|_| self.client.restart(now))
    }

    pub fn status(&self) -> Status {
        let (level, state, message) = match self.client.state() {
            ClientState::Running => (Level::Ok, "up", "computing".into()),
            ClientState::Calling(party) => (Level::Warn, "calling", format!("waiting for {party}")),
            ClientState::Sharing => {
                let message =
                    "sharing the controller, or waiting for the parties to reach each other";
                (Level::Warn, "sharing", message.into())
            }
            ClientState::Halted => (
                Level::Error,
                "halted",
                self.fault.clone().unwrap_or_default(),
            ),
        };
        let setup = self.client.setup();
        let steps_left = self
            .checked
            .horizon()
            .map(|steps| steps.saturating_sub(self.steps));
        Status::new(level, "session", message)
            .with("session", state)
            .with("protocol", setup.protocol)
            .with("tamper_check", setup.tamper_check)
            .with("format", &setup.format)
            .with("revision", self.active.0)
            .with("sessions", self.sessions)
            .with("answered_steps", self.answered)
            .with("dropped_steps", self.dropped)
            .with(
                "steps_left",
                steps_left.map_or("unlimited".into(), |steps| steps.to_string()),
            )
            .with(
                "last_ending",
                self.last_ending.map(|e| e.to_string()).unwrap_or_default(),
            )
    }
}
