//! Any ROS system: `JointState` or `Float64MultiArray` in, `Float64MultiArray` out.
//!
//! These messages have no step number and their receiver may have no watchdog, so the delay, the
//! dropping of late commands and the fall-back to a safe command are done here.

use std::time::Duration;

use r2r::QosProfile;
use r2r::sensor_msgs::msg::JointState;
use r2r::std_msgs::msg::Float64MultiArray;
use splitloop_common::Dims;
use splitloop_link::driver::Handle;
use splitloop_params::{ParamError, Params};
use splitloop_ros::{Level, Node, Publisher, Status};

use super::Port;
use crate::control::{Command, Control};
use crate::wiring::Wired;

/// How far the messages' spacing may be from the period, as a ratio, before diagnostics warn.
const RATE_TOLERANCE: f64 = 1.2;

pub struct Standard {
    commands: Publisher<Float64MultiArray>,
    period: Duration,
    delayed: bool,
    periodic: bool,
    limit: f64,
    timeout: Option<Duration>,
    safe_command: Vec<f64>,
    /// With `periodic`: the newest measurement that no step has used, and when the next is due.
    newest: Option<Vec<f64>>,
    next_step: Duration,
    /// The open step, and with `delayed` its command, held until the next step.
    step: u64,
    waiting: bool,
    held: Option<Vec<f64>>,
    /// When the safe command is due. `None` while the plant has had no other.
    safe_at: Option<Duration>,
    missed: u64,
    last_step: Option<Duration>,
    /// A running mean of the time between steps, in s.
    spacing: f64,
}

impl Standard {
    pub fn new(node: &mut Node, dims: Dims) -> anyhow::Result<Standard> {
        let commands = node.publisher("commands")?;
        let params = node.params();
        check_sizes(params, dims).map_err(|error| params.locate(error))?;
        let seconds = |name| Duration::from_secs_f64(params.number(name));
        let (period, timeout) = (seconds("period"), seconds("io.timeout"));
        let mut safe_command = params.numbers("io.safe_command").to_vec();
        safe_command.resize(dims.commands, 0.0);
        Ok(Standard {
            commands,
            period,
            delayed: params.integer("delay_steps") > 0,
            periodic: params.text("io.trigger") == "period",
            limit: Some(params.number("io.limit"))
                .filter(|&limit| limit > 0.0)
                .unwrap_or(f64::MAX),
            timeout: (!timeout.is_zero()).then(|| timeout.max(3 * period)),
            safe_command,
            newest: None,
            next_step: Duration::ZERO,
            step: 0,
            waiting: false,
            held: None,
            safe_at: None,
            missed: 0,
            last_step: None,
            spacing: period.as_secs_f64(),
        })
    }

    fn receive(&mut self, now: Duration, control: &mut Control, measurement: Vec<f64>) {
        if self.periodic {
            self.newest = Some(measurement);
        } else {
            self.take_step(now, control, measurement);
        }
    }

    fn take_step(&mut self, now: Duration, control: &mut Control, measurement: Vec<f64>) {
        if let Some(command) = self.held.take() {
            self.publish(now, command);
        }
        if let Some(last) = self.last_step.replace(now) {
            self.spacing += ((now - last).as_secs_f64() - self.spacing) / 16.0;
        }
        self.missed += u64::from(self.waiting);
        self.step += 1;
        self.waiting = control.measure(now, self.step, measurement);
    }

    fn publish(&mut self, now: Duration, mut data: Vec<f64>) {
        data.iter_mut()
            .for_each(|value| *value = value.clamp(-self.limit, self.limit));
        self.commands.publish(&Float64MultiArray {
            data,
            ..Default::default()
        });
        self.safe_at = self.timeout.map(|timeout| now + timeout);
    }

    fn make_safe(&mut self) {
        if self.safe_at.take().is_some() {
            // What is held or on its way answers a measurement that is too old by now.
            (self.held, self.waiting) = (None, false);
            let data = self.safe_command.clone();
            self.commands.publish(&Float64MultiArray {
                data,
                ..Default::default()
            });
        }
    }
}

