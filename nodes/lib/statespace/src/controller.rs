//! A controller's matrices, from flat parameters.

use nalgebra::DVector;
use splitloop_common::Dims;
use splitloop_params::{ParamError, Params};

use crate::Matrix;
use crate::radius::spectral_radius;

/// The most states of a controller or a plant. The analysis takes time in proportion to its cube.
pub const MAX_STATES: usize = 1024;

/// x⁺ = Ax + By, u = Cx + Dy, with sizes that agree. Nothing else about it has been checked.
#[derive(Clone, PartialEq)]
pub struct Controller {
    /// From the state to the next state.
    pub a: Matrix,
    /// From the measurement to the next state.
    pub b: Matrix,
    /// From the state to the command.
    pub c: Matrix,
    /// From the measurement to the command.
    pub d: Matrix,
    /// The state at the first step.
    pub x0: DVector<f64>,
}

impl Controller {
    /// Takes the sizes from the lengths of the lists.
    pub fn from_params(params: &Params) -> Result<Controller, ParamError> {
        let controller = infer_dims(params).and_then(|dims| Controller::with_dims(params, dims));
        controller.map_err(|error| params.locate(error))
    }

    /// The numbers of states, measurements and commands.
    pub fn dims(&self) -> Dims {
        Dims {
            states: self.a.nrows(),
            measurements: self.d.ncols(),
            commands: self.d.nrows(),
        }
    }

    /// The largest magnitude of an eigenvalue of A.
    pub fn spectral_radius(&self) -> f64 {
        spectral_radius(&self.a)
    }

    /// The static gain u = Dy.
    pub fn stateless(d: Matrix) -> Controller {
        Controller {
            a: Matrix::zeros(0, 0),
            b: Matrix::zeros(0, d.ncols()),
            c: Matrix::zeros(d.nrows(), 0),
            x0: DVector::zeros(0),
            d,
        }
    }

    /// Reads the matrices from parameters, and refuses any that does not have these sizes.
    pub fn with_dims(params: &Params, dims: Dims) -> Result<Controller, ParamError> {
        let (n, p, m) = (dims.states, dims.measurements, dims.commands);
        let read = |name: &str, rows, columns, optional: bool| match params.numbers(name) {
            [] if optional => Ok(Matrix::zeros(rows, columns)),
            list if list.len() == rows * columns => Ok(Matrix::from_row_slice(rows, columns, list)),
            list => Err(ParamError::new(
                name,
                format!(
                    "has {} entries, but needs {} ({rows}x{columns}) for a controller of {dims}",
                    list.len(),
                    rows * columns
                ),
            )),
        };
        Ok(Controller {
            a: read("controller.A", n, n, false)?,
            b: read("controller.B", n, p, false)?,
            c: read("controller.C", m, n, false)?,
            d: read("controller.D", m, p, n > 0)?,
            x0: read("controller.x0", n, 1, true)?.column(0).into(),
        })
    }

    /// Each entry at the nearest multiple of 2^−ℓ, exactly as the number format encodes it.
    pub fn rounded(&self, fraction_bits: u32) -> Controller {
        let scale = 2f64.powi(fraction_bits as i32);
        let round = |value: f64| {
            let below = (value * scale).floor();
            (below + f64::from(value * scale - below >= 0.5)) / scale
        };
        Controller {
            a: self.a.map(round),
            b: self.b.map(round),
            c: self.c.map(round),
            d: self.d.map(round),
            x0: self.x0.map(round),
        }
    }

    /// The parameter that holds the entry of largest magnitude, and that magnitude.
    pub fn largest_entry(&self) -> (&'static str, f64) {
        let entries = [
            ("controller.A", self.a.amax()),
            ("controller.B", self.b.amax()),
            ("controller.C", self.c.amax()),
            ("controller.D", self.d.amax()),
            ("controller.x0", self.x0.amax()),
        ];
        let larger = |best: (_, f64), next: (_, f64)| if next.1 > best.1 { next } else { best };
        entries.into_iter().fold(entries[0], larger)
    }

    /// Φ = [A B; C D].
    pub fn phi(&self) -> Matrix {
        join(&[&[&self.a, &self.b], &[&self.c, &self.d]])
    }
}

/// Joins rows of blocks into one matrix.
pub fn join(blocks: &[&[&Matrix]]) -> Matrix {
    let rows = blocks.iter().map(|row| row[0].nrows()).sum();
    let mut joined = Matrix::zeros(rows, blocks[0].iter().map(|block| block.ncols()).sum());
    let mut top = 0;
    for row in blocks {
        let mut left = 0;
        for block in *row {
            joined.view_mut((top, left), block.shape()).copy_from(block);
            left += block.ncols();
        }
        top += row[0].nrows();
    }
    joined
}

/// A matrix as a parameter holds it.
pub fn row_after_row(matrix: &Matrix) -> Vec<f64> {
    matrix.transpose().data.into()
}

fn infer_dims(params: &Params) -> Result<Dims, ParamError> {
    let length = |name| params.numbers(name).len();
    let states = length("controller.A").isqrt();
    if states * states != length("controller.A") {
        let cause = format!(
            "{} entries do not make a square matrix",
            length("controller.A")
        );
        return Err(ParamError::new("controller.A", cause));
    }
    if states > MAX_STATES {
        let cause = format!("{states} states are more than the limit of {MAX_STATES}");
        return Err(ParamError::new("controller.A", cause));
    }
    let other_side = |name, side: usize, what| match length(name) {
        entries if entries > 0 && entries % side == 0 => Ok(entries / side),
        entries => Err(ParamError::new(
            name,
            format!("has {entries} entries, but needs a multiple of {side}, the number of {what}"),
        )),
    };
    let stated = usize::try_from(params.integer("controller.measurements")).unwrap_or(0);
    let (measurements, commands) = match (states, stated) {
        (0, _) if length("controller.B") + length("controller.C") > 0 => {
            return Err(ParamError::new(
                "controller.A",
                "is empty, but B or C is not",
            ));
        }
        (0, _) if length("controller.D") == 0 => {
            let cause = "no controller is given: set A, B, C and D, or D alone for a static gain";
            return Err(ParamError::new("controller.D", cause));
        }
        (0, 0) => (length("controller.D"), 1),
        (0, _) => (stated, other_side("controller.D", stated, "measurements")?),
        (_, 0) => (
            other_side("controller.B", states, "states")?,
            other_side("controller.C", states, "states")?,
        ),
        _ => (stated, other_side("controller.C", states, "states")?),
    };
    let dims = Dims {
        states,
        measurements,
        commands,
    };
    if !dims.is_valid() {
        let hint = if states + stated == 0 {
            "; set controller.measurements if D has several rows"
        } else {
            ""
        };
        let cause = format!(
            "{dims} are past the limit of {} rows and columns for [A B; C D]{hint}",
            Dims::MAX
        );
        return Err(ParamError::new("controller.D", cause));
    }
    Ok(dims)
}
