//! The certified constants against exact powers, and the predictions against the real protocol.

mod common;

use common::{noise, params, with, with_a};
use nalgebra::DMatrix;
use num_bigint::BigInt;
use num_traits::{FromPrimitive, ToPrimitive};
use splitloop_common::{Loopback, Protocol};
use splitloop_controller::{Basis, Checked, Controller, Decay, Matrix};
use splitloop_params::Value;

fn square(entries: &[f64]) -> Matrix {
    Matrix::from_row_slice(entries.len().isqrt(), entries.len().isqrt(), entries)
}

fn jordan(n: usize, eigenvalue: f64) -> Matrix {
    Matrix::from_fn(n, n, |row, column| {
        if row == column {
            eigenvalue
        } else {
            f64::from(row + 1 == column)
        }
    })
}

/// The companion form of (z − pole)ⁿ.
fn companion(n: usize, pole: f64) -> Matrix {
    let coefficient = |k: usize| {
        (0..k)
            .map(|i| -pole * (n - i) as f64 / (i + 1) as f64)
            .product::<f64>()
    };
    Matrix::from_fn(n, n, |row, column| {
        if row == 0 {
            -coefficient(column + 1)
        } else {
            f64::from(row == column + 1)
        }
    })
}

/// Checks ‖Aᵗ‖ ≤ c·γᵗ for the rounded A, with its powers taken to 600 bits.
#[track_caller]
fn assert_certified(a: &Matrix, basis: Basis, steps: i32) -> Checked {
    let checked = Checked::from_params(&with_a(a)).unwrap();
    assert_eq!(checked.basis(), basis);
    let Decay { c, gamma } = checked.decay().unwrap();
    let step = checked
        .rounded()
        .a
        .map(|entry| BigInt::from_f64(entry * 2f64.powi(128)).unwrap());
    let mut power: DMatrix<BigInt> =
        DMatrix::<BigInt>::identity(a.nrows(), a.nrows()).map(|entry| entry << 600);
    for t in 0..steps {
        let norm = power
            .map(|entry| entry.to_f64().unwrap() / 2f64.powi(600))
            .singular_values()
            .max();
        assert!(
            norm <= c * gamma.powi(t) * (1.0 + 1e-12) + 1e-150,
            "t = {t}: {norm} with c = {c}, gamma = {gamma}"
        );
        power = (&step * power).map(|entry| entry >> 128);
    }
    checked
}

#[test]
fn c_and_gamma_hold_for_non_normal_and_defective_matrices() {
    assert_certified(&square(&[0.5, 1e6, 0.0, 0.5]), Basis::Stable, 200);
    assert_certified(&square(&[0.0, 1e-6, -9e5, 0.0]), Basis::Stable, 500);
    assert_certified(&jordan(2, 0.999), Basis::Stable, 10_000);
    assert_certified(&jordan(6, 0.9), Basis::Stable, 500);
    assert_certified(&jordan(20, 0.0), Basis::Stable, 25);
    let filter = assert_certified(&companion(8, 0.9375), Basis::Stable, 1000);
    assert!((filter.spectral_radius() - 0.9375).abs() < 1e-3);
    let mut random = noise(1);
    for n in [2, 3, 5, 8] {
        let triangle = Matrix::from_fn(n, n, |row, column| {
            random()
                * if row == column {
                    0.95
                } else {
                    5.0 * f64::from(row < column)
                }
        });
        let rotation = Matrix::from_fn(n, n, |_, _| random()).qr().q();
        assert_certified(
            &(&rotation * triangle * rotation.transpose()),
            Basis::Stable,
            300,
        );
    }
}

#[test]
fn a_large_matrix_with_states_in_very_different_units_is_certified() {
    let mut random = noise(4);
    let unit = |state: usize| 10f64.powi(state as i32 % 7);
    let a = Matrix::from_fn(70, 70, |row, column| {
        random() * 0.15 * unit(row) / unit(column)
    });
    assert_certified(&a, Basis::Stable, 4);
}