impl Port for Standard {
    fn subscribe(node: &mut Node, wired: &Handle<Wired<Standard>>) -> anyhow::Result<()> {
        // Best effort, which matches publishers of either kind.
        let (wired, qos) = (wired.clone(), QosProfile::sensor_data());
        let deliver = move |measurement: Result<Vec<f64>, String>| {
            wired.with(|Wired { control, port }, now| match measurement {
                Ok(measurement) => port.receive(now, control, measurement),
                Err(cause) => control.fail(cause),
            });
        };
        if node.params().text("io.input") == "array" {
            let on_array = move |message: Float64MultiArray| deliver(Ok(message.data));
            return node.on_message_with("measurements", qos, on_array);
        }
        let [joints, fields] =
            ["io.joints", "io.fields"].map(|name| node.params().texts(name).to_vec());
        node.on_message_with("joint_states", qos, move |message: JointState| {
            // Several publishers share this topic, each with joints of its own.
            if joints.iter().any(|joint| message.name.contains(joint)) {
                deliver(read_joints(&message, &joints, &fields));
            }
        })
    }

    fn command(&mut self, now: Duration, Command { label, values, .. }: Command) {
        if label != self.step || !std::mem::take(&mut self.waiting) {
            return;
        }
        if self.delayed {
            self.held = Some(values);
        } else {
            self.publish(now, values);
        }
    }

    fn session_ended(&mut self) {
        (self.held, self.waiting) = (None, false);
        self.make_safe();
    }

    fn tick(&mut self, now: Duration, control: &mut Control) {
        if self.safe_at.is_some_and(|due| due <= now) {
            self.make_safe();
        }
        if let Some(measurement) = self.newest.take_if(|_| self.next_step <= now) {
            // On the grid while messages keep up with it; after a gap the grid starts anew.
            let on_time = now < self.next_step + self.period;
            self.next_step = self.period + if on_time { self.next_step } else { now };
            self.take_step(now, control, measurement);
        }
    }

    fn deadline(&self) -> Option<Duration> {
        let step = self.newest.as_ref().map(|_| self.next_step);
        step.into_iter().chain(self.safe_at).min()
    }

    fn status(&self) -> Option<Status> {
        let ratio = self.spacing / self.period.as_secs_f64();
        let (level, message) = if self.last_step.is_none() {
            (Level::Warn, "no measurement has come".into())
        } else if ratio.max(1.0 / ratio) > RATE_TOLERANCE {
            let spacing = self.spacing;
            (
                Level::Warn,
                format!("steps are {spacing:.4} s apart, not a period: see io.trigger"),
            )
        } else {
            (
                Level::Ok,
                "measurements come at the controller's period".into(),
            )
        };
        Some(Status::new(level, "io", message).with("missed_steps", self.missed))
    }
}

impl Drop for Standard {
    fn drop(&mut self) {
        self.make_safe();
    }
}

fn check_sizes(params: &Params, dims: Dims) -> Result<(), ParamError> {
    let [joints, fields] = ["io.joints", "io.fields"].map(|name| params.texts(name).len());
    let (
        safe,
        Dims {
            measurements,
            commands,
            ..
        },
    ) = (params.numbers("io.safe_command").len(), dims);
    if params.text("io.input") == "joint_state" && joints * fields != measurements {
        let cause = format!(
            "{joints} joints with {fields} of io.fields each do not make the controller's {measurements} measurements"
        );
        Err(ParamError::new("io.joints", cause))
    } else if safe != 0 && safe != commands {
        let cause = format!("has {safe} entries, but the controller gives {commands} commands");
        Err(ParamError::new("io.safe_command", cause))
    } else {
        Ok(())
    }
}

fn read_joints(
    message: &JointState,
    joints: &[String],
    fields: &[String],
) -> Result<Vec<f64>, String> {
    let read = |field: &String, joint: &String| {
        let values = match field.as_str() {
            "position" => &message.position,
            "velocity" => &message.velocity,
            _ => &message.effort,
        };
        let index = message.name.iter().position(|name| name == joint);
        let value = index.and_then(|index| values.get(index).copied());
        value.ok_or_else(|| {
            format!("joint_states has no {field} for the joint '{joint}' of io.joints")
        })
    };
    let pairs = fields
        .iter()
        .flat_map(|field| joints.iter().map(move |joint| (field, joint)));
    pairs.map(|(field, joint)| read(field, joint)).collect()
}
