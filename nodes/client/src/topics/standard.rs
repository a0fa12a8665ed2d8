//! Any ROS system: `joint_states` or `measurements` in, `commands` out.

use std::thread;
use std::time::Duration;

use r2r::QosProfile;
use r2r::sensor_msgs::msg::JointState;
use r2r::std_msgs::msg::Float64MultiArray;
use splitloop_engine::{Direct, Engine};
use splitloop_link::driver::Handle;
use splitloop_ros::{Node, Publisher};

use super::joints::JointReader;
use crate::lab::{CommandTopic, Lab};
use crate::settings::{Input, InputSettings};

/// A receiver that listens best effort may lose any one message, so the last command is sent this
/// many times, this far apart.
const PARTING_REPEATS: usize = 5;
const PARTING_INTERVAL: Duration = Duration::from_millis(20);

pub struct Commands {
    publisher: Publisher<Float64MultiArray>,
    /// The last message, whose buffer the next one uses again.
    message: Float64MultiArray,
}

impl Commands {
    pub fn advertise(node: &mut Node) -> anyhow::Result<Commands> {
        Ok(Commands {
            publisher: node.publisher("commands")?,
            message: Float64MultiArray::default(),
        })
    }
}

impl CommandTopic for Commands {
    type Port = Direct;

    fn publish(&mut self, _session: u64, _step: u64, values: &[f64]) {
        values.clone_into(&mut self.message.data);
        self.publisher.publish(&self.message);
    }

    fn close(&mut self, engine: &Engine<Direct>) {
        let Some(safe_command) = engine.parting_command() else {
            return;
        };
        for _ in 0..PARTING_REPEATS {
            self.publish(0, 0, safe_command);
            thread::sleep(PARTING_INTERVAL);
        }
    }
}

/// `measurements` is the length of the controller's y, if that is known yet.
pub fn subscribe(
    node: &mut Node,
    lab: &Handle<Lab<Commands>>,
    io: &InputSettings,
    measurements: Option<usize>,
) -> anyhow::Result<()> {
    follow_simulated_time(node, lab)?;
    // Best effort, which matches publishers of either kind.
    let (lab, qos) = (lab.clone(), QosProfile::sensor_data());
    if io.input == Input::Array {
        return node.on_message_with("measurements", qos, move |array: Float64MultiArray| {
            lab.with(|lab, now| lab.engine.measure(now, &array.data));
        });
    }
    let reader = JointReader::new(io, measurements);
    let mut reader = reader.map_err(|error| node.params().locate(error))?;
    node.on_message_with("joint_states", qos, move |message: JointState| {
        if reader.is_concerned(&message) {
            lab.with(|lab, now| match reader.read(&message) {
                Ok(measurement) => lab.engine.measure(now, measurement),
                Err(fault) => lab.engine.fail(fault),
            });
        }
    })
}

fn follow_simulated_time(node: &mut Node, lab: &Handle<Lab<Commands>>) -> anyhow::Result<()> {
    let lab = lab.clone();
    let set_time = move |time| _ = lab.with(|lab, now| lab.engine.set_simulated_time(now, time));
    if node.on_sim_time(set_time.clone())? {
        // As in ROS, the time is zero until the first message of the clock.
        set_time(Duration::ZERO);
    }
    Ok(())
}
