//! Any discrete linear plant, as a rig.

use serde::Deserialize;
use splitloop_params::{ParamError, Params};

use crate::{Rig, RigError, Sample};

/// x⁺ = Ax + Bu, y = Cx. Each matrix is flat, row after row.
#[derive(Clone, Debug, PartialEq)]
pub struct LinearModel {
    /// A, of `states` rows and `states` columns.
    pub a: Vec<f64>,
    /// B, of `states` rows and `inputs` columns.
    pub b: Vec<f64>,
    /// C, of `outputs` rows and `states` columns.
    pub c: Vec<f64>,
    /// The length of x.
    pub states: usize,
    /// The length of u.
    pub inputs: usize,
    /// The length of y.
    pub outputs: usize,
}

/// A simulated linear plant. It rests at its initial state until the first command is applied, so
/// that a run does not depend on how long the other nodes take to start.
pub struct LinearPlant {
    model: LinearModel,
    period: f64,
    initial: Vec<f64>,
    state: Vec<f64>,
    next: Vec<f64>,
    input: Vec<f64>,
    running: bool,
    /// s since the last whole period.
    elapsed: f64,
}

#[derive(Deserialize)]
struct Declared {
    plant: Matrices,
}

#[derive(Deserialize)]
#[serde(rename_all = "UPPERCASE")]
struct Matrices {
    a: Vec<f64>,
    b: Vec<f64>,
    c: Vec<f64>,
    #[serde(rename = "x0")]
    x0: Vec<f64>,
}

impl LinearModel {
    /// The model and initial state in `plant.*`.
    pub fn from_params(params: &Params) -> Result<(LinearModel, Vec<f64>), ParamError> {
        let Declared { plant } = params.to()?;
        let Matrices { a, b, c, x0 } = plant;
        let states = a.len().isqrt();
        if a.is_empty() {
            return Err(ParamError::new("plant.A", "is needed when rig is linear"));
        }
        if states * states != a.len() {
            let cause = format!("{} entries do not make a square matrix", a.len());
            return Err(ParamError::new("plant.A", cause));
        }
        let wrong_size = |name: &str, given: usize, needed: &str| {
            let cause = format!("has {given} entries, but plant.A is {states}x{states}: {needed}");
            ParamError::new(name, cause)
        };
        let other_side = |name: &str, entries: usize| {
            if entries > 0 && entries.is_multiple_of(states) {
                return Ok(entries / states);
            }
            Err(wrong_size(
                name,
                entries,
                &format!("give a multiple of {states}"),
            ))
        };
        let model = LinearModel {
            states,
            inputs: other_side("plant.B", b.len())?,
            outputs: other_side("plant.C", c.len())?,
            a,
            b,
            c,
        };
        match x0.len() {
            0 => Ok((model, vec![0.0; states])),
            given if given == states => Ok((model, x0)),
            given => Err(wrong_size(
                "plant.x0",
                given,
                &format!("give {states}, or none"),
            )),
        }
    }
}

impl LinearPlant {
    /// A plant at the state `initial`, which takes one step every `period` seconds.
    pub fn new(model: LinearModel, initial: Vec<f64>, period: f64) -> LinearPlant {
        LinearPlant {
            period,
            state: initial.clone(),
            next: Vec::with_capacity(model.states),
            input: vec![0.0; model.inputs],
            initial,
            model,
            running: false,
            elapsed: 0.0,
        }
    }

    fn has_diverged(&self) -> bool {
        !self.outputs().all(f64::is_finite)
    }

    fn outputs(&self) -> impl Iterator<Item = f64> {
        product(&self.model.c, &self.state)
    }
}

impl Rig for LinearPlant {
    fn inputs(&self) -> usize {
        self.model.inputs
    }

    fn read(&mut self, sample: &mut Sample) -> Result<(), RigError> {
        sample.measurement.clear();
        sample.measurement.extend(self.outputs());
        if sample.measurement.iter().all(|y| y.is_finite()) {
            Ok(())
        } else {
            Err(RigError::new("the linear plant's output has overflowed"))
        }
    }

    fn drive(&mut self, command: &[f64]) -> Result<(), RigError> {
        self.running = true;
        self.input.copy_from_slice(command);
        Ok(())
    }

    fn release(&mut self) -> Result<(), RigError> {
        self.input.fill(0.0);
        Ok(())
    }

    /// The model knows whole periods only: the input in force at a period's end acts over all of it.
    fn advance(&mut self, seconds: f64) {
        self.elapsed += seconds;
        if self.elapsed < self.period * (1.0 - 1e-9) {
            return;
        }
        self.elapsed = 0.0;
        if self.running {
            let free = product(&self.model.a, &self.state);
            let forced = product(&self.model.b, &self.input);
            self.next.clear();
            self.next.extend(free.zip(forced).map(|(ax, bu)| ax + bu));
            std::mem::swap(&mut self.state, &mut self.next);
        }
    }

    fn recover(&mut self) -> Result<(), RigError> {
        if self.has_diverged() {
            self.state.clone_from(&self.initial);
            self.running = false;
        }
        Ok(())
    }
}

fn product(matrix: &[f64], vector: &[f64]) -> impl Iterator<Item = f64> {
    matrix
        .chunks_exact(vector.len())
        .map(move |row| row.iter().zip(vector).map(|(m, v)| m * v).sum())
}
