//! The node's publishers.

use anyhow::Result;
use r2r::sensor_msgs::msg::JointState;
use r2r::splitloop_msgs::msg::{Encoders, MotorCommand, StepTiming};
use serde::Deserialize;
use splitloop_ros::{Level, Logger, Node, Publisher};

use crate::messages::Output;

#[derive(Clone)]
pub struct Topics {
    /// `None` if the node's keys do not allow it.
    applied: Option<Publisher<MotorCommand>>,
    encoders: Publisher<Encoders>,
    joints: Publisher<JointState>,
    timing: Publisher<StepTiming>,
    logger: Logger,
}

/// How many subscribers each topic needs before the first sample.
#[derive(Deserialize)]
pub struct Subscribers {
    encoders: usize,
    timing: usize,
    joint_states: usize,
}

impl Topics {
    pub fn advertise(node: &mut Node) -> Result<Topics> {
        let logger = node.logger();
        let applied = node.publisher("applied_command").inspect_err(|error| {
            logger.warn(format_args!(
                "the client's anti-windup is not told what the motor got: {error}"
            ));
        });
        Ok(Topics {
            applied: applied.ok(),
            encoders: node.publisher("encoders")?,
            joints: node.publisher("joint_states")?,
            timing: node.publisher("timing")?,
            logger,
        })
    }

    pub fn have(&self, needed: &Subscribers) -> bool {
        self.encoders.subscribers() >= needed.encoders
            && self.timing.subscribers() >= needed.timing
            && self.joints.subscribers() >= needed.joint_states
    }

    pub fn send(&self, output: Output<'_>) {
        match output {
            Output::Applied(message) => {
                // It goes ahead of the sample, so a client that does not need it is not made to wait.
                if let Some(applied) = self.applied.as_ref().filter(|to| to.subscribers() > 0) {
                    applied.publish(message);
                }
            }
            Output::Sample(message) => self.encoders.publish(message),
            Output::Joints(message) => self.joints.publish(message),
            Output::Timing(message) => self.timing.publish(message),
            Output::Log(Level::Ok, line) => self.logger.info(line),
            Output::Log(Level::Warn, line) => self.logger.warn(line),
            Output::Log(Level::Error | Level::Stale, line) => self.logger.error(line),
        }
    }
}
