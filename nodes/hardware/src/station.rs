//! The sampler with its schedule and its topics: what the clock and the callbacks share.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use r2r::splitloop_msgs::msg::MotorCommand;
use splitloop_plant::{Command, RigError, Sampler};
use splitloop_ros::Status;

use crate::health::{Health, Journal};
use crate::pace::{Action, Pace};
use crate::topics::Topics;

#[derive(Clone)]
pub struct Shared(Arc<Mutex<Station>>);

pub struct Station {
    sampler: Sampler,
    topics: Topics,
    pace: Pace,
    /// 0 for no end.
    steps: u64,
    health: Health,
    journal: Journal,
}

impl Shared {
    pub fn new(station: Station) -> Shared {
        Shared(Arc::new(Mutex::new(station)))
    }

    /// Also after a panic on another thread: the motor must still be stopped then.
    pub fn lock(&self) -> MutexGuard<'_, Station> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Station {
    pub fn new(
        sampler: Sampler,
        topics: Topics,
        pace: Pace,
        steps: u64,
        journal: Journal,
    ) -> Station {
        Station {
            sampler,
            topics,
            pace,
            steps,
            health: Health::default(),
            journal,
        }
    }

    /// Of `encoders` and of `timing`.
    pub fn subscribers(&self) -> [usize; 2] {
        self.topics.subscribers()
    }

    /// Publishes step 0 if the rig is ready for it.
    pub fn try_start(&mut self) -> Result<bool, RigError> {
        if !self.sampler.prepare()? {
            return Ok(false);
        }
        self.mark_sample();
        self.sampler.start();
        self.topics.publish_sample(&self.sampler);
        self.journal.note_state(&self.sampler);
        Ok(true)
    }

    /// Does what is due, and says when to call again; `None` once the run is over.
    pub fn on_clock(&mut self, now: Instant) -> Option<Instant> {
        if now >= self.pace.due()? {
            match self.pace.on_due(now) {
                Action::Step => self.step(),
                Action::Repeat => self.topics.repeat_sample(&self.sampler),
            }
        }
        self.pace.due()
    }

    pub fn on_command(&mut self, message: &MotorCommand, arrival: Instant) {
        let command = Command {
            step: message.step,
            session: message.session,
            values: &message.values,
            latency: self.pace.on_command(arrival).as_secs_f64(),
        };
        if self.act(|sampler| sampler.command(command)) && self.pace.is_lockstep() {
            self.step();
        }
    }

    /// Calls `action`, and logs any change of state.
    pub fn act<T>(&mut self, action: impl FnOnce(&mut Sampler) -> T) -> T {
        let result = action(&mut self.sampler);
        self.journal.note_state(&self.sampler);
        result
    }

    pub fn stop(&mut self) -> Result<(), RigError> {
        self.pace.stop();
        self.sampler.stop()
    }

    pub fn status(&mut self) -> Status {
        self.health.status(&self.sampler, &self.pace)
    }

    fn step(&mut self) {
        self.mark_sample();
        self.sampler.tick();
        let steps = self.sampler.counters().steps;
        if steps == self.steps {
            let result = self.stop();
            self.journal.note_end(steps, result);
        } else {
            // The sample goes first: the controller's time is already running.
            self.topics.publish_sample(&self.sampler);
            self.journal.note_state(&self.sampler);
        }
        self.topics.publish_outcome(self.sampler.outcome());
        self.health.record(self.sampler.outcome());
    }

    fn mark_sample(&mut self) {
        self.pace.on_sample(Instant::now());
        self.topics.stamp();
    }
}
