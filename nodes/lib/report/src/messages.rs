//! The messages that a report reads, field for field as in their `.msg` files.

use anyhow::{Context, Result, bail};
use byteorder::{BigEndian, LittleEndian};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub const ENCODERS: &str = "splitloop_msgs/msg/Encoders";
pub const MOTOR_COMMAND: &str = "splitloop_msgs/msg/MotorCommand";
pub const STEP_TIMING: &str = "splitloop_msgs/msg/StepTiming";
pub const DIAGNOSTICS: &str = "diagnostic_msgs/msg/DiagnosticArray";
pub const PARAMETER_EVENT: &str = "rcl_interfaces/msg/ParameterEvent";

pub enum Message {
    Encoders(Encoders),
    Command(MotorCommand),
    Timing(StepTiming),
    Diagnostics(DiagnosticArray),
    Parameters(ParameterEvent),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Time {
    pub sec: i32,
    pub nanosec: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Header {
    pub stamp: Time,
    pub frame_id: String,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
pub struct Encoders {
    pub header: Header,
    pub step: u64,
    pub period: f64,
    /// Empty for a linear plant.
    pub counts: Vec<i32>,
    /// The measurement: arm and pendulum in rad, or a linear plant's outputs.
    pub angles: Vec<f64>,
    pub ready: bool,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct MotorCommand {
    pub header: Header,
    pub step: u64,
    pub session: u64,
    pub values: Vec<f64>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize)]
pub struct StepTiming {
    pub header: Header,
    pub step: u64,
    pub period: f64,
    pub latency: f64,
    pub missed: bool,
    pub state: u8,
    pub fault: String,
    pub applied: Vec<f64>,
}

#[derive(Deserialize, Serialize)]
pub struct DiagnosticArray {
    pub header: Header,
    pub status: Vec<DiagnosticStatus>,
}

#[derive(Clone, Deserialize, Serialize)]
pub struct DiagnosticStatus {
    pub level: u8,
    pub name: String,
    pub message: String,
    pub hardware_id: String,
    pub values: Vec<(String, String)>,
}

#[derive(Deserialize)]
pub struct ParameterEvent {
    pub stamp: Time,
    pub node: String,
    pub new_parameters: Vec<Parameter>,
    pub changed_parameters: Vec<Parameter>,
}

/// Only a text's value is kept: the numbers include the gains, which a report never shows.
#[derive(Deserialize)]
#[serde(from = "WireParameter")]
pub struct Parameter {
    pub name: String,
    pub text: String,
}

/// The name; the value's type, its four scalar forms, and its five array forms.
type WireParameter = (String, u8, (bool, i64, f64, String), WireArrays);
type WireArrays = (Vec<u8>, Vec<bool>, Vec<i64>, Vec<f64>, Vec<String>);

impl From<WireParameter> for Parameter {
    fn from((name, _, (.., text), _): WireParameter) -> Parameter {
        Parameter { name, text }
    }
}

impl Message {
    /// Decodes a serialised ROS message. A type that no report reads gives `None`.
    pub fn decode(type_name: &str, data: &[u8]) -> Result<Option<Message>> {
        let message = match type_name {
            ENCODERS => decode(data).map(Message::Encoders),
            MOTOR_COMMAND => decode(data).map(Message::Command),
            STEP_TIMING => decode(data).map(Message::Timing),
            DIAGNOSTICS => decode(data).map(Message::Diagnostics),
            PARAMETER_EVENT => decode(data).map(Message::Parameters),
            _ => return Ok(None),
        };
        message
            .map(Some)
            .with_context(|| format!("not a valid {type_name}"))
    }
}

impl Time {
    pub fn seconds(self) -> f64 {
        f64::from(self.sec) + f64::from(self.nanosec) * 1e-9
    }
}

impl StepTiming {
    pub const WAITING: u8 = 0;
    pub const ENGAGED: u8 = 1;
    pub const HOLDING: u8 = 2;
    pub const DISABLED: u8 = 3;
    pub const FAULT: u8 = 4;

    /// Whether the controller's commands, fresh or held, reach the motor.
    pub fn is_driving(&self) -> bool {
        matches!(self.state, Self::ENGAGED | Self::HOLDING)
    }

    pub fn state_name(&self) -> &'static str {
        match self.state {
            Self::WAITING => "waiting",
            Self::ENGAGED => "engaged",
            Self::HOLDING => "holding",
            Self::DISABLED => "disabled",
            Self::FAULT => "fault",
            _ => "unknown",
        }
    }
}

impl DiagnosticStatus {
    pub const ERROR: u8 = 2;

    pub fn value(&self, key: &str) -> Option<&str> {
        let pair = self.values.iter().find(|pair| pair.0 == key)?;
        Some(&pair.1)
    }
}

/// Four bytes give the encoding and byte order; alignment counts from the byte after them.
fn decode<T: DeserializeOwned>(data: &[u8]) -> Result<T> {
    let (message, _) = match data {
        [0, 0, _, _, body @ ..] => cdr_encoding::from_bytes::<T, BigEndian>(body)?,
        [0, 1, _, _, body @ ..] => cdr_encoding::from_bytes::<T, LittleEndian>(body)?,
        _ => bail!("it is not in plain CDR"),
    };
    Ok(message)
}
