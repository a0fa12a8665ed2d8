//! What the node publishes at each step.

use anyhow::Result;
use r2r::sensor_msgs::msg::JointState;
use r2r::splitloop_msgs::msg::{Encoders, StepTiming};
use splitloop_plant::{Outcome, Sampler, State};
use splitloop_ros::{Node, Publisher};

pub struct Topics {
    encoders: Topic<Encoders>,
    timing: Topic<StepTiming>,
    joints: Topic<JointState>,
}

/// A publisher with its last message, whose buffers the next one uses again.
struct Topic<T: r2r::WrappedTypesupport> {
    publisher: Publisher<T>,
    message: T,
}

impl Topics {
    pub fn advertise(node: &mut Node, period: f64) -> Result<Topics> {
        let mut topics = Topics {
            encoders: Topic::new(node, "encoders")?,
            timing: Topic::new(node, "timing")?,
            joints: Topic::new(node, "joint_states")?,
        };
        topics.encoders.message.period = period;
        topics.timing.message.period = period;
        topics.joints.message.name = vec!["arm".into(), "pendulum".into()];
        Ok(topics)
    }

    /// Of `encoders` and of `timing`.
    pub fn subscribers(&self) -> [usize; 2] {
        [
            self.encoders.publisher.subscribers(),
            self.timing.publisher.subscribers(),
        ]
    }

    /// Marks the moment at which one step closes and the next is read.
    pub fn stamp(&mut self) {
        let now = splitloop_ros::now();
        self.encoders.message.header.stamp = now.clone();
        self.joints.message.header.stamp = now.clone();
        self.timing.message.header.stamp = now;
    }

    /// Publishes nothing if the rig could not be read.
    pub fn publish_sample(&mut self, sampler: &Sampler) {
        let Some((step, sample)) = sampler.sample() else {
            return;
        };
        let message = &mut self.encoders.message;
        message.step = step;
        message.counts.clone_from(&sample.counts);
        message.angles.clone_from(&sample.measurement);
        message.ready = sampler.is_ready();
        self.encoders.publish();
        // A linear plant has no joints.
        if !sample.counts.is_empty() {
            self.joints.message.position.clone_from(&sample.measurement);
            self.joints.publish();
        }
    }

    pub fn repeat_sample(&self, sampler: &Sampler) {
        if sampler.sample().is_some() {
            self.encoders.publish();
        }
    }

    pub fn publish_outcome(&mut self, outcome: &Outcome) {
        let message = &mut self.timing.message;
        message.step = outcome.step;
        message.latency = outcome.latency.unwrap_or(f64::NAN);
        message.missed = outcome.missed;
        message.state = match outcome.state {
            State::Waiting => StepTiming::WAITING as u8,
            State::Engaged => StepTiming::ENGAGED as u8,
            State::Holding => StepTiming::HOLDING as u8,
            State::Disabled => StepTiming::DISABLED as u8,
            State::Fault => StepTiming::FAULT as u8,
        };
        message.fault = (outcome.fault.as_ref()).map_or_else(String::new, ToString::to_string);
        message.applied.clone_from(&outcome.applied);
        self.timing.publish();
    }
}

impl<T: r2r::WrappedTypesupport + Default + 'static> Topic<T> {
    fn new(node: &mut Node, name: &str) -> Result<Topic<T>> {
        Ok(Topic {
            publisher: node.publisher(name)?,
            message: T::default(),
        })
    }

    fn publish(&self) {
        self.publisher.publish(&self.message);
    }
}
