//! A controller with everything that its checks need, before any of them has run.

use std::sync::Arc;

use serde::Deserialize;
use splitloop_common::Dims;
use splitloop_models::MOST_DELAY_STEPS;
use splitloop_params::{ParamError, Params};

use crate::nonlinear::{Integrals, Nonlinear};
use crate::{Controller, Matrix, Network, Plant, specs};

/// What the user asks for. [`Design::check`] turns it into a [`Checked`](crate::Checked).
///
/// ```
/// use splitloop_controller::{Controller, Design, Matrix};
///
/// let scalar = |value| Matrix::from_element(1, 1, value);
/// let pi = Controller {
///     a: scalar(1.0),
///     b: scalar(0.05),
///     c: scalar(-2.0),
///     d: scalar(-1.0),
///     x0: vec![0.0].into(),
/// };
/// let checked = Design::new(pi, 0.05).check()?;
/// assert!(checked.anti_windup().is_some());
/// # Ok::<(), splitloop_params::ParamError>(())
/// ```
#[derive(Clone)]
#[non_exhaustive]
pub struct Design {
    /// The matrices, in discrete time. For a network they are a zero gain of its sizes.
    pub controller: Controller,
    /// A model that the controller must stabilise.
    pub plant: Option<Plant>,
    /// The sampling period, in s.
    pub period: f64,
    /// The samples after which a command is applied. Anti-windup waits that long to hear of it.
    pub delay_steps: u8,
    /// The rest of the `controller.*` parameters.
    pub options: ControllerOptions,
    /// The `format.*` parameters.
    pub format: FormatOptions,
    pub(crate) nonlinear: Option<Nonlinear>,
    /// Why the plant that the parameters name has been left out.
    pub(crate) unchecked_plant: Option<String>,
}

/// The `controller.*` parameters beside the matrices. Zero or empty means that one is not set.
#[derive(Clone, Deserialize)]
#[non_exhaustive]
pub struct ControllerOptions {
    /// A measurement of larger magnitude is a fault.
    pub measurement_bound: f64,
    /// The same, with a magnitude for each measurement.
    #[serde(default)]
    pub measurement_bounds: Vec<f64>,
    /// For an unstable A: the magnitude that the user vouches no state exceeds.
    pub state_bound: f64,
    /// For an integrator: the step at which to stop.
    pub horizon: u64,
    /// Which controllers get anti-windup.
    pub anti_windup: AntiWindupMode,
    /// E of x⁺ = Ax + By + E(a − u), row after row.
    #[serde(rename = "E")]
    pub anti_windup_gain: Vec<f64>,
    /// The longest that the state may take to settle after a restart or a gap, in s.
    pub settle_time: f64,
    /// Whether gains that cannot take over the running state may start a new session.
    #[serde(default)]
    pub restart: bool,
    /// Whether a network's ReLUs are computed to the last bit.
    #[serde(default)]
    pub exact_relu: bool,
    /// How many times its first bound a retune may take the inputs of a gate round.
    #[serde(default)]
    pub headroom: f64,
}

/// The parameter `controller.anti_windup`.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "snake_case")]
pub enum AntiWindupMode {
    /// A controller whose A is not stable, or whose E is given.
    Auto,
    /// Also a stable controller: for a very slow pole, or to leave room for a retune to an integrator.
    On,
    /// None.
    Off,
}

/// The `format.*` parameters. Zero or empty means that the check chooses.
#[derive(Clone, Deserialize)]
#[non_exhaustive]
pub struct FormatOptions {
    /// Bits of a fixed-point number: the paper's k.
    pub total_bits: u32,
    /// Bits after the point: ℓ.
    pub fraction_bits: u32,
    /// Statistical security: λ.
    pub security_bits: u32,
    /// Bits of the prime q.
    pub modulus_bits: u32,
    /// The prime itself: decimal, 0x hexadecimal, or like `2^255 - 19`.
    pub modulus: String,
}

#[derive(Deserialize)]
struct Parameters {
    period: f64,
    delay_steps: u8,
    controller: ControllerOptions,
    format: FormatOptions,
}

impl Design {
    /// A controller with no plant model, and every option at its default.
    pub fn new(controller: Controller, period: f64) -> Design {
        let defaults: Parameters = Params::new(specs())
            .to()
            .expect("specs() declares every option");
        Design {
            controller,
            plant: None,
            period,
            delay_steps: defaults.delay_steps,
            options: defaults.controller,
            format: defaults.format,
            nonlinear: None,
            unchecked_plant: None,
        }
    }

    /// A network, with every option at its default. Its check needs a bound on the measurements.
    pub fn from_network(network: Network, period: f64) -> Design {
        let sizes = Controller::stateless(Matrix::zeros(network.outputs(), network.inputs()));
        Design {
            nonlinear: Some(Nonlinear::Network(Arc::new(network))),
            ..Design::new(sizes, period)
        }
    }

