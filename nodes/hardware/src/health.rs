//! The node's diagnostics, and its log of the motor's state.

use splitloop_plant::{Outcome, RigError, Sampler, State};
use splitloop_ros::{Level, Logger, Status};
use tokio::sync::mpsc::{self, Receiver, Sender};

use crate::pace::Pace;

/// Lines that may wait to be logged. Past that they are dropped.
const BACKLOG: usize = 64;

/// The steps since the last diagnostics.
#[derive(Default)]
pub struct Health {
    answered: u64,
    missed: u64,
    /// s.
    latency_sum: f64,
    latency_max: f64,
}

/// Hands lines to another thread, so that a stalled terminal cannot stall the motor's rules.
pub struct Journal {
    entries: Sender<Entry>,
    state: Option<State>,
}

pub struct Entry(Level, String);

impl Health {
    pub fn record(&mut self, outcome: &Outcome) {
        self.missed += u64::from(outcome.missed);
        if let Some(latency) = outcome.latency {
            self.answered += 1;
            self.latency_sum += latency;
            self.latency_max = self.latency_max.max(latency);
        }
    }

    pub fn status(&mut self, sampler: &Sampler, pace: &Pace) -> Status {
        let recent = std::mem::take(self);
        let (state, counters) = (sampler.state(), sampler.counters());
        let level = match state {
            State::Fault => Level::Error,
            State::Engaged if recent.missed == 0 => Level::Ok,
            _ => Level::Warn,
        };
        let message = match pace.due() {
            Some(_) => sampler.describe(),
            None if counters.steps == 0 => "not sampling yet".into(),
            None => "stopped".into(),
        };
        let status = Status::new(level, "motor", message)
            .with("state", state)
            .with("steps", counters.steps)
            .with("missed_steps", counters.missed)
            .with("dropped_commands", counters.dropped)
            .with("late_wake_ups", pace.late_wake_ups());
        if recent.answered == 0 {
            return status;
        }
        let ms = |seconds: f64| format!("{:.3}", seconds * 1e3);
        let mean = recent.latency_sum / recent.answered as f64;
        status
            .with("latency_mean_ms", ms(mean))
            .with("latency_max_ms", ms(recent.latency_max))
    }
}

impl Journal {
    pub fn new() -> (Journal, Receiver<Entry>) {
        let (entries, receiver) = mpsc::channel(BACKLOG);
        let state = None;
        (Journal { entries, state }, receiver)
    }

    /// Single misses are counted, not logged.
    pub fn note_state(&mut self, sampler: &Sampler) {
        let state = sampler.state();
        if state == State::Holding || self.state == Some(state) {
            return;
        }
        let level = match (self.state.replace(state), state) {
            (_, State::Fault) => Level::Error,
            (Some(State::Engaged), State::Waiting) => Level::Warn,
            _ => Level::Ok,
        };
        let step = sampler.counters().steps;
        self.write(level, format!("step {step}: {}", sampler.describe()));
    }

    pub fn note_end(&mut self, steps: u64, stopped: Result<(), RigError>) {
        self.write(Level::Ok, format!("all {steps} steps are done"));
        if let Err(error) = stopped {
            self.write(Level::Error, format!("cannot stop the motor: {error}"));
        }
    }

    fn write(&self, level: Level, line: String) {
        // The timing topic carries the same facts.
        let _ = self.entries.try_send(Entry(level, line));
    }
}

/// Logs what a [`Journal`] writes, for as long as it exists.
pub async fn log(mut entries: Receiver<Entry>, logger: &Logger) {
    while let Some(Entry(level, line)) = entries.recv().await {
        match level {
            Level::Ok => logger.info(line),
            Level::Warn => logger.warn(line),
            Level::Error | Level::Stale => logger.error(line),
        }
    }
}
