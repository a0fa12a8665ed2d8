//! A controller that has passed every check.

use std::fmt;
use std::sync::Arc;

use splitloop_common::{Format, FormatError, Modulus, Program, ProgramError};
use splitloop_params::{ParamError, Params};

use crate::controller::row_after_row;
use crate::format::{Wishes, whole_bits};
use crate::overflow::{Lengths, Overflow};
use crate::rounded::{Exact, JUDGED_STEPS, Rounded};
use crate::specs::{DEFAULT_HORIZON, MAX_HORIZON};
use crate::{Accuracy, Basis, ClosedLoop, Controller, Decay, Smallest};

/// A controller, encoded in a format that it cannot overflow. Cheap to clone.
#[derive(Clone)]
pub struct Checked(Arc<Inner>);

/// A signal that the proof does not cover. It ends the session.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum SignalError {
    #[error("the measurement has {found} entries, but the controller takes {expected}")]
    Length { found: usize, expected: usize },
    #[error("measurement y{index} is out of range: it must be a finite number within ±{limit}")]
    Measurement { index: usize, limit: f64 },
    #[error(
        "command u{index} shows that the controller's state has left the bound that was assumed for it"
    )]
    Command { index: usize },
}

struct Inner {
    analysis: Analysis,
    program: Program,
    horizon: Option<u64>,
    command_limit: f64,
    warnings: Vec<String>,
}

struct Analysis {
    exact: Exact,
    rounded: Rounded,
    closed: Option<ClosedLoop>,
    overflow: Overflow,
}

impl Checked {
    /// Checks the controller, and chooses whatever part of the format is not set.
    pub fn from_params(params: &Params) -> Result<Checked, ParamError> {
        let checked = Checked::without_plant_check(params)?;
        checked.require_stable_loop()?;
        Ok(checked)
    }

    /// As [`Checked::from_params`], but an unstable closed loop passes: for what drives no plant.
    pub fn without_plant_check(params: &Params) -> Result<Checked, ParamError> {
        Checked::choose(params).map_err(|error| params.locate(error))
    }

    /// Checks new gains that take over this controller's state after `steps_run` steps, counted from
    /// when it, or its session, started. The sizes and the format stay.
    pub fn retune(&self, params: &Params, steps_run: u64) -> Result<Checked, ParamError> {
        let (format, before) = (self.program().format(), &self.0.analysis);
        let lengths = Lengths {
            total: format.total_bits(),
            fraction: format.fraction_bits(),
            security: format.security_bits(),
        };
        let controller = Controller::with_dims(params, self.program().dims())?;
        let exact = Exact::new(controller, before.exact.horizon);
        whole_bits(params, &exact, lengths.total, lengths.fraction)?;
        let rounded = exact.round(lengths.fraction);
        let closed = ClosedLoop::from_params(params, &rounded.controller)?;
        if let Some(closed) = &closed {
            closed.require_stable(&rounded.controller)?;
        }
        let overflow = Overflow::prove(params, &exact, &rounded, closed.as_ref(), lengths)?;
        let overflow = overflow.after(&before.overflow, steps_run);
        // A horizon may shrink, but not so far that the retune would soon stop the loop.
        let required = overflow.bits_required(exact.horizon.min(JUDGED_STEPS * 100));
        format
            .require(required)
            .map_err(|error| past_the_bound(&error))?;
        let analysis = Analysis {
            exact,
            rounded,
            closed,
            overflow,
        };
        analysis.encode(params, format.clone())
    }

    pub fn program(&self) -> &Program {
        &self.0.program
    }

    /// For a controller with integrators: the steps from now that may be computed.
    pub fn horizon(&self) -> Option<u64> {
        self.0.horizon
    }

    /// Whether A is Schur stable, so that the controller forgets its past.
    pub fn is_stable(&self) -> bool {
        matches!(self.basis(), Basis::Stateless | Basis::Stable)
    }

    pub fn check_measurement(&self, measurement: &[f64]) -> Result<(), SignalError> {
        let (found, expected) = (measurement.len(), self.program().dims().measurements);
        if found != expected {
            return Err(SignalError::Length { found, expected });
        }
        let (format, limit) = (self.program().format(), self.measurement_limit());
        let inside = |&y: &f64| y.abs() <= limit && format.encode(&[y], &mut [0]).is_ok();
        match measurement.iter().position(|y| !inside(y)) {
            Some(index) => Err(SignalError::Measurement { index, limit }),
            None => Ok(()),
        }
    }