#[test]
fn integrators_and_oscillators_get_a_long_horizon() {
    let (sin, cos) = 0.3f64.sin_cos();
    for a in [
        square(&[1.0]),
        square(&[-1.0]),
        square(&[1.6, -0.6, 1.0, 0.0]),
        square(&[cos, sin, -sin, cos]),
        square(&[0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0]),
        jordan(2, 1.0),
        companion(2, 1.0),
        companion(3, 1.0),
    ] {
        let horizon = assert_certified(&a, Basis::Horizon, 1000)
            .horizon()
            .unwrap();
        assert!(horizon >= 1 << 32, "{horizon} for {a}");
    }
    for a in [
        square(&[1.0001]),
        square(&[0.0, 1.1, -1.0, 0.0]),
        companion(2, 1.001),
    ] {
        assert!(
            Checked::from_params(&with_a(&a))
                .unwrap_err()
                .cause
                .contains("is unstable")
        );
    }
}

#[test]
fn the_horizon_is_near_the_step_at_which_an_integrator_would_overflow() {
    let lines = [
        "controller.A: 1",
        "controller.B: 1",
        "controller.C: 1",
        "controller.horizon: 1",
    ];
    let with_horizon = |steps: u64| {
        Checked::from_params(&with(
            params(&lines),
            &[
                "format.modulus_bits: 190",
                &format!("controller.horizon: {steps}"),
            ],
        ))
    };
    // κ = 108, and each step adds up to 2^31 at a scale of 2^64: 2^12 steps reach 2^107.
    assert_eq!(with_horizon(4000).unwrap().program().format().kappa(), 108);
    assert!(with_horizon(4096).unwrap_err().cause.contains("too small"));
}

#[test]
fn the_protocol_errs_by_no_more_than_is_predicted() {
    let mut random = noise(2);
    for a in [
        square(&[0.9, 0.3, 0.0, -0.7]),
        square(&[1.0, 0.0, 0.3, 0.1]),
        square(&[1.0, 0.1, 0.0, 1.0]),
    ] {
        let gains = [
            "controller.B: [0.1, 0.7]",
            "controller.C: [1.3, -0.9]",
            "controller.x0: [0.3, 0.1]",
        ];
        let coarse = with(with(with_a(&a), &gains), &["format.fraction_bits: 16"]);
        let (checked, exact) = (
            Checked::from_params(&coarse).unwrap(),
            Controller::from_params(&coarse).unwrap(),
        );
        let mut secure = Loopback::new(checked.program(), Protocol::Pipelined, false);
        let (mut state, mut worst) = (exact.x0.clone(), 0.0f64);
        for _ in 0..1000 {
            let y = 2.5 + random() / 2.0;
            worst = worst.max((secure.step(&[y]).unwrap()[0] - (&exact.c * &state)[0]).abs());
            state = &exact.a * state + exact.b.column(0) * y;
        }
        let predicted = checked.accuracy(1000).error(3.0);
        assert!(
            worst <= predicted && predicted < 20.0 * worst,
            "{worst} against {predicted}"
        );
    }
}

#[test]
fn large_controllers_are_accepted() {
    let mut random = noise(3);
    let mut dense = |n: usize, scale: f64| Matrix::from_fn(n, n, |_, _| random() * scale);
    let mut stateful = with_a(&dense(120, 0.14));
    for name in ["controller.B", "controller.C", "controller.D"] {
        stateful
            .set(name, Value::Numbers(dense(120, 1.0).data.into()))
            .unwrap();
    }
    let mut stateless = params(&["controller.measurements: 1000"]);
    stateless
        .set("controller.D", Value::Numbers(dense(1000, 1.0).data.into()))
        .unwrap();
    for params in [stateful, stateless, with_a(&jordan(100, 0.0))] {
        let checked = Checked::from_params(&params).unwrap();
        assert!(
            checked.is_stable() && checked.warnings().is_empty(),
            "{checked:?} {:?}",
            checked.warnings()
        );
    }
}
