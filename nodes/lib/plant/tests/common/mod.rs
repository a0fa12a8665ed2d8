//! A float controller around the sampler, in virtual time.

// Each test file uses its own part of this.
#![allow(dead_code)]

pub mod card;

use splitloop_params::{ParamError, Params, Value};
use splitloop_plant::{Command, Outcome, Sampler, Settings, State, specs};

/// Settings from words such as `period=0.02`.
pub fn settings(changes: &[&str]) -> Result<Settings, ParamError> {
    let mut params = Params::new(specs());
    for change in changes {
        let (name, value) = change.split_once('=').unwrap();
        params.set(name, Value::parse(value).unwrap())?;
    }
    Settings::from_params(&params)
}

/// The controller of Teranishi, Suh and Tanaka (arXiv:2605.11443), in floating point.
#[derive(Default)]
pub struct PaperController([f64; 3]);

impl PaperController {
    pub fn step(&mut self, y: &[f64]) -> f64 {
        let gains = [2164138.0, -3374620.0, 43163.0, -51669.0, -38157.0].map(|k| k / 65536.0);
        let signals = [y[0], y[1], self.0[0], self.0[1], self.0[2]];
        let voltage = gains.iter().zip(signals).map(|(k, s)| k * s).sum();
        self.0 = [-50.0 * y[0], -50.0 * y[1], voltage];
        voltage
    }
}

pub struct Loop {
    pub sampler: Sampler,
    pub controller: PaperController,
    pub session: u64,
}

impl Loop {
    pub fn new(changes: &[&str]) -> Loop {
        let settings = settings(changes).unwrap();
        Loop::around(Sampler::new(settings.open_rig().unwrap(), &settings))
    }

    pub fn around(mut sampler: Sampler) -> Loop {
        while !sampler.prepare().unwrap() {}
        sampler.start();
        Loop {
            sampler,
            controller: PaperController::default(),
            session: 1,
        }
    }

    /// A loop that has balanced for four seconds.
    pub fn balancing(changes: &[&str]) -> Loop {
        let mut running = Loop::new(changes);
        running.run_until(State::Engaged);
        running.run(100);
        running
    }

    pub fn measurement(&self) -> Vec<f64> {
        self.sampler.sample().unwrap().1.measurement.clone()
    }

    pub fn alpha_deg(&self) -> f64 {
        self.measurement()[1].to_degrees()
    }

    /// Answers the open step without closing it.
    pub fn send(&mut self, values: &[f64], latency: f64) -> bool {
        self.sampler.command(Command {
            step: self.sampler.counters().steps,
            session: self.session,
            values,
            latency,
        })
    }

    pub fn tick(&mut self) -> Outcome {
        self.sampler.tick();
        self.sampler.outcome().clone()
    }

    pub fn answer(&mut self, values: &[f64]) -> Outcome {
        self.send(values, 0.0);
        self.tick()
    }

    /// One step of the paper's controller, whose command takes this long.
    pub fn step_with_latency(&mut self, latency: f64) -> Outcome {
        if let Some((_, sample)) = self.sampler.sample() {
            let voltage = self.controller.step(&sample.measurement);
            self.send(&[voltage], latency);
        }
        self.tick()
    }

    pub fn step(&mut self) -> Outcome {
        self.step_with_latency(0.001)
    }

    pub fn run(&mut self, steps: usize) -> Vec<Outcome> {
        (0..steps).map(|_| self.step()).collect()
    }

    #[track_caller]
    pub fn run_until(&mut self, state: State) -> Outcome {
        let reached = (0..500).map(|_| self.step()).find(|o| o.state == state);
        reached.unwrap_or_else(|| panic!("never {state}, but {}", self.sampler.describe()))
    }

    /// The largest |α| in degrees over so many steps, in each of which the motor must be engaged.
    #[track_caller]
    pub fn sway(&mut self, steps: usize) -> f64 {
        let mut largest: f64 = 0.0;
        for _ in 0..steps {
            let outcome = self.step();
            assert_eq!(outcome.state, State::Engaged, "{outcome:?}");
            largest = largest.max(self.alpha_deg().abs());
        }
        largest
    }
}
