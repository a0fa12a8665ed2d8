//! What is subtracted from each measurement: the reference, and the arm's set-point.

use splitloop_controller::Limits;

use crate::SetpointSettings;

/// Why a reference was ignored. The one before it stays.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ReferenceError {
    /// The arm's set-point is NaN, or past this limit.
    #[error("it is not a number within setpoint.limit, ±{0} rad")]
    Setpoint(f64),
    /// The lab does not know yet how many entries it must have.
    #[error("the owner has not announced its controller yet")]
    NoController,
    /// It does not have an entry for each measurement.
    #[error("it has {found} entries, but the controller takes {expected}")]
    Length {
        /// Entries of the reference.
        found: usize,
        /// Entries of the controller's y.
        expected: usize,
    },
    /// An entry is NaN, or larger than any measurement may be.
    #[error("entry {} is not a number within ±{limit}", index + 1)]
    Range {
        /// Counted from 0.
        index: usize,
        /// The largest magnitude that is taken.
        limit: f64,
    },
}

#[derive(Default)]
pub struct Reference {
    /// Empty until one is set.
    offsets: Vec<f64>,
    /// The arm's set-point after its filter, and before it, in rad.
    arm: f64,
    arm_target: f64,
    arm_limit: f64,
    /// The share of the remaining way that the filter goes in a step.
    arm_gain: f64,
}

impl Reference {
    pub fn configure(&mut self, settings: SetpointSettings, period: f64) {
        self.arm_limit = settings.limit.max(0.0);
        self.arm_target = self.arm_target.clamp(-self.arm_limit, self.arm_limit);
        self.arm_gain = 1.0 - (-period / settings.time_constant.abs()).exp();
    }

    pub fn set_arm(&mut self, angle: f64) -> Result<(), ReferenceError> {
        if !(-self.arm_limit..=self.arm_limit).contains(&angle) {
            return Err(ReferenceError::Setpoint(self.arm_limit));
        }
        self.arm_target = angle;
        Ok(())
    }

    pub fn set(&mut self, values: &[f64], limits: &Limits) -> Result<(), ReferenceError> {
        let (found, expected) = (values.len(), limits.measurements);
        if expected == 0 {
            return Err(ReferenceError::NoController);
        }
        if found != expected {
            return Err(ReferenceError::Length { found, expected });
        }
        let limit = limits.measurement;
        if let Some(index) = values.iter().position(|r| !(-limit..=limit).contains(r)) {
            return Err(ReferenceError::Range { index, limit });
        }
        values.clone_into(&mut self.offsets);
        Ok(())
    }

    /// Forgets a reference that was for a controller of another size.
    pub fn fit(&mut self, limits: &Limits) {
        if self.offsets.len() != limits.measurements {
            self.offsets.clear();
        }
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
