//! What is subtracted from each measurement: the `reference` topic, and the arm's set-point.

use splitloop_params::Params;

pub struct Reference {
    offsets: Vec<f64>,
    /// The arm's set-point after its filter, and before, in rad.
    arm: f64,
    arm_target: f64,
    arm_limit: f64,
    /// The share of the way that the filter goes in a step.
    arm_gain: f64,
    /// The largest measurement that the controller takes.
    range: f64,
}

impl Reference {
    pub fn new(params: &Params, measurements: usize, range: f64) -> Reference {
        let mut reference = Reference {
            offsets: vec![0.0; measurements],
            arm: 0.0,
            arm_target: 0.0,
            arm_limit: 0.0,
            arm_gain: 0.0,
            range,
        };
        reference.configure(params);
        reference
    }

    pub fn configure(&mut self, params: &Params) {
        self.arm_limit = params.number("setpoint.limit");
        self.arm_target = self.arm_target.clamp(-self.arm_limit, self.arm_limit);
        let steps = params.number("setpoint.time_constant").abs() / params.number("period");
        self.arm_gain = 1.0 - (-1.0 / steps).exp();
    }

    pub fn set_arm(&mut self, angle: f64) -> Result<(), String> {
        if !(-self.arm_limit..=self.arm_limit).contains(&angle) {
            return Err(format!(
                "it is not a number within setpoint.limit, ±{} rad",
                self.arm_limit
            ));
        }
        self.arm_target = angle;
        Ok(())
    }

    pub fn set(&mut self, values: &[f64]) -> Result<(), String> {
        let (found, expected) = (values.len(), self.offsets.len());
        if found != expected {
            return Err(format!(
                "it has {found} entries, but the controller takes {expected}"
            ));
        }
        if let Some(index) = values
            .iter()
            .position(|r| !(-self.range..=self.range).contains(r))
        {
            return Err(format!(
                "entry {} is not a number within ±{}",
                index + 1,
                self.range
            ));
        }
        self.offsets.copy_from_slice(values);
        Ok(())
    }

    /// Turns a measurement into the controller's input, and moves the filter on by a step.
    pub fn subtract(&mut self, measurement: &mut [f64]) {
        self.arm += (self.arm_target - self.arm) * self.arm_gain;
        for (value, offset) in measurement.iter_mut().zip(&self.offsets) {
            *value -= offset;
        }
        if let Some(arm) = measurement.first_mut() {
            *arm -= self.arm;
        }
    }
}
