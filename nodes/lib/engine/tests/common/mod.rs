//! The engine and both parties on a network of the test's making, in virtual time.
#![allow(dead_code)]

use std::collections::VecDeque;
use std::time::Duration;

use splitloop_common::session::{Machine, Output, Party, Reporting, Window};
use splitloop_common::{Frame, Random, Role};
use splitloop_controller::{Checked, Design};
use splitloop_engine::{Direct, Engine, Event, Notice, OwnerEngine, Phase, Port, specs};
use splitloop_params::{ParamError, Params, Value};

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
pub fn new_owner(checked: &Checked) -> OwnerEngine {
    owner_for(checked, 0, 100)
}

pub fn owner_for(checked: &Checked, delay_steps: u8, steps: u64) -> OwnerEngine {
    let window = Window {
        steps,
        bytes: 1 << 20,
        ready_steps: steps / 5,
        retune_deadline: Duration::MAX,
    };
    OwnerEngine::new(checked, window, PERIOD.as_secs_f64(), delay_steps).unwrap()
}

/// The lab with the gains, and the lab with an owner.
pub fn worlds<P: Port>(controller: &[&str], labs: &[&str]) -> [World<P>; 2] {
    let owners = params(controller, labs);
    [
        World::new(&owners),
        World::with_owner(&owners, &params(&[], labs)),
    ]
}

fn new_party(index: usize) -> Reporting<Party> {
    Reporting::new(Party::new(index, Random::from_os()))
}

pub struct World<P> {
    pub now: Duration,
    pub engine: Engine<P>,
    pub checked: Checked,
    pub owner: Option<OwnerEngine>,
    parties: [Reporting<Party>; 2],
    frame: Frame,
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
        let owner = owner_for(&checked, owners.integer("delay_steps") as u8, 100);
        World::start(engine, checked, Some(owner))
    }

    pub fn start(engine: Engine<P>, checked: Checked, owner: Option<OwnerEngine>) -> World<P> {
        let mut world = World {
            now: Duration::ZERO,
            engine,
            checked,
            owner,
            parties: [0, 1].map(new_party),
            frame: Frame::buffer(),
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
        self.parties[1] = new_party(1);
    }

    pub fn stall_party(&mut self, time: Duration) {
        self.stalled_until = self.now + time;
    }

    pub fn retune(&mut self, params: &Params) {
        self.request(params, true).unwrap();
    }

    /// Does what a node does with a parameter request. Returns the revision of the new gains.
    pub fn request(&mut self, params: &Params, atomic: bool) -> Result<u32, ParamError> {
        let before = match &mut self.owner {
            Some(owner) => owner.start_check(),
            None => self.engine.start_check().unwrap(),
        };
        let result = before.check(params);
        let change = result.as_ref().ok().cloned();
        let revision = match &mut self.owner {
            Some(owner) => {
                owner.finish_check(self.now, change, atomic).unwrap();
                owner.revisions().1
            }
            None => {
                self.engine.finish_check(self.now, change, atomic);
                self.engine.health(self.now).accepted_revision
            }
        };
        self.checked = result?.checked().clone();
        Ok(revision)
    }

    /// What a plant that holds its last command has now.
    pub fn held(&self) -> f64 {
        self.commands.last().map_or(0.0, |(.., values)| values[0])
    }

    /// Time moves from one frame or deadline to the next, by a millisecond at least.
    pub fn pass(&mut self, time: Duration) {
        let end = self.now + time;
        while self.now < end {
            self.deliver();
            self.poll();
            self.now = self.next_event().max(self.now + LATENCY).min(end);
        }
    }

    /// Lets every node do what it has to, with no time passing.
    pub fn poll(&mut self) {
        let (now, frame) = (self.now, &mut self.frame);
        let mut send = |from, to, frame: &Frame| {
            if !(self.loses)(frame) {
                let sent = (now + LATENCY, from, to, frame.clone());
                self.frames.push_back(sent);
            }
        };
        while let Some(output) = self.engine.poll_into(now, frame) {
            match output {
                Output::Send(to) => send(Role::Client, to, frame),
                Output::Report(Event::Notice(notice)) => self.notices.push(notice),
                Output::Report(Event::Command { session, step }) => {
                    let values = self.engine.command().to_vec();
                    self.commands.push((session, step, values));
                }
            }
        }
        while let Some(output) = self.owner.as_mut().and_then(|o| o.poll_into(now, frame)) {
            if let Output::Send(to) = output {
                send(Role::Owner, to, frame);
            }
        }
        for (party, role) in self.parties.iter_mut().zip(Role::PARTIES) {
            if role == Role::Party1 && now < self.stalled_until {
                continue;
            }
            while let Some(output) = party.poll_into(now, frame) {
                if let Output::Send(to) = output {
                    send(role, to, frame);
                }
            }
        }
    }

    /// When something that is due for this node will be done.
    fn when(&self, role: Role, due: Duration) -> Duration {
        match role {
            Role::Party1 => due.max(self.stalled_until),
            _ => due,
        }
    }

    fn next_event(&self) -> Duration {
        let deadlines = [
            (Role::Client, self.engine.deadline()),
            (Role::Owner, self.owner.as_ref().and_then(Machine::deadline)),
            (Role::Party0, self.parties[0].deadline()),
            (Role::Party1, self.parties[1].deadline()),
        ];
        let timers = deadlines
            .into_iter()
            .filter_map(|(role, due)| Some((role, due?)));
        let frames = self.frames.iter().map(|&(due, _, to, _)| (to, due));
        let times = timers.chain(frames).map(|(role, due)| self.when(role, due));
        times.min().unwrap_or(Duration::MAX)
    }

    fn deliver(&mut self) {
        for _ in 0..self.frames.len() {
            let (due, from, to, frame) = self.frames.pop_front().unwrap();
            if self.when(to, due) > self.now {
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
