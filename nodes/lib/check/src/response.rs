//! Frequency and step responses of a linear system.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use splitloop_statespace::{Controller, Matrix};

pub type Complex = nalgebra::Complex<f64>;

/// A larger system is taken to Hessenberg form, where a frequency costs n² and not n³. A smaller
/// one keeps its coordinates, and with them the accuracy of a badly scaled realisation.
const HESSENBERG_FROM: usize = 24;

/// C(pI − A)⁻¹B + D, ready to be evaluated at many points p.
pub struct Transfer {
    /// [−A B], transposed so that each of its rows is contiguous.
    equations: DMatrix<Complex>,
    c: DMatrix<Complex>,
    d: DMatrix<Complex>,
    /// `None` in continuous time.
    period: Option<f64>,
}

impl Transfer {
    pub fn new([a, b, c, d]: [&Matrix; 4], period: Option<f64>) -> Transfer {
        let (a, b, c) = if a.nrows() < HESSENBERG_FROM {
            (a.clone(), b.clone(), c.clone())
        } else {
            let (q, h) = a.clone().hessenberg().unpack();
            (h, q.transpose() * b, c * q)
        };
        let n = a.nrows();
        let entry = |column: usize, row| match column.checked_sub(n) {
            None => Complex::from(-a[(row, column)]),
            Some(input) => Complex::from(b[(row, input)]),
        };
        Transfer {
            equations: DMatrix::from_fn(n + b.ncols(), n, entry),
            c: c.map(Complex::from),
            d: d.map(Complex::from),
            period,
        }
    }

    pub fn of(controller: &Controller, period: Option<f64>) -> Transfer {
        let Controller { a, b, c, d, .. } = controller;
        Transfer::new([a, b, c, d], period)
    }

    /// The response at this frequency in Hz. At a pole it is not finite.
    pub fn at(&self, frequency: f64) -> DMatrix<Complex> {
        let point = match self.period {
            Some(period) => turn(frequency * period),
            None => Complex::new(0.0, TAU * frequency),
        };
        let mut rows = self.equations.clone();
        let (n, inputs) = (rows.ncols(), self.d.ncols());
        for state in 0..n {
            rows[(state, state)] += point;
        }
        // Gaussian elimination with partial pivoting, which passes over the zeros.
        for step in 0..n {
            let size = |row: &usize| rows[(step, *row)].norm_sqr();
            let pivot = (step..n).max_by(|a, b| size(a).total_cmp(&size(b)));
            rows.swap_columns(step, pivot.unwrap_or(step));
            let scaled = rows.column(step).rows_range(step..) / rows[(step, step)];
            rows.column_mut(step)
                .rows_range_mut(step..)
                .copy_from(&scaled);
            for row in step + 1..n {
                let factor = rows[(step, row)];
                if factor != Complex::ZERO {
                    let mut row = rows.column_mut(row);
                    row.rows_range_mut(step..)
                        .axpy(-factor, &scaled, Complex::ONE);
                }
            }
        }
        let mut states = rows.rows(n, inputs).transpose();
        for input in 0..inputs {
            for step in (0..n).rev() {
                let row = rows.view_range(step + 1..n, step);
                let known = row.dot(&states.view_range(step + 1..n, input));
                states[(step, input)] -= known;
            }
        }
        &self.c * states + &self.d
    }
}

/// The point on the unit circle after this many turns.
pub fn turn(turns: f64) -> Complex {
    let (sine, cosine) = (TAU * turns).sin_cos();
    Complex::new(cosine, sine)
}

pub fn size(value: Complex) -> f64 {
    value.re.hypot(value.im)
}

/// In degrees, within ±180.
pub fn angle(value: Complex) -> f64 {
    value.im.atan2(value.re).to_degrees()
}

/// `count` frequencies from `low` to `high`, evenly spaced on a logarithmic axis.
pub fn frequencies(low: f64, high: f64, count: usize) -> Vec<f64> {
    let at = |index: usize| high * (low / high).powf(index as f64 / (count - 1) as f64);
    (0..count).rev().map(at).collect()
}

/// The commands at each step, from rest, after one measurement has stepped to 1.
pub fn step_response(
    controller: &Controller,
    measurement: usize,
    steps: usize,
) -> Vec<DVector<f64>> {
    let Controller { a, b, c, d, .. } = controller;
    let mut state = DVector::zeros(a.nrows());
    let step = |_| {
        let command = c * &state + d.column(measurement);
        state = a * &state + b.column(measurement);
        command
    };
    (0..steps).map(step).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_agree_with_a_plain_inverse() {
        for n in [0, 3, HESSENBERG_FROM + 6] {
            let numbers = |rows, columns| {
                Matrix::from_fn(rows, columns, |i, j| {
                    ((i * 37 + j + 1).pow(2) as f64).sin() / 4.0
                })
            };
            let (a, b, c, d) = (numbers(n, n), numbers(n, 2), numbers(3, n), numbers(3, 2));
            let found = Transfer::new([&a, &b, &c, &d], Some(0.1)).at(1.5);
            let [a, b, c, d] = [a, b, c, d].map(|matrix| matrix.map(Complex::from));
            let resolvent = (DMatrix::identity(n, n) * turn(0.15) - a).try_inverse();
            let expected = c * resolvent.unwrap() * b + d;
            assert!((found - expected).norm() < 1e-10, "{n}");
        }
    }
}
