//! The controller in a loop with a model of its plant.

use splitloop_params::{ParamError, Params};
use splitloop_plant::{LinearModel, linear_model};

use crate::controller::{MAX_STATES, join};
use crate::radius::{STABLE_BELOW, UNSTABLE_ABOVE, spectral_radius};
use crate::{Controller, Matrix};

/// The loop that the parameters describe.
#[derive(Clone)]
pub struct ClosedLoop {
    /// The model's name, or `plant.*`.
    pub plant: String,
    /// The sampling period in s.
    pub period: f64,
    /// The steps from a sample until its command is applied: 0 or 1.
    pub delay_steps: u8,
    /// The largest magnitude of a pole of the loop.
    pub spectral_radius: f64,
    a: Matrix,
    b: Matrix,
    c: Matrix,
}

impl ClosedLoop {
    /// `None` if the parameters name no plant.
    pub fn from_params(
        params: &Params,
        controller: &Controller,
    ) -> Result<Option<ClosedLoop>, ParamError> {
        let period = params.number("period");
        let own = ["plant.A", "plant.B", "plant.C"]
            .iter()
            .any(|name| params.is_set(name));
        let (name, plant, model) = if own {
            ("plant.B", "plant.*", LinearModel::from_params(params)?.0)
        } else if let Some(model) = linear_model(params.text("model"), period) {
            ("model", params.text("model"), model)
        } else {
            return Ok(None);
        };
        if model.states > MAX_STATES {
            let cause = format!(
                "{} states are more than the limit of {MAX_STATES}",
                model.states
            );
            return Err(ParamError::new("plant.A", cause));
        }
        let dims = controller.dims();
        if (model.outputs, model.inputs) != (dims.measurements, dims.commands) {
            let name = if own && model.outputs != dims.measurements {
                "plant.C"
            } else {
                name
            };
            let hint = if own {
                ""
            } else {
                "; set the client's model to none for another rig"
            };
            let cause = format!(
                "the plant has {} outputs and {} inputs, but the controller has {dims}{hint}",
                model.outputs, model.inputs
            );
            return Err(ParamError::new(name, cause));
        }
        let mut closed = ClosedLoop {
            plant: plant.into(),
            period,
            delay_steps: u8::from(params.integer("delay_steps") > 0),
            spectral_radius: f64::NAN,
            a: Matrix::from_row_slice(model.states, model.states, &model.a),
            b: Matrix::from_row_slice(model.states, model.inputs, &model.b),
            c: Matrix::from_row_slice(model.outputs, model.states, &model.c),
        };
        closed.spectral_radius = closed.radius_with(controller, closed.delay_steps);
        Ok(Some(closed))
    }

    /// Whether every pole of the loop is inside the unit circle.
    pub fn is_stable(&self) -> bool {
        self.spectral_radius < STABLE_BELOW
    }

    /// A loop can be neither: the model may have an integrator that the controller leaves alone.
    pub fn is_unstable(&self) -> bool {
        self.spectral_radius > UNSTABLE_ABOVE
    }

    /// The spectral radius with another delay, or another controller of the same sizes.
    pub fn radius_with(&self, controller: &Controller, delay_steps: u8) -> f64 {
        spectral_radius(&self.matrix(controller, delay_steps))
    }

    /// Refuses an unstable loop, with the likely cause.
    pub fn require_stable(&self, controller: &Controller) -> Result<(), ParamError> {
        if !self.is_unstable() {
            return Ok(());
        }
        let stable_with = |factor: f64| {
            let mut scaled = controller.clone();
            scaled.b *= factor;
            scaled.d *= factor;
            self.radius_with(&scaled, self.delay_steps) < STABLE_BELOW
        };
        let other_delay = 1 - self.delay_steps;
        // Each guess costs as much as the check itself.
        let hint = if self.a.nrows() + controller.a.nrows() > 100 {
            String::new()
        } else if stable_with(1f64.to_radians()) && self.plant != "plant.*" {
            "; it is stable with B and D divided by 180/pi: the rig measures radians, not degrees"
                .into()
        } else if self.radius_with(controller, other_delay) < STABLE_BELOW {
            format!("; it is stable with delay_steps {other_delay}")
        } else if stable_with(-1.0) {
            "; it is stable with the opposite sign: commands are applied as they are, not negated"
                .into()
        } else if stable_with(1f64.to_degrees()) {
            "; it is stable with B and D multiplied by 180/pi: were they designed for degrees?"
                .into()
        } else if stable_with(1f64.to_radians()) {
            "; it is stable with B and D divided by 180/pi: does the plant give degrees?".into()
        } else {
            String::new()
        };
        let cause = format!(
            "the closed loop with {} is unstable at a period of {} s with delay_steps {} (spectral radius {:.4}){hint}",
            self.plant, self.period, self.delay_steps, self.spectral_radius
        );
        Err(ParamError::new("controller", cause))
    }

    /// The loop's state is the controller's, the plant's, and the command that waits out the delay.
    pub fn matrix(&self, controller: &Controller, delay_steps: u8) -> Matrix {
        let Controller { a, b, c, d, .. } = controller;
        let (to_state, to_command) = (b * &self.c, d * &self.c);
        if delay_steps == 0 {
            let plant = &self.a + &self.b * to_command;
            return join(&[&[a, &to_state], &[&(&self.b * c), &plant]]);
        }
        let (n, m, zeros) = (a.nrows(), c.nrows(), Matrix::zeros);
        join(&[
            &[a, &to_state, &zeros(n, m)],
            &[&zeros(self.a.nrows(), n), &self.a, &self.b],
            &[c, &to_command, &zeros(m, m)],
        ])
    }
}
