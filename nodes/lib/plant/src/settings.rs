//! The parameters of the rig and of the safety rules.

use std::f64::consts::PI;

use serde::Deserialize;
use splitloop_models::HOLD_TIME;
use splitloop_params::{ParamError, Params, Spec};

use crate::supervisor::{AngleLimits, Upright};
use crate::{
    Limits, LinearModel, LinearPlant, MODELS, Pendulum, Rig, RigError, SimulatedPendulum, quanser,
};

/// Checked settings. The defaults are the paper's experiment, simulated.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// What to drive.
    pub rig: RigSettings,
    /// The sampling period, in s.
    pub period: f64,
    /// Whether a command waits for a later sample. [`Settings::deadline_steps`] says for which.
    pub delayed: bool,
    /// Whether time stands still while a sample waits for its command.
    pub lockstep: bool,
    /// Whether the motor may engage before it is told to.
    pub start_enabled: bool,
    /// The safety rules' limits.
    pub limits: Limits,
}

/// Which rig to open.
#[derive(Clone, Debug, PartialEq)]
pub enum RigSettings {
    /// The nonlinear pendulum, with a simulated operator.
    Simulated {
        /// Its constants.
        model: Pendulum,
        /// Where the operator holds it until the motor engages, in rad from upright.
        hold_angle: f64,
    },
    /// A simulated linear plant.
    Linear {
        /// Its matrices.
        model: LinearModel,
        /// Its initial state.
        x0: Vec<f64>,
    },
    /// Real hardware.
    Quanser(quanser::Settings),
}

/// The parameters as they are declared.
#[derive(Deserialize)]
struct Declared {
    rig: RigKind,
    model: String,
    period: f64,
    delay_steps: u8,
    lockstep: bool,
    simulation: Simulation,
    safety: Safety,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum RigKind {
    Simulated,
    Linear,
    Quanser,
}

#[derive(Deserialize)]
struct Simulation {
    hold_angle: f64,
    swing_up: bool,
}

#[derive(Deserialize)]
struct Safety {
    start_enabled: bool,
    swing_up: bool,
    voltage_limit: f64,
    input_limit: f64,
    arm_limit: f64,
    engage_angle: f64,
    fall_angle: f64,
    warmup_time: f64,
    hold_time: f64,
    saturation_time: f64,
}

/// Every parameter that [`Settings::from_params`] reads.
pub fn specs() -> Vec<Spec> {
    let mut specs = plant_specs();
    specs.extend(safety_specs());
    specs.extend(quanser::specs());
    specs
}

impl Settings {
    /// Reads parameters declared by [`specs`]. An error names the parameter, and its place in a file.
    pub fn from_params(params: &Params) -> Result<Settings, ParamError> {
        Settings::check(params).map_err(|error| params.locate(error))
    }

    /// The periods that a command may take: `delay_steps`, but at least one.
    pub fn deadline_steps(&self) -> u64 {
        if self.delayed {
            self.limits.deadline_steps
        } else {
            1
        }
    }

    /// Whether the motor may drive a pendulum that is not upright.
    pub fn swings_up(&self) -> bool {
        (self.limits.angles).is_some_and(|angles| angles.upright.is_none())
    }

    /// Opens the rig that was asked for, or fails: it never stands in a simulation for hardware.
    pub fn open_rig(&self) -> Result<Box<dyn Rig>, RigError> {
        Ok(match &self.rig {
            RigSettings::Simulated { model, .. } if self.swings_up() => {
                Box::new(SimulatedPendulum::new(*model))
            }
            RigSettings::Simulated { model, hold_angle } => {
                Box::new(SimulatedPendulum::new(*model).with_hand(*hold_angle))
            }
            RigSettings::Linear { model, x0 } => {
                Box::new(LinearPlant::new(model.clone(), x0.clone(), self.period))
            }
            RigSettings::Quanser(settings) => {
                Box::new(quanser::QuanserRig::open(settings, self.period)?)
            }
        })
    }

