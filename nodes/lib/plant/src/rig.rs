//! The one interface of simulated and real hardware.

use std::f64::consts::{PI, TAU};

/// Sensors and a motor. An implementation applies no safety rule: the supervisor does.
pub trait Rig: Send {
    /// The number of values in a command.
    fn inputs(&self) -> usize;

    /// The magnitude at which the rig itself clips a command, as an amplifier does.
    fn max_command(&self) -> f64 {
        f64::INFINITY
    }

    /// Called once a period before the first sample, until it returns true.
    fn prepare(&mut self) -> Result<bool, RigError> {
        Ok(true)
    }

    /// Fills `sample` from the sensors. An error stops the motor until the fault is reset.
    fn read(&mut self, sample: &mut Sample) -> Result<(), RigError>;

    /// Whether the last reading found the motor stalled. That alone is no fault, as it can pass,
    /// but it is given as the cause of a fall or a saturation that comes with it.
    fn is_stalled(&self) -> bool {
        false
    }

    /// Applies a command until the next call of this or of [`release`](Rig::release).
    fn drive(&mut self, command: &[f64]) -> Result<(), RigError>;

    /// Sets the motor to zero.
    fn release(&mut self) -> Result<(), RigError>;

    /// Ends the run: sets the motor to zero and switches off what can be switched off.
    fn shut_down(&mut self) -> Result<(), RigError> {
        self.release()
    }

    /// Lets simulated time pass. A real rig moves by itself.
    fn advance(&mut self, _seconds: f64) {}

    /// Makes the rig usable again after an error, with its motor at zero.
    fn recover(&mut self) -> Result<(), RigError> {
        Ok(())
    }

    /// Adds to a simulated pendulum's angular velocity, in rad/s.
    fn push(&mut self, _velocity: f64) -> Result<(), RigError> {
        Err(RigError::new("only the simulated pendulum can be pushed"))
    }
}

/// One reading of the sensors.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Sample {
    /// Arm and pendulum, counter-clockwise from the centred, hanging pose. Empty for a linear plant.
    pub counts: Vec<i32>,
    /// θ and α in (-π, π], where α = 0 is upright; or a linear plant's outputs.
    pub measurement: Vec<f64>,
    /// θ before wrapping: after a full turn the arm reads 0, but its cable is wound up.
    pub arm_travel: f64,
}

/// Why a rig cannot do what was asked, in words for its user.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct RigError {
    kind: RigErrorKind,
    message: String,
}

/// The kinds of [`RigError`] that a program may want to tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RigErrorKind {
    /// The vendor's library or the card cannot be opened.
    Unavailable,
    /// The card stopped the motor because the node fell silent.
    WatchdogExpired,
    /// The amplifier has shut itself down.
    AmplifierFault,
    /// The motor is driven and does not turn.
    Stalled,
    /// Any other cause.
    Other,
}

impl Sample {
    pub(crate) fn set_counts(&mut self, counts: [i32; 2], per_turn: [u32; 2]) {
        let [arm, pendulum] = [0, 1].map(|i| f64::from(counts[i]) / f64::from(per_turn[i]));
        self.counts.clear();
        self.counts.extend(counts);
        self.measurement.clear();
        self.measurement.extend([wrap(arm), wrap(pendulum + 0.5)]);
        self.arm_travel = arm * TAU;
    }
}

impl RigError {
    /// An error of the kind [`RigErrorKind::Other`].
    pub fn new(message: impl Into<String>) -> RigError {
        RigError::of_kind(RigErrorKind::Other, message)
    }

    /// An error that programs can recognise.
    pub fn of_kind(kind: RigErrorKind, message: impl Into<String>) -> RigError {
        let message = message.into();
        RigError { kind, message }
    }

    /// What went wrong, for code to match on.
    pub fn kind(&self) -> RigErrorKind {
        self.kind
    }
}

/// Turns to radians in (-π, π].
fn wrap(turns: f64) -> f64 {
    PI - (0.5 - turns).rem_euclid(1.0) * TAU
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn angles_wrap_and_travel_does_not() {
        let mut sample = Sample::default();
        for (counts, angles, travel) in [
            ([0, 0], [0.0, PI], 0.0),
            ([2048, 1024], [PI, 0.0], PI),
            ([-2048, -1024], [PI, 0.0], -PI),
            ([5120, 3584], [PI / 2.0, PI / 2.0], 2.5 * PI),
            ([-1024, 512], [-PI / 2.0, -PI / 2.0], -PI / 2.0),
        ] {
            sample.set_counts(counts, [4096, 2048]);
            assert_eq!(sample.measurement, angles, "{counts:?}");
            assert_eq!(sample.arm_travel, travel);
        }
    }
}
