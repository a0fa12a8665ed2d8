//! Tells when a rig has come to rest.

use crate::RigError;
use crate::settings::steps_in;

/// An encoder at rest on an edge flickers by one count.
const FLICKER: u32 = 1;
/// s of movement after which to give up. A lightly damped pendulum swings for half a minute.
const PATIENCE: f64 = 60.0;

/// The encoders are incremental, so zero is wherever they are told it is. If that were mid-swing,
/// "upright" would be off by as much.
pub struct Rest {
    needed: u64,
    remaining: u64,
    anchor: Option<[i32; 2]>,
    still: u64,
}

impl Rest {
    pub fn new(settle_time: f64, period: f64) -> Rest {
        Rest {
            needed: steps_in(settle_time, period),
            remaining: steps_in(settle_time + PATIENCE, period),
            anchor: None,
            still: 0,
        }
    }

    /// Takes one reading a period.
    pub fn is_reached(&mut self, counts: [i32; 2]) -> Result<bool, RigError> {
        let near = |anchor: [i32; 2]| (0..2).all(|i| anchor[i].abs_diff(counts[i]) <= FLICKER);
        if self.anchor.is_some_and(near) {
            self.still += 1;
        } else {
            self.anchor = Some(counts);
            self.still = 0;
        }
        self.remaining = self.remaining.checked_sub(1).ok_or_else(|| {
            RigError::new("the rig does not come to rest: let the pendulum hang still, then retry")
        })?;
        Ok(self.still >= self.needed)
    }
}
