//! What an owner tells the lab about a controller whose gains the lab never sees.

use serde::{Deserialize, Serialize};
use splitloop_common::Dims;
use splitloop_controller::{Checked, LabSide, Limits};
use splitloop_models::MOST_DELAY_STEPS;
use splitloop_params::ParamError;

use crate::{Fault, Settings};

/// The limits that the lab must enforce, and the timing that the controller was checked for.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
pub struct Announcement {
    limits: Limits,
    period: f64,
    delay_steps: u8,
    /// The lab refuses such a controller unless its [`LabSide`] comes too.
    #[serde(default)]
    needs_lab_side: bool,
}

/// All that an owner sends. [`Announcement`] cannot hold lists, since programs copy it.
#[derive(Deserialize, Serialize)]
struct Whole {
    #[serde(flatten)]
    announcement: Announcement,
    lab_side: Option<LabSide>,
}

impl Announcement {
    /// The limits are rounded, because their exact values depend on the gains.
    pub fn new(checked: &Checked, period: f64, delay_steps: u8) -> Announcement {
        Announcement {
            limits: checked.rounded_limits(),
            period,
            delay_steps,
            needs_lab_side: *checked.lab_side() != LabSide::default(),
        }
    }

    /// As [`Announcement::to_bytes`], with the lab's part of a network or a clamped PID.
    pub(crate) fn to_bytes_with(self, lab_side: &LabSide) -> Vec<u8> {
        let whole = Whole {
            announcement: self,
            lab_side: Some(lab_side.clone()),
        };
        serde_json::to_vec(&whole).expect("numbers and booleans always serialise")
    }

    /// For [`Tuning::announcement`](splitloop_common::session::Tuning::announcement).
    pub fn to_bytes(self) -> Vec<u8> {
        serde_json::to_vec(&self).expect("numbers and booleans always serialise")
    }

    /// The limits for a session of these sizes, with the lab's own on top.
    pub(crate) fn read(
        bytes: &[u8],
        dims: Dims,
        lab: &Settings,
    ) -> Result<(Limits, LabSide), Fault> {
        let whole: Whole = serde_json::from_slice(bytes).map_err(|_| Fault::Announcement)?;
        let announced = whole.announcement;
        let if_none = (!announced.needs_lab_side).then(LabSide::default);
        let mut lab_side = whole.lab_side.or(if_none).ok_or(Fault::Announcement)?;
        let mut limits = announced.limits;
        let applied = if limits.takes_applied || lab_side.takes_shifts() {
            limits.commands
        } else {
            0
        };
        let has_shares = limits.takes_applied
            && limits.rates.len() == limits.commands
            && dims.commands == 3 * limits.commands;
        let has_lag = (announced.delay_steps..=MOST_DELAY_STEPS)
            .contains(&limits.applied_lag.max(1))
            && limits.range > 0.0;
        let has_integrals =
            !limits.takes_applied && limits.commands.checked_mul(2) == Some(dims.commands);
        let fits = limits.measurements > 0
            && lab_side.fits(&limits)
            && (!lab_side.takes_shifts() || has_integrals)
            && limits.measurements.checked_add(applied) == Some(dims.measurements)
            && (1..=dims.commands).contains(&limits.commands)
            && (limits.rates.is_empty() || has_shares)
            && (!limits.takes_applied || has_lag);
        if !fits {
            return Err(Fault::Announcement);
        }
        if !lab.has_period(announced.period) || announced.delay_steps != lab.delay_steps {
            return Err(Fault::OwnerTiming {
                period: announced.period,
                delay_steps: announced.delay_steps,
            });
        }
        if lab.controller.measurement_bound > 0.0 {
            limits.measurement = limits.measurement.min(lab.controller.measurement_bound);
        }
        let own = &lab.controller.measurement_bounds;
        if !own.is_empty() && own.len() != limits.measurements {
            let cause = format!(
                "has {} entries, but y has {}",
                own.len(),
                limits.measurements
            );
            return Err(ParamError::new("controller.measurement_bounds", cause).into());
        }
        lab_side.tighten(own);
        Ok((limits, lab_side))
    }
}

#[cfg(test)]
mod tests {
    use splitloop_controller::{Controller, Design, Matrix};

    use super::*;

    #[test]
    fn a_lab_refuses_an_announcement_that_lacks_its_part() {
        let lab = Settings::default();
        let gain = Controller::stateless(Matrix::from_element(1, 1, 1.0));
        let mut design = Design::new(gain, lab.period);
        design.options.measurement_bounds = vec![2.0];
        let checked = design.check().unwrap();
        let announcement = Announcement::new(&checked, lab.period, lab.delay_steps);
        let read = |bytes: Vec<u8>| Announcement::read(&bytes, checked.program().dims(), &lab);
        assert_eq!(
            read(announcement.to_bytes()).err(),
            Some(Fault::Announcement)
        );
        let (_, lab_side) = read(announcement.to_bytes_with(checked.lab_side())).unwrap();
        assert_eq!(&lab_side, checked.lab_side());
    }
}
