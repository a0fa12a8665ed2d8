//! What the parties compute: the user's controller, with anti-windup or a guard around it.

use nalgebra::DVector;
use splitloop_params::ParamError;

use crate::analysis::radius::{STABLE_BELOW, UNSTABLE_ABOVE, spectral_radius};
use crate::controller::join;
use crate::rounded::{Exact, Rounded, certify};
use crate::windup::with_applied_command;
use crate::{AntiWindup, Controller, Matrix};

/// The shape of what the parties compute. It sets the sizes, so it stays through every retune.
#[derive(Clone)]
pub(crate) enum Form {
    /// The controller alone, for a caller that steps it by itself and enforces no guard.
    Bare,
    /// The controller alone, whose state is proved to be bounded.
    Plain,
    /// See [`crate::windup`]. The proof measures each state in the unit that is given here: the
    /// stored commands can be far larger than x, which would loosen the bound at every retune.
    AntiWindup { units: DVector<f64> },
    /// The state follows u in each answer, so that the lab can stop an unstable controller before
    /// the state outgrows the random pad that hides it.
    Guarded,
}

/// A rounded controller in a [`Form`].
pub(crate) struct Running {
    pub form: Form,
    pub controller: Controller,
    pub anti_windup: Option<AntiWindup>,
}

impl Form {
    pub fn anti_windup(controller: &Controller) -> Form {
        let (m, n) = controller.c.shape();
        let unit = |state: usize| match state.checked_sub(n) {
            Some(command) if controller.c.row(command).norm() > 0.0 => {
                // A power of two, so that changing the units is exact.
                let exponent = controller.c.row(command).norm().log2().round();
                exponent.clamp(-64.0, 64.0).exp2()
            }
            _ => 1.0,
        };
        Form::AntiWindup {
            units: DVector::from_fn(n + m, |state, _| unit(state)),
        }
    }
}

impl Running {
    pub fn new(form: &Form, exact: &Exact, rounded: &Rounded) -> Result<Running, ParamError> {
        let mut running = Running {
            form: form.clone(),
            controller: rounded.controller.clone(),
            anti_windup: None,
        };
        let Controller { a, b, c, d, .. } = &rounded.controller;
        match (form, &exact.anti_windup) {
            (Form::AntiWindup { units }, Some(gain)) => {
                let scale = f64::from(rounded.fraction_bits).exp2();
                let correction = join(&[&[a], &[c]]) * &gain.matrix;
                let correction = correction.map(|entry| (entry * scale).round() / scale);
                running.controller = with_applied_command(&rounded.controller, &correction);
                let matrix = in_units(&running.controller.a, units);
                let radius = spectral_radius(&matrix);
                let Some(decay) = certify(&matrix, radius, exact.horizon) else {
                    return Err(unproved(radius, gain.chosen));
                };
                running.anti_windup = Some(AntiWindup {
                    gain: gain.matrix.clone(),
                    chosen: gain.chosen,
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
        if !running.controller.dims().is_valid() {
            let cause =
                "is too large for the rows that anti-windup, or the guard of an unstable A, adds";
            return Err(ParamError::new("controller.A", cause));
        }
        Ok(running)
    }
}

/// E, and whether the check chose it.
#[derive(Clone)]
pub(crate) struct Gain {
    pub matrix: Matrix,
    pub chosen: bool,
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
