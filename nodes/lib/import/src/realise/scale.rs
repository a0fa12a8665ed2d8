//! Gives the states units in which they are of similar size.
//!
//! A companion form's entries can span fifty orders of magnitude, which neither a matrix exponential
//! nor a fixed-point number survives. Every scale is a power of two, so a change of units is exact
//! and can be undone exactly.

use nalgebra::DVector;

use crate::{Controller, Matrix};

/// A gain in accuracy of less than this is not worth leaving the user's coordinates for.
const WORTHWHILE: f64 = 256.0;
/// The rounding step of the default number format.
const STEP: f64 = 1.0 / (1u64 << 32) as f64;
/// The user's coordinates serve if they keep the error under this part of the largest command.
const TOLERANCE: f64 = 1e-6;
/// Multiplications that either search may spend.
const BUDGET: usize = 50_000_000;

/// A system in new units: the user's state i is `units[i]` times this one's.
pub(crate) struct Scaled {
    pub system: Controller,
    units: DVector<f64>,
}

/// The system in even units. `period` is given if it is continuous.
pub(crate) fn balanced(system: &Controller, period: Option<f64>) -> Scaled {
    let units = even_units(system, period.unwrap_or(1.0));
    let system = in_units(system, &units);
    Scaled { system, units }
}

impl Scaled {
    /// Once the system is discrete: whether rounding would harm it in the user's coordinates, and
    /// much less in these.
    pub fn is_needed(&self) -> bool {
        let spread = self
            .units
            .iter()
            .map(|unit| unit.max(1.0 / unit))
            .fold(1.0, f64::max);
        if spread < WORTHWHILE.sqrt() {
            return false;
        }
        let Controller { a, b, c, d, .. } = &self.system;
        let (reach, gain) = response(a, b, c);
        let (effect, _) = response(&a.transpose(), &c.transpose(), &b.transpose());
        // Each state is off by a step for its own rounding, and by a step of each gain times the state that it multiplies.
        let error = |reach: f64, effect: f64| STEP * (1.0 + reach) * (1.0 + effect);
        let own = error(reach.sum(), effect.sum());
        let users = error(
            reach.dot(&self.units),
            effect.component_div(&self.units).sum(),
        );
        users > TOLERANCE * (gain + d.amax()) && users > WORTHWHILE * own
    }

    /// The system in the units that it came in.
    pub fn undone(&self) -> Controller {
        in_units(&self.system, &self.units.map(f64::recip))
    }
}

/// Osborne's balancing of [A B; C 0], in which the inputs and outputs keep their units.
fn even_units(system: &Controller, period: f64) -> DVector<f64> {
    let n = system.a.nrows();
    let mut links = system.a.abs() * period;
    links.fill_diagonal(0.0);
    let (inputs, outputs) = (
        system.b.abs().column_sum() * period,
        system.c.abs().row_sum(),
    );
    let mut units = DVector::from_element(n, 1.0);
    let mut inverses = units.clone();
    let transposed = links.transpose();
    for _ in 0..(BUDGET / (n * n).max(1)).min(2000) {
        let mut has_settled = true;
        for state in 0..n {
            let incoming = transposed.column(state).dot(&units) + inputs[state];
            let outgoing = links.column(state).dot(&inverses) + outputs[state];
            let unit = (incoming / outgoing).sqrt();
            if (1e-100..1e100).contains(&unit) {
                has_settled &= (unit * inverses[state] - 1.0).abs() < 1e-3;
                units[state] = unit;
                inverses[state] = unit.recip();
            }
        }
        if has_settled {
            break;
        }
    }
    units.map(|unit: f64| 2f64.powi(unit.log2().round() as i32))
}

fn in_units(system: &Controller, units: &DVector<f64>) -> Controller {
    let Controller { a, b, c, d, x0 } = system;
    Controller {
        a: a.map_with_location(|row, column, entry| entry * units[column] / units[row]),
        b: b.map_with_location(|row, _, entry| entry / units[row]),
        c: c.map_with_location(|_, column, entry| entry * units[column]),
        d: d.clone(),
        x0: x0.component_div(units),
    }
}

/// How large each state, and the largest output, can get for inputs within ±1. It is an estimate
/// from one impulse on all the inputs, with weights that are unlikely to cancel.
fn response(a: &Matrix, b: &Matrix, c: &Matrix) -> (DVector<f64>, f64) {
    let n = a.nrows();
    let mut state = b * DVector::from_fn(b.ncols(), |input, _| (input as f64).cos());
    let (mut states, mut output) = (DVector::zeros(n), 0.0);
    for _ in 0..(BUDGET / (n * (n + c.nrows())).max(1)).min(10_000) {
        states += state.abs();
        output += (c * &state).amax();
        state = a * state;
        if !(1e-60..1e30).contains(&state.amax()) {
            break;
        }
    }
    (states, output)
}
