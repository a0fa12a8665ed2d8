//! A card wired to a motor: the order of calls that keeps the motor safe. It knows no signs.

use super::Settings;
use super::hil::Card;
use crate::{RigError, RigErrorKind};

/// The one card whose digital inputs are known to report on its motor.
const QUBE_SERVO_3: &str = "qube_servo3_usb";

/// An open card, at first with its motor at zero and its amplifier off. Dropping it restores that.
pub struct Board {
    card: Card,
    settings: Settings,
    /// Whether the watchdog runs and the amplifier is on.
    armed: bool,
}

impl Board {
    pub fn open(settings: &Settings) -> Result<Board, RigError> {
        let mut board = Board {
            card: Card::open(&settings.library, &settings.board, &settings.identifier)?,
            settings: settings.clone(),
            armed: false,
        };
        // A process that was killed leaves the watchdog expired, or the motor running.
        board.clear()?;
        if !settings.options.is_empty() {
            let result = board.card.set_options(&settings.options);
            result.map_err(blame("quanser.options"))?;
        }
        if !settings.enable_channels.is_empty() {
            let result = board.card.make_outputs(&settings.enable_channels);
            result.map_err(blame("quanser.enable_channels"))?;
        }
        (board.set_amplifier(false)).map_err(blame("quanser.enable_channels"))?;
        board.counts().map_err(blame("quanser.encoder_channels"))?;
        if settings.watchdog.is_some() {
            board.set_expiry_states()?;
        }
        Ok(board)
    }

    /// Starts the watchdog, and only then enables the amplifier.
    pub fn arm(&mut self) -> Result<(), RigError> {
        self.armed = true;
        if let Some(seconds) = self.settings.watchdog {
            (self.card.start_watchdog(seconds)).map_err(blame("quanser.watchdog"))?;
        }
        self.set_amplifier(true)
    }

    /// Zeroes the motor and disables the amplifier. Unless both work, the watchdog is left to expire.
    pub fn disarm(&mut self) -> Result<(), RigError> {
        self.cut_power()?;
        if self.armed && self.settings.watchdog.is_some() {
            self.card.stop_watchdog()?;
        }
        self.armed = false;
        Ok(())
    }

    /// Zeroes the motor and disables the amplifier, trying each even if the other fails.
    pub fn cut_power(&mut self) -> Result<(), RigError> {
        let zeroed = self.set_voltage(0.0);
        zeroed.and(self.set_amplifier(false))
    }

    /// Takes the card back after an error or an expiry, and arms it again.
    pub fn rearm(&mut self) -> Result<(), RigError> {
        self.clear()?;
        self.disarm()?;
        self.arm()
    }

    /// Returns false if the watchdog has expired.
    pub fn feed_watchdog(&mut self) -> Result<bool, RigError> {
        match self.settings.watchdog {
            Some(_) if self.armed => self.card.reload_watchdog(),
            _ => Ok(true),
        }
    }

    pub fn counts(&mut self) -> Result<[i32; 2], RigError> {
        self.card.read_encoders(self.settings.encoder_channels)
    }

    /// Whether the motor is stalled. It fails if the card has shut the motor down. Call it only
    /// while the motor is driven: the amplifier's fault line means nothing while that is off.
    pub fn check_motor(&mut self) -> Result<bool, RigError> {
        if self.settings.board != QUBE_SERVO_3 {
            return Ok(false);
        }
        let [amplifier_fault, stalled, stall_error] = self.card.read_digital([0, 1, 2])?;
        if stall_error {
            let message =
                "the card reports that the motor has stalled: free the arm, then reset the fault";
            return Err(RigError::of_kind(RigErrorKind::Stalled, message));
        }
        if amplifier_fault {
            let message = "the card reports an amplifier fault, which is usually heat: let it cool, then reset the fault";
            return Err(RigError::of_kind(RigErrorKind::AmplifierFault, message));
        }
        Ok(stalled)
    }

    pub fn zero_counts(&mut self) -> Result<(), RigError> {
        self.card.zero_encoders(self.settings.encoder_channels)
    }

    /// Volts at the motor.
    pub fn set_voltage(&mut self, volts: f64) -> Result<(), RigError> {
        let output = volts / self.settings.amplifier_gain;
        self.card.write_analog(self.settings.motor_channel, output)
    }

    /// Clearing may bring back the voltage from before the expiry, so the zero follows at once.
    fn clear(&mut self) -> Result<(), RigError> {
        let cleared = self.card.clear_watchdog();
        cleared.and(self.set_voltage(0.0))
    }

    fn set_amplifier(&mut self, on: bool) -> Result<(), RigError> {
        match self.settings.enable_channels.as_slice() {
            [] => Ok(()),
            channels => self.card.write_digital(channels, on),
        }
    }

    /// Either a zero output or a disabled amplifier stops the motor. With neither, an expiry would
    /// leave it running and lock us out.
    fn set_expiry_states(&mut self) -> Result<(), RigError> {
        let zeroes = self.card.zero_on_expiry(self.settings.motor_channel);
        let channels = &self.settings.enable_channels;
        let disables = !channels.is_empty() && self.card.lower_on_expiry(channels).is_ok();
        match zeroes {
            Err(error) if !disables => Err(RigError::new(format!(
                "quanser.watchdog: this card cannot stop the motor when its watchdog expires \
                 ({error}). Set it to 0 to accept that a killed process leaves the motor running"
            ))),
            _ => Ok(()),
        }
    }
}

impl Drop for Board {
    fn drop(&mut self) {
        // On failure the watchdog is all that is left.
        let _ = self.disarm();
    }
}

fn blame(parameter: &str) -> impl Fn(RigError) -> RigError {
    move |error| RigError::of_kind(error.kind(), format!("{parameter}: {error}"))
}
