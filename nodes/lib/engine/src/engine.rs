//! The engine: a port and the rules, as one state machine on the links.

use std::time::Duration;

use splitloop_common::session::{Action, Client, Machine, Minimums, Output, poll_for_peers};
use splitloop_common::{Frame, Peer, Protocol, Random, Role};
use splitloop_controller::{Checked, Limits};
use splitloop_params::ParamError;

use crate::ports::Port;
use crate::rules::Rules;
use crate::{Event, Fault, Health, ReferenceError, SetpointSettings, Settings};

/// The lab's end of the loop. `P` is how it meets the plant: [`Direct`](crate::Direct) if its
/// commands go straight there, or [`Rig`](crate::Rig) if a hardware node stands between.
///
/// # Driving it
///
/// It is a [`Machine`], and reads no clock: `now` is the time since any fixed moment.
///
/// 1. Give it each measurement, and each frame that arrives from a party.
/// 2. After every call, and at its [`deadline`](Machine::deadline), poll it until it has nothing more.
/// 3. Send the frames that it asks for. On an [`Event::Command`], give [`Engine::command`] to the plant.
///
/// # What can go wrong
///
/// A lost party or link ends the session. The engine starts another by itself, and answers with the
/// safe command until the new state has settled. A [`Fault`] is different: the engine halts, and
/// stays halted until [`Engine::reset_fault`].
pub struct Engine<P> {
    pub(crate) rules: Rules,
    pub(crate) port: P,
}

impl<P: Port> Engine<P> {
    /// Refuses settings whose sizes do not fit the controller.
    pub fn new(checked: &Checked, settings: &Settings) -> Result<Engine<P>, ParamError> {
        let mut port = P::new(settings);
        port.fit(checked.limits())?;
        let (program, random) = (checked.program().clone(), Random::from_os());
        let client = Client::new(program, settings.protocol, settings.tamper_check, random);
        let rules = Rules::new(client, *checked.limits(), settings);
        Ok(Engine { rules, port })
    }

    /// An engine that never holds the gains. An owner deals for it, and announces the limits that it
    /// must enforce. Drive it with [`Machine::handle_from`] and [`Machine::poll_into`].
    pub fn with_owner(settings: &Settings) -> Result<Engine<P>, ParamError> {
        if settings.protocol != Protocol::Pipelined {
            let cause = "must be pipelined for a controller that an owner holds";
            return Err(ParamError::new("protocol", cause));
        }
        if !settings.tamper_check {
            let cause = "cannot be turned off for a controller that an owner holds";
            return Err(ParamError::new("tamper_check", cause));
        }
        let minimums = Minimums {
            security_bits: settings.minimum.security_bits,
            modulus_bits: settings.minimum.modulus_bits,
        };
        let client = Client::thin(minimums, Random::from_os());
        Ok(Engine {
            rules: Rules::new(client, Limits::default(), settings),
            port: P::new(settings),
        })
    }

    /// The values of the last [`Event::Command`].
    pub fn command(&self) -> &[f64] {
        self.port.command()
    }

    /// The steps since the last gains were accepted, which [`Checked::retune`] needs.
    pub fn steps_run(&self) -> u64 {
        self.rules.gains.steps
    }

    /// Switches to gains that [`Checked::retune`] has made from the last ones, at one step and keeping
    /// the state. Unless `atomic`, it first waits half a second for further changes.
    ///
    /// If the parties have not taken them within seconds, a new session starts with the new gains.
    pub fn retune(&mut self, now: Duration, checked: &Checked, atomic: bool) {
        self.rules.gains.accept(now, checked, atomic);
    }

    /// Sets what is subtracted from each measurement from now on.
    pub fn set_reference(&mut self, values: &[f64]) -> Result<(), ReferenceError> {
        self.rules.reference.set(values, &self.rules.gains.latest)
    }

    /// Sets the arm's angle in rad, which is filtered and then subtracted from the first measurement.
    pub fn set_arm_setpoint(&mut self, angle: f64) -> Result<(), ReferenceError> {
        self.rules.reference.set_arm(angle)
    }

    /// Changes the limit and the filter of the arm's set-point.
    pub fn configure_setpoint(&mut self, settings: SetpointSettings) {
        self.rules
            .reference
            .configure(settings, self.rules.settings.period);
    }

    /// Halts for a reason that only the caller can see.
    pub fn fail(&mut self, fault: Fault) {
        self.rules.fail(fault);
    }

    /// Why it has halted, if it has.
    pub fn fault(&self) -> Option<&Fault> {
        self.rules.fault.as_ref()
    }

    /// Starts again from x₀ after a fault, and returns that fault.
    pub fn reset_fault(&mut self, now: Duration) -> Option<Fault> {
        self.rules.reset_fault(now)
    }

    /// An inactive engine computes nothing, and leaves the plant safe. It starts active.
    pub fn set_active(&mut self, now: Duration, active: bool) {
        self.rules.set_active(now, active);
    }

    /// What it is doing, for diagnostics.
    pub fn health(&self, now: Duration) -> Health {
        self.rules.health(now)
    }
}

impl<P: Port> Machine for Engine<P> {
    type Event = Event;

    fn handle(&mut self, now: Duration, from: Peer, frame: &Frame) {
        self.handle_from(now, from.into(), frame);
    }

    fn handle_from(&mut self, now: Duration, from: Role, frame: &Frame) {
        self.rules.client.handle_from(now, from, frame);
    }

    fn poll(&mut self, now: Duration) -> Option<Action<Event>> {
        poll_for_peers(self, now)
    }

    /// The plant's command comes first, then the parties' frames, and last what is only for a log.
    fn poll_into(&mut self, now: Duration, frame: &mut Frame) -> Option<Output<Event>> {
        let Engine { rules, port } = self;
        if let Err(fault) = rules.consider_offer(port) {
            rules.fail(fault);
        }
        rules.share_gains(now);
        port.on_time(now, rules);
        loop {
            if let Some(command) = port.take_command() {
                return Some(Output::Report(command));
            }
            match rules.client.poll_into(now, frame) {
                Some(Output::Send(to)) => return Some(Output::Send(to)),
                Some(Output::Report(event)) => rules.observe(now, event, port),
                None => return Some(Output::Report(Event::Notice(rules.notices.pop_front()?))),
            }
        }
    }

    fn deadline(&self) -> Option<Duration> {
        let deadlines = [
            self.rules.client.deadline(),
            self.rules.gains.deadline(),
            self.port.deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }
}
