//! The proof that every row of Φ̄·ξ̄ stays within κ signed bits, and the modulus that it takes.

use splitloop_common::modulus_bits_required;
use splitloop_params::{ParamError, Params};

use crate::analysis::state::StateBound;
use crate::controller::join;
use crate::rounded::{Exact, Rounded};
use crate::specs::MAX_HORIZON;
use crate::{ClosedLoop, Decay, Matrix};

/// Covers the rounding of the few operations that turn certified constants into a bound.
const MARGIN: f64 = 1.001;

/// Why the state stays bounded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Basis {
    /// There is none.
    Stateless,
    /// A is Schur stable: Theorem 1 holds for ever.
    Stable,
    /// A has eigenvalues on the unit circle: the proof holds up to a horizon.
    Horizon,
    /// The user vouches for `controller.state_bound`.
    StatedBound,
    /// The loop with the plant model is stable, and the real one is assumed to follow it.
    PlantModel,
}

/// k, ℓ and λ.
#[derive(Clone, Copy)]
pub(crate) struct Lengths {
    pub total: u32,
    pub fraction: u32,
    pub security: u32,
}

#[derive(Clone)]
pub(crate) struct Overflow {
    pub basis: Basis,
    /// The largest magnitude of a measurement that is let in.
    pub measurement_limit: f64,
    lengths: Lengths,
    state: State,
    /// The bound that holds for any B, C and D of the format, as Theorem 1's does; 0 if none is used.
    any_gains: u32,
    rows: Gain,
    commands: Gain,
}

#[derive(Clone)]
enum State {
    Proved(StateBound),
    /// A bound on the 2-norm.
    Stated(f64),
}

/// The most that a row makes of a state of unit 2-norm, and of measurements within ±1.
#[derive(Clone, Copy)]
struct Gain {
    state: f64,
    measurement: f64,
}

impl Lengths {
    /// Numbers lie within ±2^(k − ℓ − 1).
    pub fn limit(self) -> f64 {
        2f64.powi(self.total as i32 - self.fraction as i32 - 1)
    }
}

impl Overflow {
    pub fn prove(
        params: &Params,
        exact: &Exact,
        rounded: &Rounded,
        closed: Option<&ClosedLoop>,
        lengths: Lengths,
    ) -> Result<Overflow, ParamError> {
        let controller = &rounded.controller;
        let (n, p) = (controller.a.nrows(), controller.d.ncols());
        let last_place = 2f64.powi(-(lengths.fraction as i32));
        let measurement_limit = match params.number("controller.measurement_bound") {
            0.0 => lengths.limit(),
            stated => stated,
        };
        let encoded_limit = measurement_limit + last_place;
        // B·y, and truncation's error of up to one and a half places.
        let drive = (controller.b.abs().column_sum() * encoded_limit).add_scalar(1.5 * last_place);
        let (initial, drive) = (controller.x0.norm(), drive.norm());
        let stated = params.number("controller.state_bound");

        let (basis, state) = if n == 0 {
            (Basis::Stateless, State::Stated(0.0))
        } else if let Some(decay) = rounded.decay {
            let basis = if decay.gamma < 1.0 {
                Basis::Stable
            } else {
                Basis::Horizon
            };
            let bound = StateBound::new(controller.a.clone(), decay, initial, drive);
            (basis, State::Proved(bound))
        } else if stated > 0.0 {
            if controller.x0.amax() > stated {
                return Err(ParamError::new(
                    "controller.x0",
                    "lies outside controller.state_bound",
                ));
            }
            (
                Basis::StatedBound,
                State::Stated(stated * (n as f64).sqrt()),
            )
        } else if let Some((matrix, decay)) = closed.and_then(|closed| stable_loop(closed, rounded))
        {
            // Every state of the loop may start at, and at each step be disturbed by, the limit.
            let upset = measurement_limit * (matrix.nrows() as f64).sqrt();
            let bound = StateBound::new(matrix, decay, initial + upset, drive + upset);
            (Basis::PlantModel, State::Proved(bound))
        } else {
            return Err(unbounded(exact, rounded, closed));
        };
        let Lengths {
            total,
            fraction,
            security,
        } = lengths;
        let any_gains = match (basis, rounded.decay) {
            // p products of two k-bit numbers, and a sign.
            (Basis::Stateless, _) => 2 * total + p.ilog2() + security + 1,
            (Basis::Stable, Some(Decay { c, gamma })) => {
                modulus_bits_required(total, fraction, security, n, p, c, gamma)
            }
            _ => 0,
        };
        let rows = |top: &Matrix, bottom: &Matrix| join(&[&[top], &[bottom]]);
        Ok(Overflow {
            basis,
            measurement_limit,
            lengths,
            state,
            any_gains,
            rows: Gain::of(
                &rows(&controller.a, &controller.c),
                &rows(&controller.b, &controller.d),
            ),
            commands: Gain::of(&controller.c, &controller.d),
        })
    }