    fn check(params: &Params) -> Result<Settings, ParamError> {
        let declared: Declared = params.to()?;
        let rig = match declared.rig {
            RigKind::Linear => {
                let (model, x0) = LinearModel::from_params(params)?;
                RigSettings::Linear { model, x0 }
            }
            RigKind::Quanser if declared.lockstep => {
                let cause = "a real rig cannot wait for commands: it needs a simulated one";
                return Err(ParamError::new("lockstep", cause));
            }
            RigKind::Quanser => RigSettings::Quanser(quanser::Settings::from_params(params)?),
            RigKind::Simulated => RigSettings::Simulated {
                model: Pendulum::named(&declared.model)
                    .ok_or_else(|| ParamError::new("model", "no such model"))?,
                hold_angle: declared.simulation.hold_angle,
            },
        };
        Ok(Settings {
            limits: limits(&declared, &rig)?,
            rig,
            period: declared.period,
            delayed: declared.delay_steps > 0,
            lockstep: declared.lockstep,
            start_enabled: declared.safety.start_enabled,
        })
    }
}

/// The whole periods that cover a time.
pub(crate) fn steps_in(seconds: f64, period: f64) -> u64 {
    // 0.28 / 0.04 is a hair over 7.
    (seconds / period - 1e-9).ceil() as u64
}

fn limits(declared: &Declared, rig: &RigSettings) -> Result<Limits, ParamError> {
    let safety = &declared.safety;
    let steps = |seconds| steps_in(seconds, declared.period);
    let deadline_steps = u64::from(declared.delay_steps.max(1));
    let hold_steps = steps(safety.hold_time);
    if let RigSettings::Linear { .. } = rig {
        let limit = safety.input_limit;
        return Ok(Limits {
            command: if limit > 0.0 { limit } else { f64::INFINITY },
            deadline_steps,
            hold_steps,
            warmup_steps: 0,
            saturation_steps: u64::MAX,
            angles: None,
        });
    }
    let upright = Upright {
        engage: safety.engage_angle,
        fall: safety.fall_angle,
    };
    if upright.engage >= upright.fall {
        let cause = format!(
            "{} must be less than safety.fall_angle, which is {}",
            upright.engage, upright.fall
        );
        return Err(ParamError::new("safety.engage_angle", cause));
    }
    // A file that is made for the simulator must not start a real motor by itself.
    let is_simulated = matches!(rig, RigSettings::Simulated { .. });
    let swings_up = safety.swing_up || (is_simulated && declared.simulation.swing_up);
    Ok(Limits {
        command: safety.voltage_limit,
        deadline_steps,
        hold_steps,
        warmup_steps: steps(safety.warmup_time),
        saturation_steps: steps(safety.saturation_time),
        angles: Some(AngleLimits {
            arm: safety.arm_limit,
            upright: (!swings_up).then_some(upright),
        }),
    })
}

fn plant_specs() -> Vec<Spec> {
    let mut specs = vec![
        Spec::text(
            "rig",
            "simulated",
            "What to drive: the simulated pendulum, the linear model in plant.*, or Quanser hardware",
        )
        .one_of(&["simulated", "linear", "quanser"]),
        Spec::text("model", "srv02", "Which rotary pendulum the rig is").one_of(&MODELS),
    ];
    specs.extend(splitloop_models::specs());
    specs.extend([
        Spec::boolean(
            "lockstep",
            false,
            "For tests: take the next simulated step as soon as a command answers this one",
        ),
        Spec::number(
            "simulation.hold_angle",
            0.02,
            "Where the simulated hand holds the pendulum until the motor engages, in rad from upright",
        )
        .range(-PI, PI),
        Spec::boolean(
            "simulation.swing_up",
            false,
            "As safety.swing_up, but only if the rig is simulated",
        ),
    ]);
    specs
}

fn safety_specs() -> Vec<Spec> {
    let limit = |name, default, (low, high): (f64, f64), description| {
        Spec::number(name, default, description)
            .range(low, high)
            .tunable()
    };
    vec![
        Spec::boolean(
            "safety.start_enabled",
            true,
            "Whether the motor may engage without a call of ~/enable",
        ),
        Spec::boolean(
            "safety.swing_up",
            false,
            "Let the motor drive the pendulum at any angle, so that a fall is no fault; the limits of the arm and the voltage stay",
        ),
        limit(
            "safety.voltage_limit",
            10.0,
            (0.01, 24.0),
            "A pendulum's motor voltage is clipped to this magnitude, in V",
        ),
        limit(
            "safety.input_limit",
            0.0,
            (0.0, 1e12),
            "Each input of a linear plant is clipped to this magnitude; 0 for no limit",
        ),
        limit(
            "safety.arm_limit",
            1.57,
            (0.01, 3.1),
            "Arm travel from its centre that is a fault, in rad; the motor engages within half of it",
        ),
        limit(
            "safety.engage_angle",
            0.175,
            (0.001, 1.5),
            "The motor engages only with the pendulum this near upright, in rad",
        ),
        limit(
            "safety.fall_angle",
            0.52,
            (0.01, 1.57),
            "The pendulum has fallen once it is this far from upright, in rad",
        ),
        limit(
            "safety.warmup_time",
            0.4,
            (0.0, 60.0),
            "How long commands must arrive, with the pendulum upright, before the motor engages, in s",
        ),
        limit(
            "safety.hold_time",
            HOLD_TIME,
            (0.0, 3600.0),
            "How long the last command is held when commands are missed, in s",
        ),
        limit(
            "safety.saturation_time",
            1.0,
            (0.01, 3600.0),
            "How long a pendulum's voltage may stay at its limit before that is a fault, in s",
        ),
    ]
}
