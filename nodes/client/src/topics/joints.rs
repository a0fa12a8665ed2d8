//! A measurement from a `JointState` message.

use r2r::sensor_msgs::msg::JointState;
use splitloop_engine::Fault;
use splitloop_params::ParamError;

use crate::settings::{Field, InputSettings};

/// Picks the joints of `io.joints` by name.
pub struct JointReader {
    joints: Vec<String>,
    fields: Vec<Field>,
    measurement: Vec<f64>,
}

impl JointReader {
    /// `measurements` is the length of the controller's y, if that is known yet.
    pub fn new(io: &InputSettings, measurements: Option<usize>) -> Result<JointReader, ParamError> {
        let (joints, fields) = (io.joints.len(), io.fields.len());
        if let Some(needed) = measurements.filter(|&needed| needed != joints * fields) {
            let cause = format!(
                "{joints} joints with {fields} of io.fields each do not make the controller's {needed} measurements"
            );
            return Err(ParamError::new("io.joints", cause));
        }
        Ok(JointReader {
            joints: io.joints.clone(),
            fields: io.fields.clone(),
            measurement: Vec::new(),
        })
    }

    /// Several publishers may share the topic, each with joints of its own.
    pub fn is_concerned(&self, message: &JointState) -> bool {
        self.joints.iter().any(|joint| message.name.contains(joint))
    }

    pub fn read(&mut self, message: &JointState) -> Result<&[f64], Fault> {
        self.measurement.clear();
        for &field in &self.fields {
            for joint in &self.joints {
                self.measurement.push(read_one(message, joint, field)?);
            }
        }
        Ok(&self.measurement)
    }
}

fn read_one(message: &JointState, joint: &str, field: Field) -> Result<f64, Fault> {
    let values = match field {
        Field::Position => &message.position,
        Field::Velocity => &message.velocity,
        Field::Effort => &message.effort,
    };
    let field = field.name();
    let index = message.name.iter().position(|name| name == joint);
    match index.and_then(|index| values.get(index)) {
        Some(&value) if value.is_finite() => Ok(value),
        Some(value) => Err(Fault::Input(format!(
            "joint_states has {value} as the {field} of the joint '{joint}'. A broadcaster gives NaN \
             for a state interface that the joint lacks: see io.fields"
        ))),
        None => Err(Fault::Input(format!(
            "joint_states has no {field} for the joint '{joint}' of io.joints"
        ))),
    }
}