    /// The state is secret, so an unstable controller that breaks its assumed bound shows only here.
    pub fn check_command(&self, command: &[f64]) -> Result<(), SignalError> {
        match command.iter().position(|u| u.abs() > self.0.command_limit) {
            Some(index) => Err(SignalError::Command { index }),
            None => Ok(()),
        }
    }

    pub fn warnings(&self) -> &[String] {
        &self.0.warnings
    }

    pub fn require_stable_loop(&self) -> Result<(), ParamError> {
        let closed = self.closed_loop();
        closed.map_or(Ok(()), |closed| closed.require_stable(self.rounded()))
    }

    pub fn basis(&self) -> Basis {
        self.0.analysis.overflow.basis
    }

    /// The controller that the parties compute.
    pub fn rounded(&self) -> &Controller {
        &self.0.analysis.rounded.controller
    }

    /// Of A as it was given.
    pub fn spectral_radius(&self) -> f64 {
        self.0.analysis.exact.radius
    }

    /// Certified for the rounded A.
    pub fn decay(&self) -> Option<Decay> {
        self.0
            .analysis
            .rounded
            .decay
            .filter(|_| self.basis() != Basis::Stateless)
    }

    pub fn closed_loop(&self) -> Option<&ClosedLoop> {
        self.0.analysis.closed.as_ref()
    }

    pub fn measurement_limit(&self) -> f64 {
        self.0.analysis.overflow.measurement_limit
    }

    /// The lower bound on log₂ q: Theorem 1's where it applies.
    pub fn modulus_bits_required(&self) -> u32 {
        let Analysis {
            exact, overflow, ..
        } = &self.0.analysis;
        overflow.bits_required(exact.horizon)
    }

    /// The steps that [`Checked::modulus_bits_required`] is for, if the controller has a horizon.
    pub fn required_horizon(&self) -> Option<u64> {
        self.horizon().map(|_| self.0.analysis.exact.horizon)
    }

    pub fn accuracy(&self, steps: u64) -> Accuracy {
        let Analysis { exact, rounded, .. } = &self.0.analysis;
        match steps {
            JUDGED_STEPS => rounded.accuracy,
            _ => exact.accuracy(
                &rounded.controller,
                rounded.fraction_bits,
                rounded.decay,
                steps,
            ),
        }
    }

    /// Searches for the smallest format that meets the tolerance. `params` are those it was made from.
    pub fn smallest_format(&self, params: &Params) -> Option<Smallest> {
        let Analysis {
            exact,
            rounded,
            closed,
            ..
        } = &self.0.analysis;
        let wishes = Wishes::from_params(params, exact).ok()?;
        let fit = |fraction: u32| {
            let lengths = wishes.tightest(fraction);
            let rounded = exact.round(fraction);
            let overflow =
                Overflow::prove(params, exact, &rounded, closed.as_ref(), lengths).ok()?;
            let modulus_bits =
                (overflow.bits_required(exact.horizon) + 1).max(*Modulus::BITS.start());
            let fits = lengths.total <= 128 && Modulus::BITS.contains(&modulus_bits);
            (fits && rounded.accuracy.missing_bits() <= 0.0).then_some(Smallest {
                total_bits: lengths.total,
                fraction_bits: fraction,
                modulus_bits,
                measurement_limit: overflow.measurement_limit,
            })
        };
        // The error halves with each bit, give or take the luck of the gains' own rounding.
        let guess = f64::from(rounded.fraction_bits) + rounded.accuracy.missing_bits().ceil();
        let guess = guess.clamp(1.0, 126.0) as u32;
        let luck = if exact.controller.a.nrows() > 64 {
            0
        } else {
            3
        };
        (guess.saturating_sub(luck).max(1)..=guess + 2 + 4 * luck).find_map(fit)
    }

