//! Finds a rig's signs, with one movement by hand and one short pulse of the motor.

use super::board::Board;
use super::rest::Rest;
use super::{Settings, Signs};
use crate::RigError;

/// s between readings while the rig settles.
const SETTLE_INTERVAL: f64 = 0.02;
/// s between readings while the motor runs, and the most readings that a pulse lasts.
const PULSE_INTERVAL: f64 = 0.005;
const PULSE_READINGS: u32 = 80;
/// Degrees of the arm and of the pendulum that count as a response to the pulse.
const RESPONSE: [f64; 2] = [2.0, 0.5];
/// Degrees of either at which the pulse ends whatever else has happened.
const PULSE_TRAVEL: f64 = 10.0;

/// The person at the rig, and the clock. An error from either ends the calibration.
pub trait Operator {
    /// Returns once the instruction has been carried out.
    fn ask(&mut self, instruction: &str) -> Result<(), RigError>;
    /// Shows a finding.
    fn tell(&mut self, finding: &str);
    /// Lets this much time pass.
    fn pause(&mut self, seconds: f64) -> Result<(), RigError>;
}

/// Guides the operator through it. The amplifier is on only during one pulse of `volts`, and the
/// signs already in `settings` play no part.
pub fn calibrate(
    settings: &Settings,
    volts: f64,
    operator: &mut dyn Operator,
) -> Result<Signs, RigError> {
    let mut run = Calibration {
        board: Board::open(settings)?,
        settings,
        operator,
    };
    run.zero()?;
    let arm = run.arm_sign()?;
    run.check_half_turn()?;
    let [arm_moved, pendulum_moved] = run.pulse(volts)?;
    let motor = arm * arm_moved;
    // A hanging pendulum lags behind its pivot, so α moves against θ.
    let pendulum = -motor * pendulum_moved;
    Ok(Signs {
        motor,
        encoders: [arm, pendulum],
    })
}

struct Calibration<'a> {
    board: Board,
    settings: &'a Settings,
    operator: &'a mut dyn Operator,
}

impl Calibration<'_> {
    fn zero(&mut self) -> Result<(), RigError> {
        (self.operator).ask("1/4 Centre the arm and let the pendulum hang.")?;
        self.settle()?;
        self.board.zero_counts()
    }

    fn arm_sign(&mut self) -> Result<i32, RigError> {
        self.operator.ask(
            "2/4 Turn the arm about 45° counter-clockwise, seen from above, and hold it there.",
        )?;
        let [arm, _] = self.degrees()?;
        if !(15.0..=80.0).contains(&arm.abs()) {
            return Err(RigError::new(format!(
                "the arm's encoder moved {:.0}°, not about 45°: check its cable, \
                 quanser.encoder_channels and quanser.counts_per_turn",
                arm.abs()
            )));
        }
        (self.operator).tell(&format!("The arm's encoder reads {arm:+.0}°."));
        Ok(arm.signum() as i32)
    }

    fn check_half_turn(&mut self) -> Result<(), RigError> {
        (self.operator).ask("3/4 Centre the arm again, and hold the pendulum upright.")?;
        let [_, pendulum] = self.degrees()?;
        if (pendulum.abs() - 180.0).abs() > 15.0 {
            return Err(RigError::new(format!(
                "the pendulum's encoder moved {:.0}°, not about 180°: check its cable, \
                 quanser.encoder_channels and quanser.counts_per_turn",
                pendulum.abs()
            )));
        }
        (self.operator).tell(&format!("The pendulum's encoder reads {pendulum:+.0}°."));
        Ok(())
    }

    /// The direction in which each encoder first moves under a positive voltage.
    fn pulse(&mut self, volts: f64) -> Result<[i32; 2], RigError> {
        self.operator.ask(&format!(
            "4/4 Let the pendulum hang, and stand clear: the motor will turn the arm a little, \
             at {volts} V."
        ))?;
        self.settle()?;
        let [arm, pendulum] = self.degrees()?;
        if arm.abs() > 30.0 || pendulum.to_radians().cos() < 5f64.to_radians().cos() {
            return Err(RigError::new(format!(
                "the rig is not back where it began: the arm reads {arm:+.0}° and the pendulum \
                 {pendulum:+.0}°. If it is, an encoder loses counts"
            )));
        }
        self.board.zero_counts()?;
        self.board.arm()?;
        self.board.set_voltage(volts)?;
        let response = self.watch_response();
        let stopped = self.board.disarm();
        match response.and_then(|response| stopped.map(|()| response))? {
            [Some(arm), Some(pendulum)] => Ok([arm, pendulum]),
            [None, _] => Err(RigError::new(format!(
                "the arm did not move at {volts} V: check the amplifier's power, \
                 quanser.motor_channel and quanser.enable_channels, or raise --voltage"
            ))),
            [_, None] => Err(RigError::new(
                "the arm moved but the pendulum did not swing: check that it turns freely, \
                 or raise --voltage",
            )),
        }
    }

    fn watch_response(&mut self) -> Result<[Option<i32>; 2], RigError> {
        let mut response = [None; 2];
        for _ in 0..PULSE_READINGS {
            self.operator.pause(PULSE_INTERVAL)?;
            if !self.board.feed_watchdog()? {
                return Err(RigError::new("the card's watchdog ended the pulse: retry"));
            }
            let angles = self.degrees()?;
            for i in (0..2).filter(|&i| angles[i].abs() >= RESPONSE[i]) {
                response[i].get_or_insert(angles[i].signum() as i32);
            }
            if !response.contains(&None) || angles.iter().any(|a| a.abs() >= PULSE_TRAVEL) {
                break;
            }
        }
        Ok(response)
    }

    fn settle(&mut self) -> Result<(), RigError> {
        self.operator.tell("Waiting for the rig to come to rest.");
        let mut rest = Rest::new(self.settings.settle_time, SETTLE_INTERVAL);
        while !rest.is_reached(self.board.counts()?)? {
            self.operator.pause(SETTLE_INTERVAL)?;
        }
        Ok(())
    }

    fn degrees(&mut self) -> Result<[f64; 2], RigError> {
        let (counts, per_turn) = (self.board.counts()?, self.settings.counts_per_turn);
        Ok([0, 1].map(|i| 360.0 * f64::from(counts[i]) / f64::from(per_turn[i])))
    }
}
