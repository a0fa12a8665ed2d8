//! What the parties compute: the user's controller, with anti-windup or a guard around it.

use nalgebra::DVector;
use splitloop_params::ParamError;

use crate::analysis::radius::{STABLE_BELOW, UNSTABLE_ABOVE, spectral_radius};
use crate::controller::join;
use crate::rounded::{Exact, Rounded, certify};
use crate::windup::{Tracking, with_applied_command};
use crate::{AntiWindup, Controller, Design, Matrix, Rates};

/// With anti-windup every format holds numbers up to this.
const LARGEST_GAIN: f64 = 1e9;

/// The shape of what the parties compute. It sets the sizes, so it stays through every retune.
#[derive(Clone)]
pub(crate) enum Form {
    /// The controller alone, for a caller that steps it by itself and enforces no guard.
    Bare,
    /// The controller alone, whose state is proved to be bounded.
    Plain,
    /// See [`crate::windup`].
    AntiWindup {
        /// The proof measures each state in its own unit: the stored commands can be far larger
        /// than x, which would loosen the bound at every retune.
        units: DVector<f64>,
        /// The steps between a command and the lab's word on what the plant got for it.
        lag: u8,
        /// Whether each answer carries the rows of [`crate::integrators`].
        has_shares: bool,
    },
    /// The state follows u in each answer, so that the lab can stop an unstable controller before
    /// the state outgrows the random pad that hides it.
    Guarded,
}

/// A rounded controller in a [`Form`].
pub(crate) struct Running {
    pub form: Form,
    pub controller: Controller,
    pub anti_windup: Option<AntiWindup>,
    pub rates: Rates,
}

impl Form {
    pub fn anti_windup(design: &Design, exact: &Exact, tracking: &Tracking) -> Form {
        let c = &design.controller.c;
        let (m, n) = c.shape();
        let lag = design.delay_steps.max(1);
        let states = n + usize::from(lag) * m;
        let unit = |state: usize| match state.checked_sub(n).map(|stored| c.row(stored % m).norm())
        {
            // A power of two, so that changing the units is exact.
            Some(size) if size > 0.0 => size.log2().round().clamp(-64.0, 64.0).exp2(),
            _ => 1.0,
        };
        // A stable controller may have asked for anti-windup to be retuned to an integrator later.
        let may_integrate = tracking.chosen && exact.radius < STABLE_BELOW;
        Form::AntiWindup {
            units: DVector::from_fn(states, |state, _| unit(state)),
            lag,
            has_shares: m <= Rates::MOST && (tracking.integrators.is_some() || may_integrate),
        }
    }

    /// See [`Form::AntiWindup`]; 0 for any other form.
    pub fn lag(&self) -> u8 {
        match self {
            Form::AntiWindup { lag, .. } => *lag,
            _ => 0,
        }
    }
}

impl Running {
    pub fn new(form: &Form, exact: &Exact, rounded: &Rounded) -> Result<Running, ParamError> {
        let mut running = Running {
            form: form.clone(),
            controller: rounded.controller.clone(),
            anti_windup: None,
            rates: Rates::default(),
        };
        let Controller { a, b, c, d, .. } = &rounded.controller;
        match (form, &exact.anti_windup) {
            (
                Form::AntiWindup {
                    units, has_shares, ..
                },
                Some(tracking),
            ) => {
                running.add_tracking(tracking, *has_shares, rounded.fraction_bits);
                running.require_size()?;
                let matrix = in_units(&running.controller.a, units);
                let radius = spectral_radius(&matrix);
                let Some(decay) = certify(&matrix, radius, exact.horizon) else {
                    return Err(unproved(radius, tracking.chosen));
                };
                running.anti_windup = Some(AntiWindup {
                    gain: tracking.gain.clone(),
                    chosen: tracking.chosen,
                    spectral_radius: radius,
                    decay,
                });
            }
            (Form::Guarded, _) => {
                running.controller.c = join(&[&[c], &[&Matrix::identity(a.nrows(), a.nrows())]]);
                running.controller.d = join(&[&[d], &[&Matrix::zeros(b.nrows(), b.ncols())]]);
            }
            _ => {}
        }
        running.require_size()?;
        Ok(running)
    }

    /// Whether the lab can set every slow mode at a hand-over, and need not wait for it.
    pub fn has_shares(&self) -> bool {
        self.rates.iter().any(|&rate| rate > 0.0)
    }

    fn add_tracking(&mut self, tracking: &Tracking, has_shares: bool, fraction_bits: u32) {
        let plain = &mut self.controller;
        let ((m, n), p) = (plain.c.shape(), plain.d.ncols());
        let integrators = (tracking.integrators.as_ref())
            .filter(|found| found.on_state.amax().max(found.on_measurement.amax()) < LARGEST_GAIN);
        if has_shares {
            let (on_state, on_measurement) = match integrators {
                Some(found) => (found.on_state.clone(), found.on_measurement.clone()),
                None => (Matrix::zeros(2 * m, n), Matrix::zeros(2 * m, p)),
            };
            plain.c = join(&[&[&plain.c], &[&on_state]]);
            plain.d = join(&[&[&plain.d], &[&on_measurement]]);
        }
        let lag = self.form.lag().into();
        self.controller = with_applied_command(plain, &tracking.gain, lag, fraction_bits);
        if has_shares {
            // The lab must use the very rates that the rounded gains give.
            let rate = |command: usize| match integrators {
                Some(found) if found.is_integrated[command] => {
                    self.controller.d[(command, p + command)].clamp(0.0, 1.0)
                }
                _ => 0.0,
            };
            let rates: Vec<f64> = (0..m).map(rate).collect();
            self.rates = rates.try_into().expect("the form allows for this many");
        }
    }

    fn require_size(&self) -> Result<(), ParamError> {
        if self.controller.dims().is_valid() {
            return Ok(());
        }
        let cause =
            "is too large for the rows that anti-windup, or the guard of an unstable A, adds";
        Err(ParamError::new("controller.A", cause))
    }
}

/// The state matrix for states that are measured in these units.
pub(crate) fn in_units(a: &Matrix, units: &DVector<f64>) -> Matrix {
    a.map_with_location(|row, column, entry| entry * units[column] / units[row])
}

fn unproved(radius: f64, chosen: bool) -> ParamError {
    let cause = match chosen {
        true if radius > UNSTABLE_ABOVE => "the commands do not show every unstable mode of A",
        false if radius >= STABLE_BELOW => {
            "does not make A - EC stable. Leave it empty to have one chosen"
        }
        _ => "A - EC is too ill-conditioned for a bound on its powers",
    };
    ParamError::new("controller.E", cause)
}