    fn choose(params: &Params) -> Result<Checked, ParamError> {
        let stated_horizon = stated_horizon(params);
        let controller = Controller::from_params(params)?;
        let mut exact = Exact::new(controller, stated_horizon.unwrap_or(DEFAULT_HORIZON));
        let wishes = Wishes::from_params(params, &exact)?;
        let rounded = wishes.round(&exact);
        let closed = ClosedLoop::from_params(params, &rounded.controller)?;

        let largest_modulus = *Modulus::BITS.end();
        let mut tried = None;
        for lengths in wishes.lengths(rounded.fraction_bits) {
            let overflow = Overflow::prove(params, &exact, &rounded, closed.as_ref(), lengths)?;
            let fits = overflow.bits_required(exact.horizon.min(JUDGED_STEPS)) < largest_modulus;
            tried = Some((lengths, overflow));
            if fits {
                break;
            }
        }
        let (lengths, overflow) = tried.expect("there is always a length to try");
        if stated_horizon.is_none() && !wishes.sets_modulus() {
            let reachable = overflow.horizon(largest_modulus).unwrap_or(MAX_HORIZON);
            exact.horizon = exact.horizon.min(reachable.max(1));
        }
        let advice = match overflow.basis {
            Basis::Horizon => format!(
                "that is for {} steps, and a lower controller.horizon or format.total_bits needs less",
                exact.horizon
            ),
            _ => "a lower format.total_bits needs less".into(),
        };
        let format = wishes.format(lengths, overflow.bits_required(exact.horizon), &advice)?;
        let analysis = Analysis {
            exact,
            rounded,
            closed,
            overflow,
        };
        analysis.encode(params, format)
    }
}

/// Sizes and format only: the rest is secret.
impl fmt::Debug for Checked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Checked({}; {})",
            self.program().dims(),
            self.program().format()
        )
    }
}

impl Analysis {
    fn encode(self, params: &Params, format: Format) -> Result<Checked, ParamError> {
        let controller = &self.rounded.controller;
        let proved = self.overflow.horizon(format.modulus().bits());
        let horizon = proved.map(|steps| steps.min(stated_horizon(params).unwrap_or(steps)));
        let phi = row_after_row(&controller.phi());
        let program = Program::encode(format, controller.dims(), &phi, controller.x0.as_slice())
            .map_err(|error| match error {
                ProgramError::Range { name, cause } => {
                    ParamError::new(format!("controller.{name}"), cause)
                }
                other => ParamError::new("controller", other),
            })?;
        Ok(Checked(Arc::new(Inner {
            program,
            horizon,
            command_limit: self.overflow.command_limit(horizon.unwrap_or(0)),
            warnings: self.warnings(horizon),
            analysis: self,
        })))
    }

    fn warnings(&self, horizon: Option<u64>) -> Vec<String> {
        let mut warnings = Vec::new();
        if let Some(steps) = horizon {
            warnings.push(format!(
                "A has an integrator or an undamped mode: it is proved free of overflow for {steps} steps, and stops there"
            ));
        }
        let assumed = match self.overflow.basis {
            Basis::StatedBound => Some("the state stays within controller.state_bound"),
            Basis::PlantModel => {
                Some("the loop stays closed, unsaturated, on a plant like the model")
            }
            _ => None,
        };
        warnings.extend(assumed.map(|assumed| {
            format!("A is not provably stable: results and secrecy hold only while {assumed}")
        }));
        if self.rounded.accuracy.missing_bits() > 0.0 {
            warnings.push(format!(
                "with {} fraction bits a command may be off by {:.1e} for measurements within ±1",
                self.rounded.fraction_bits,
                self.rounded.accuracy.error(1.0)
            ));
        }
        let undecided = |closed: &&ClosedLoop| !closed.is_stable() && !closed.is_unstable();
        warnings.extend(self.closed.as_ref().filter(undecided).map(|closed| {
            format!(
                "the closed loop with {} is only marginally stable",
                closed.plant
            )
        }));
        warnings
    }
}

fn stated_horizon(params: &Params) -> Option<u64> {
    u64::try_from(params.integer("controller.horizon"))
        .ok()
        .filter(|&steps| steps > 0)
}

fn past_the_bound(error: &FormatError) -> ParamError {
    let cause = format!(
        "with these gains, and the state that may have built up, {error}. The format is fixed while the client runs: \
         restart it with them"
    );
    ParamError::new("controller", cause)
}
