//! The engine and both parties on a network of the test's making, in virtual time.
#![allow(dead_code)]

use std::collections::VecDeque;
use std::time::Duration;

use splitloop_common::session::{Machine, Output, Owner, Party, Tuning, Window};
use splitloop_common::{Frame, Random, Role};
use splitloop_controller::{Checked, Design};
use splitloop_engine::{Announcement, Direct, Engine, Event, Notice, Phase, Port, specs};
use splitloop_params::{Params, Value};

pub const PERIOD: Duration = Duration::from_millis(50);
const LATENCY: Duration = Duration::from_millis(1);

pub const PI: [&str; 4] = [
    "controller.A: 1",
    "controller.B: 0.05",
    "controller.C: -2",
    "controller.D: -1",
];
pub const LEAD: [&str; 4] = [
    "controller.A: 0",
    "controller.B: 1",
    "controller.C: 20",
    "controller.D: -21",
];

/// Parameters from lines of `name: value`, at a period of 50 ms with no delay.
pub fn params(controller: &[&str], more: &[&str]) -> Params {
    let mut params = Params::new(specs());
    for line in [&["period: 0.05", "delay_steps: 0"], controller, more].concat() {
        let (name, value) = line.split_once(": ").unwrap();
        params.set(name, Value::parse(value).unwrap()).unwrap();
    }
    params
}

pub fn check(params: &Params) -> Checked {
    Design::from_params(params).unwrap().check().unwrap()
}

/// It deals 5 s ahead.
pub fn new_owner(checked: &Checked) -> Owner {
    let window = Window {
        steps: 100,
        bytes: 1 << 20,
        ready_steps: 20,
        retune_deadline: Duration::from_secs(5),
    };
    Owner::new(tuning(checked), window, Random::from_os()).unwrap()
}

fn tuning(checked: &Checked) -> Tuning {
    Tuning {
        program: checked.program().clone(),
        announcement: Announcement::new(checked, 0.05, 0).to_bytes(),
        horizon: checked.horizon(),
    }
}

pub struct World<P> {
    pub now: Duration,
    pub engine: Engine<P>,
    pub checked: Checked,
    pub owner: Option<Owner>,
    parties: [Party; 2],
    frames: VecDeque<(Duration, Role, Role, Frame)>,
    /// Party 1 does nothing until then, and its frames wait for it.
    stalled_until: Duration,
    /// Frames that this says yes to are lost.
    pub loses: fn(&Frame) -> bool,
    /// Each command's session, step and values.
    pub commands: Vec<(u64, u64, Vec<f64>)>,
    pub notices: Vec<Notice>,
}

impl<P: Port> World<P> {
    /// Returns once the first session is up.
    pub fn new(params: &Params) -> World<P> {
        let checked = check(params);
        let engine = Engine::new(&checked, &params.to().unwrap()).unwrap();
        let world = World::start(engine, checked, None);
        assert_eq!(world.phase(), Phase::Running);
        world
    }

    /// The lab has parameters of its own, with no gains among them.
    pub fn with_owner(owners: &Params, labs: &Params) -> World<P> {
        let checked = check(owners);
        let engine = Engine::with_owner(&labs.to().unwrap()).unwrap();
        let owner = new_owner(&checked);
        World::start(engine, checked, Some(owner))
    }

    fn start(engine: Engine<P>, checked: Checked, owner: Option<Owner>) -> World<P> {
        let mut world = World {
            now: Duration::ZERO,
            engine,
            checked,
            owner,
            parties: [0, 1].map(|index| Party::new(index, Random::from_os())),
            frames: VecDeque::new(),
            stalled_until: Duration::ZERO,
            loses: |_| false,
            commands: Vec::new(),
            notices: Vec::new(),
        };
        world.pass(Duration::from_millis(800));
        world
    }

    pub fn phase(&self) -> Phase {
        self.engine.health(self.now).phase
    }

    pub fn restart_party(&mut self) {
        self.parties[1] = Party::new(1, Random::from_os());
    }

    pub fn stall_party(&mut self, time: Duration) {
        self.stalled_until = self.now + time;
    }

    pub fn retune(&mut self, params: &Params) {
        let steps = self.engine.steps_run();
        self.checked = self.checked.retune(params, steps).unwrap();
        match &mut self.owner {
            Some(owner) => _ = owner.retune(tuning(&self.checked)).unwrap(),
            None => self.engine.retune(self.now, &self.checked, true),
        }
    }

    /// What a plant that holds its last command has now.
    pub fn held(&self) -> f64 {
        self.commands.last().map_or(0.0, |(.., values)| values[0])
    }

    pub fn pass(&mut self, time: Duration) {
        let end = self.now + time;
        while self.now < end {
            self.deliver();
            self.poll();
            self.now += LATENCY;
        }
    }

    fn deliver(&mut self) {
        for (due, from, to, frame) in std::mem::take(&mut self.frames) {
            if due > self.now || (to == Role::Party1 && self.now < self.stalled_until) {
                self.frames.push_back((due, from, to, frame));
            } else if let Some(index) = to.index() {
                self.parties[index].handle_from(self.now, from, &frame);
            } else if to == Role::Client {
                self.engine.handle_from(self.now, from, &frame);
            } else if let Some(owner) = &mut self.owner {
                owner.handle_from(self.now, from, &frame);
            }
        }
    }

    fn poll(&mut self) {
        let (now, mut frame) = (self.now, Frame::buffer());
        let mut send = |from, to, frame: &Frame| {
            if !(self.loses)(frame) {
                self.frames
                    .push_back((now + LATENCY, from, to, frame.clone()));
            }
        };
        while let Some(output) = self.engine.poll_into(now, &mut frame) {
            match output {
                Output::Send(to) => send(Role::Client, to, &frame),
                Output::Report(Event::Notice(notice)) => self.notices.push(notice),
                Output::Report(Event::Command { session, step }) => {
                    self.commands
                        .push((session, step, self.engine.command().to_vec()));
                }
            }
        }
        while let Some(output) = self
            .owner
            .as_mut()
            .and_then(|owner| owner.poll_into(now, &mut frame))
        {
            if let Output::Send(to) = output {
                send(Role::Owner, to, &frame);
            }
        }
        for (party, role) in self.parties.iter_mut().zip(Role::PARTIES) {
            if role == Role::Party1 && now < self.stalled_until {
                continue;
            }
            while let Some(output) = party.poll_into(now, &mut frame) {
                if let Output::Send(to) = output {
                    send(role, to, &frame);
                }
            }
        }
    }
}

impl World<Direct> {
    /// One period with this measurement. Returns what the plant has at its end.
    pub fn step(&mut self, measurement: f64) -> f64 {
        self.engine.measure(self.now, &[measurement]);
        self.pass(PERIOD);
        self.held()
    }

    pub fn steps(&mut self, count: usize, measurement: f64) -> Vec<f64> {
        (0..count).map(|_| self.step(measurement)).collect()
    }
}

pub fn largest(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, value| value.abs().max(most))
}