    /// Takes over the state from `before`, which has run for `steps`.
    pub fn after(mut self, before: &Overflow, steps: u64) -> Overflow {
        self.state = match (self.state, &before.state) {
            (State::Proved(next), State::Proved(last)) => State::Proved(next.after(last, steps)),
            (State::Proved(next), &State::Stated(norm)) => State::Proved(next.carrying(norm)),
            (State::Stated(norm), State::Proved(last)) => {
                State::Stated(norm.max(last.at_switch(steps)))
            }
            (State::Stated(norm), &State::Stated(last)) => State::Stated(norm.max(last)),
        };
        self
    }

    /// The lower bound on log₂ q. `steps` matters only if there is a horizon.
    pub fn bits_required(&self, steps: u64) -> u32 {
        let scale = 2.0 * f64::from(self.lengths.fraction);
        let magnitude_bits = (self.largest(self.rows, steps).log2() + scale).floor() + 1.0;
        // κ = ⌊log₂ q⌋ − λ − 1 must hold the magnitude and a sign, and any number of the format.
        let kappa = (magnitude_bits + 1.0).max(self.lengths.total.into());
        let direct = (kappa + f64::from(self.lengths.security) + 1.0).min(9999.0) as u32;
        direct.max(self.any_gains)
    }

    /// The most steps that a prime of this many bits is proved for, if there is a limit.
    pub fn horizon(&self, modulus_bits: u32) -> Option<u64> {
        if self.basis != Basis::Horizon {
            return None;
        }
        let (mut proved, mut too_many) = (0, MAX_HORIZON + 1);
        while too_many - proved > 1 {
            let middle = proved.midpoint(too_many);
            if self.bits_required(middle) < modulus_bits {
                proved = middle;
            } else {
                too_many = middle;
            }
        }
        Some(proved)
    }

    /// No command is larger while the state keeps its bound.
    pub fn command_limit(&self, steps: u64) -> f64 {
        self.largest(self.commands, steps)
    }

    fn largest(&self, gain: Gain, steps: u64) -> f64 {
        let state = match &self.state {
            State::Proved(bound) if self.basis == Basis::Horizon => bound.within(steps as f64),
            State::Proved(bound) => bound.within(f64::INFINITY),
            State::Stated(norm) => *norm,
        };
        let measurement = self.measurement_limit + 2f64.powi(-(self.lengths.fraction as i32));
        match (gain.state * state + gain.measurement * measurement) * MARGIN {
            // Zero times an infinite bound.
            unknown if unknown.is_nan() => f64::INFINITY,
            largest => largest,
        }
    }
}

impl Gain {
    fn of(on_state: &Matrix, on_measurement: &Matrix) -> Gain {
        Gain {
            state: on_state
                .map(|entry| entry * entry)
                .column_sum()
                .amax()
                .sqrt(),
            measurement: on_measurement.abs().column_sum().amax(),
        }
    }
}

fn stable_loop(closed: &ClosedLoop, rounded: &Rounded) -> Option<(Matrix, Decay)> {
    let matrix = closed.matrix(&rounded.controller, closed.delay_steps);
    let decay = closed
        .is_stable()
        .then(|| Decay::stable(&matrix, closed.spectral_radius))??;
    Some((matrix, decay))
}

fn unbounded(exact: &Exact, rounded: &Rounded, closed: Option<&ClosedLoop>) -> ParamError {
    if let Some(Err(error)) = closed.map(|closed| closed.require_stable(&rounded.controller)) {
        return error;
    }
    let ways = "State controller.state_bound, or give a plant model that the controller stabilises";
    let cause = if exact.is_unstable() {
        format!(
            "is unstable (its spectral radius is above 1), so the state can outgrow any modulus. {ways}. \
             If this is a continuous-time controller, discretise it; if an integrator, give more digits"
        )
    } else {
        format!(
            "has no provable bound on its powers once rounded to {} fraction bits: it is unstable then, or too \
             ill-conditioned. Use more fraction bits or a balanced realisation. Or: {ways}",
            rounded.fraction_bits
        )
    };
    ParamError::new("controller.A", cause)
}