    /// The network, if it is one.
    pub fn network(&self) -> Option<&Network> {
        match &self.nonlinear {
            Some(Nonlinear::Network(network)) => Some(network),
            _ => None,
        }
    }

    /// Reads the parameters of [`specs`]. Pass a later error to [`Params::locate`] for its file and line.
    pub fn from_params(params: &Params) -> Result<Design, ParamError> {
        if !params.is_set("controller.network") {
            return Design::around(Controller::from_params(params)?, params);
        }
        let others =
            ["A", "B", "C", "D", "x0", "integral.gain"].map(|it| format!("controller.{it}"));
        if let Some(name) = others.iter().find(|name| params.is_set(name)) {
            let cause = "cannot go with controller.network: give one controller";
            return Err(params.locate(ParamError::new(name, cause)));
        }
        let parameters: Parameters = params.to()?;
        let network = Network::from_params(params)?.expect("the parameter is set");
        Ok(Design {
            delay_steps: parameters.delay_steps,
            options: parameters.controller,
            format: parameters.format,
            ..Design::from_network(network, parameters.period)
        })
    }

    /// As [`Design::from_params`], for a controller whose sizes are already fixed.
    pub(crate) fn with_dims(params: &Params, dims: Dims) -> Result<Design, ParamError> {
        Design::around(Controller::with_dims(params, dims)?, params)
    }

    fn around(controller: Controller, params: &Params) -> Result<Design, ParamError> {
        let parameters: Parameters = params.to()?;
        let locate = |error| params.locate(error);
        let plant = crate::plant::from_params(params, controller.dims()).map_err(locate)?;
        let integrals = Integrals::from_params(params, &controller).map_err(locate)?;
        Ok(Design {
            unchecked_plant: plant.clone().and_then(Result::err),
            plant: plant.and_then(Result::ok),
            nonlinear: integrals.map(Nonlinear::Integrals),
            controller,
            period: parameters.period,
            delay_steps: parameters.delay_steps,
            options: parameters.controller,
            format: parameters.format,
        })
    }

    /// `controller.settle_time`, in steps.
    pub(crate) fn most_settle_steps(&self) -> u64 {
        (self.options.settle_time / self.period).round() as u64
    }

    /// Refuses what parameters cannot express but a program can: sizes that disagree, and NaN.
    pub(crate) fn validate(&self) -> Result<(), ParamError> {
        let Controller { a, b, c, d, x0 } = &self.controller;
        let dims = self.controller.dims();
        let (n, p, m) = (dims.states, dims.measurements, dims.commands);
        let parts = [
            ("controller.A", a.shape(), (n, n), a.as_slice()),
            ("controller.B", b.shape(), (n, p), b.as_slice()),
            ("controller.C", c.shape(), (m, n), c.as_slice()),
            ("controller.D", d.shape(), (m, p), d.as_slice()),
            ("controller.x0", x0.shape(), (n, 1), x0.as_slice()),
        ];
        for (name, found, needed, entries) in parts {
            if found != needed {
                let cause = format!(
                    "is {}x{}, but must be {}x{} for a controller of {dims}",
                    found.0, found.1, needed.0, needed.1
                );
                return Err(ParamError::new(name, cause));
            }
            if !entries.iter().all(|entry| entry.is_finite()) {
                return Err(ParamError::new(name, "holds a number that is not finite"));
            }
        }
        if !dims.is_valid() || n > splitloop_statespace::MAX_STATES {
            let cause = format!("{dims} are outside the sizes that can be computed");
            return Err(ParamError::new("controller", cause));
        }
        if !(self.period > 0.0 && self.period.is_finite()) {
            return Err(ParamError::new("period", "must be a positive number"));
        }
        if self.delay_steps > MOST_DELAY_STEPS {
            let cause = format!("must be at most {MOST_DELAY_STEPS}");
            return Err(ParamError::new("delay_steps", cause));
        }
        let bounds = &self.options.measurement_bounds;
        if !bounds.is_empty() && bounds.len() != p {
            let cause = format!("has {} entries, but y has {p}", bounds.len());
            return Err(ParamError::new("controller.measurement_bounds", cause));
        }
        if !bounds.iter().all(|&bound| bound > 0.0) {
            let cause = "must hold positive magnitudes";
            return Err(ParamError::new("controller.measurement_bounds", cause));
        }
        let given = self.options.anti_windup_gain.len();
        if given != 0 && given != n * m {
            let cause = format!(
                "has {given} entries, but needs {} ({n}x{m}) for a controller of {dims}",
                n * m
            );
            return Err(ParamError::new("controller.E", cause));
        }
        Ok(())
    }
}
