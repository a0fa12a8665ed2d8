//! A Quanser card as a [`Rig`].

use super::board::Board;
use super::rest::Rest;
use super::{Settings, Signs};
use crate::{Rig, RigError, RigErrorKind, Sample};

pub struct QuanserRig {
    board: Board,
    signs: Signs,
    counts_per_turn: [u32; 2],
    rest: Rest,
    driving: bool,
    stalled: bool,
    /// After an error the watchdog is not fed, so the card stops the motor even if we cannot.
    failed: bool,
}

impl QuanserRig {
    pub fn open(settings: &Settings, period: f64) -> Result<QuanserRig, RigError> {
        let board = Board::open(settings)?;
        let signs = settings.signs.ok_or_else(|| {
            RigError::new(
                "quanser.motor_sign and quanser.encoder_signs are not set, and polarity varies \
                 between rigs: find them with `splitloop calibrate`",
            )
        })?;
        Ok(QuanserRig {
            board,
            signs,
            counts_per_turn: settings.counts_per_turn,
            rest: Rest::new(settings.settle_time, period),
            driving: false,
            stalled: false,
            failed: false,
        })
    }

    fn feed_watchdog(&mut self) -> Result<(), RigError> {
        if self.failed || self.board.feed_watchdog()? {
            Ok(())
        } else if self.driving {
            Err(RigError::of_kind(
                RigErrorKind::WatchdogExpired,
                "the card's watchdog stopped the motor: the node stalled for longer than \
                 quanser.watchdog",
            ))
        } else {
            // The motor was at zero throughout, so the stall did no harm.
            self.board.rearm()
        }
    }

    fn guarded<T>(
        &mut self,
        action: impl FnOnce(&mut Self) -> Result<T, RigError>,
    ) -> Result<T, RigError> {
        let result = action(self);
        if result.is_err() && !std::mem::replace(&mut self.failed, true) {
            // The first error is the one to report.
            let _ = self.board.cut_power();
        }
        result
    }
}

impl Rig for QuanserRig {
    fn inputs(&self) -> usize {
        1
    }

    fn prepare(&mut self) -> Result<bool, RigError> {
        let at_rest = self.rest.is_reached(self.board.counts()?)?;
        if at_rest {
            self.board.zero_counts()?;
            self.board.arm()?;
        }
        Ok(at_rest)
    }

    fn read(&mut self, sample: &mut Sample) -> Result<(), RigError> {
        let raw = self.guarded(|rig| {
            rig.feed_watchdog()?;
            rig.stalled = rig.driving && rig.board.check_motor()?;
            rig.board.counts()
        })?;
        let counts = [0, 1].map(|i| raw[i].wrapping_mul(self.signs.encoders[i]));
        sample.set_counts(counts, self.counts_per_turn);
        Ok(())
    }

    fn is_stalled(&self) -> bool {
        self.stalled
    }

    fn drive(&mut self, command: &[f64]) -> Result<(), RigError> {
        self.driving = true;
        let volts = f64::from(self.signs.motor) * command[0];
        self.guarded(|rig| rig.board.set_voltage(volts))
    }

    /// The amplifier stays on: at 0 V the motor brakes the arm.
    fn release(&mut self) -> Result<(), RigError> {
        self.guarded(|rig| rig.board.set_voltage(0.0))?;
        self.driving = false;
        Ok(())
    }

    fn shut_down(&mut self) -> Result<(), RigError> {
        self.board.disarm()
    }

    fn recover(&mut self) -> Result<(), RigError> {
        self.failed = false;
        self.guarded(|rig| {
            rig.board.rearm()?;
            rig.board.counts()
        })?;
        self.driving = false;
        Ok(())
    }
}
