//! What the node says at each step. The messages are kept and filled again, so a step allocates
//! nothing.

use std::fmt;

use r2r::sensor_msgs::msg::JointState;
use r2r::splitloop_msgs::msg::{Encoders, MotorCommand, StepTiming};
use splitloop_plant::{Fault, Outcome, Sample, State};
use splitloop_ros::Level;

/// One thing for the node to publish or to log.
pub enum Output<'a> {
    Applied(&'a MotorCommand),
    Sample(&'a Encoders),
    Joints(&'a JointState),
    Timing(&'a StepTiming),
    Log(Level, fmt::Arguments<'a>),
}

#[derive(Default)]
pub struct Messages {
    pub applied: MotorCommand,
    pub encoders: Encoders,
    pub joints: JointState,
    pub timing: StepTiming,
    /// The fault whose text is in `timing`.
    fault: Option<Fault>,
}

impl Messages {
    pub fn new(period: f64) -> Messages {
        let mut messages = Messages::default();
        messages.encoders.period = period;
        messages.timing.period = period;
        messages.joints.name = vec!["arm".into(), "pendulum".into()];
        messages
    }

    /// Marks the moment at which one step closes and the next is read.
    pub fn stamp(&mut self) {
        let now = splitloop_ros::now();
        self.applied.header.stamp = now.clone();
        self.encoders.header.stamp = now.clone();
        self.joints.header.stamp = now.clone();
        self.timing.header.stamp = now;
    }

    pub fn set_sample(&mut self, step: u64, sample: &Sample, ready: bool) {
        self.encoders.step = step;
        self.encoders.counts.clone_from(&sample.counts);
        self.encoders.angles.clone_from(&sample.measurement);
        self.encoders.ready = ready;
        self.joints.position.clone_from(&sample.measurement);
    }

    pub fn set_outcome(&mut self, outcome: &Outcome) {
        self.applied.step = outcome.step;
        self.applied.values.clone_from(&outcome.applied);
        let timing = &mut self.timing;
        timing.step = outcome.step;
        timing.latency = outcome.latency.unwrap_or(f64::NAN);
        timing.missed = outcome.missed;
        timing.state = match outcome.state {
            State::Waiting => StepTiming::WAITING as u8,
            State::Engaged => StepTiming::ENGAGED as u8,
            State::Holding => StepTiming::HOLDING as u8,
            State::Disabled => StepTiming::DISABLED as u8,
            State::Fault => StepTiming::FAULT as u8,
        };
        timing.applied.clone_from(&outcome.applied);
        if self.fault != outcome.fault {
            self.fault.clone_from(&outcome.fault);
            timing.fault = self
                .fault
                .as_ref()
                .map(Fault::to_string)
                .unwrap_or_default();
        }
    }
}
