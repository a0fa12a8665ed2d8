//! The choice of anti-windup, the guard, and the proofs that cover them.

mod common;

use common::{assert_refused, noise, params, pendulum, with, with_a};
use splitloop_common::{Format, Loopback, Protocol};
use splitloop_controller::{Basis, Checked, Controller, Design, Matrix, Plant};
use splitloop_params::{ParamError, Params};

const PI: [&str; 5] = [
    "controller.A: 1",
    "controller.B: 0.05",
    "controller.C: -2",
    "controller.D: -1",
    "period: 0.05",
];

fn try_check(params: &Params) -> Result<Checked, ParamError> {
    Design::from_params(params)?.check()
}

fn check(lines: &[&str], more: &[&str]) -> Checked {
    try_check(&with(params(lines), more)).unwrap()
}

#[test]
fn a_pi_tracks_with_its_integral_time_and_has_no_horizon() {
    let checked = check(&PI, &[]);
    let anti_windup = checked.anti_windup().unwrap();
    assert!((anti_windup.gain[0] + 0.05).abs() < 1e-3);
    assert!((anti_windup.spectral_radius - 0.9).abs() < 2e-3);
    assert_eq!((checked.horizon(), checked.basis()), (None, Basis::Stable));
    assert_eq!(*checked.program().format(), Format::default());
    assert!(checked.warnings().is_empty() && !checked.is_stable());
    assert_eq!(checked.settle_steps(), 0);
    assert!(
        check(&PI, &["controller.anti_windup: off"])
            .horizon()
            .is_some()
    );
}

#[test]
fn a_stable_controller_runs_as_it_is_unless_it_asks() {
    let checked = try_check(&pendulum(&[])).unwrap();
    assert_eq!(checked.program().dims(), checked.dims());
    assert!((10..20).contains(&checked.settle_steps()));
    let leaky = check(&PI, &["controller.A: 0.9999", "controller.anti_windup: on"]);
    assert!(leaky.anti_windup().unwrap().spectral_radius < 0.91);
}

#[test]
fn every_kind_of_slow_mode_is_held() {
    let (sin, cos) = 0.3f64.sin_cos();
    for entries in [
        &[-1.0][..],
        &[1.6, -0.6, 1.0, 0.0],
        &[cos, sin, -sin, cos],
        &[1.0, 0.04, 0.0, 1.0],
        &[3.0, -3.0, 1.0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.1],
        &[1.2, 5.0, 0.0, 0.0, 1.0, 0.3, 0.0, 0.0, -0.4],
    ] {
        let n = entries.len().isqrt();
        let a = Matrix::from_row_slice(n, n, entries);
        let checked = try_check(&with(with_a(&a), &["controller.state_bound: 1e6"])).unwrap();
        let radius = checked.anti_windup().map(|found| found.spectral_radius);
        assert!(radius.unwrap_or(2.0) < 0.999, "{a}: {radius:?}");
        assert_eq!(checked.horizon(), None);
    }
}

#[test]
fn a_constant_bias_is_left_alone() {
    let biased = [
        "controller.A: [1, 0, 0, 1]",
        "controller.B: [0.05, 0]",
        "controller.C: [-2, 1]",
        "controller.x0: [0, 3]",
    ];
    let checked = check(&PI, &biased);
    let gain = &checked.anti_windup().unwrap().gain;
    assert!(gain[0] < -0.04 && gain[1].abs() < 1e-12);
    assert!(checked.horizon().is_some());
}

#[test]
fn the_bounds_hold_for_the_worst_applied_commands() {
    let checked = check(&PI, &[]);
    let (limits, mut random) = (checked.limits(), noise(5));
    let mut secure = Loopback::new(checked.program(), Protocol::Pipelined, true);
    let mut worst = 0.0f64;
    for step in 0..2000 {
        let most = limits.range - 1.0;
        let sign = if step < 1000 { 1.0 } else { random().signum() };
        let command = secure.step(&[most * sign, -most * sign]).unwrap()[0];
        worst = worst.max(command.abs());
    }
    assert!(worst > 1.9 * limits.range && worst <= limits.command);
}

#[test]
fn a_bad_e_is_refused_and_an_unstable_a_still_needs_the_users_word() {
    let with_pi = |lines: &[&str]| try_check(&with(params(&PI), lines));
    assert_refused(with_pi(&["controller.E: 1"]), &["controller.E", "stable"]);
    assert_refused(with_pi(&["controller.E: [1, 2]"]), &["controller.E", "1x1"]);
    assert_refused(
        with_pi(&["controller.A: 1.5"]),
        &["unstable", "state_bound"],
    );
    assert!(with_pi(&["controller.A: 1.5", "controller.E: -0.7"]).is_ok());
}

#[test]
fn a_narrow_format_widens_for_the_applied_command_and_a_tight_modulus_still_serves() {
    let narrow = ["format.total_bits: 36", "format.fraction_bits: 32"];
    let limits = *check(&PI, &narrow).limits();
    assert!(limits.measurement == 8.0 && limits.range > 1e9);

    let tight = ["controller.horizon: 10", "format.modulus_bits: 128"];
    let tight = check(
        &PI,
        &[
            narrow[0],
            "format.fraction_bits: 16",
            tight[0],
            tight[1],
            "format.security_bits: 66",
        ],
    );
    assert!(tight.anti_windup().is_none());
    assert!(
        tight
            .warnings()
            .concat()
            .contains("there is no anti-windup")
    );
}

#[test]
fn the_guard_leaves_room_for_the_steps_that_the_lab_has_not_seen() {
    let unstable = [
        "controller.A: 16",
        "controller.B: 1",
        "controller.C: 1",
        "controller.measurement_bound: 1",
        "controller.state_bound: 1024",
        "format.fraction_bits: 32",
    ];
    let guarded = check(&unstable, &["controller.anti_windup: off"]);
    let bare = Checked::from_params(&params(&unstable)).unwrap();
    assert!(guarded.is_guarded() && guarded.program().dims().commands == 2);
    // Nine steps of 4 bits each.
    assert_eq!(
        guarded.modulus_bits_required() - bare.modulus_bits_required(),
        36
    );
}

#[test]
fn a_pid_can_be_tuned_on_and_on() {
    let pid = [
        "controller.A: [1, 0, 0, 0.5]",
        "controller.B: [0.001, 1]",
        "controller.C: [-20, 250]",
        "controller.D: -510",
        "period: 0.001",
    ];
    let mut checked = check(&pid, &[]);
    for turn in 0..200 {
        let c = format!("controller.C: [-{}, 250]", 20 + turn % 7);
        // Ten changes in a second, and then a pause.
        let steps = if turn % 10 == 0 { 20_000 } else { 100 };
        checked = checked.retune(&with(params(&pid), &[&c]), steps).unwrap();
    }
    assert_eq!(checked.horizon(), None);
}

#[test]
fn a_retune_cannot_add_anti_windup_or_a_guard() {
    let stable = check(&PI, &["controller.A: 0.5"]);
    let integrator = stable.retune(&params(&PI), 10).unwrap();
    assert!(integrator.warnings().concat().contains("restart"));
    let unstable = ["controller.A: 2", "controller.state_bound: 10"];
    assert_refused(
        stable.retune(&with(params(&PI), &unstable), 10),
        &["guard", "restart"],
    );
}

#[test]
fn a_design_from_matrices_gets_the_same_checks() {
    let scalar = |value| Matrix::from_element(1, 1, value);
    let pi = Controller::from_params(&params(&PI)).unwrap();
    let mut design = Design::new(pi, 0.05);
    design.plant = Some(Plant::new(
        scalar(0.95),
        scalar(-0.05),
        scalar(1.0),
        0.05,
        0,
    ));
    assert_refused(design.clone().check(), &["unstable", "opposite sign"]);
    design.controller.b = Matrix::zeros(2, 1);
    assert_refused(design.clone().check(), &["controller.B", "2x1"]);
    design.controller.b = scalar(f64::NAN);
    assert_refused(design.check(), &["controller.B", "not finite"]);
}

#[test]
fn weak_security_is_a_warning_and_a_large_error_a_refusal() {
    let weak = check(&PI, &["format.security_bits: 39"]);
    assert!(weak.warnings()[0].contains("format.security_bits is 39"));
    assert_refused(try_check(&params(&["controller.D: 1e-30"])), &["1%"]);
    let accepted = check(&["controller.D: 1e-30"], &["format.fraction_bits: 32"]);
    assert!(accepted.warnings()[0].contains("may be off"));
}

#[test]
fn each_joint_of_any_pid_tracks_with_its_own_integral_time() {
    let mut random = noise(7);
    let mut between = |low: f64, high: f64| low * (high / low).powf((random() + 1.0) / 2.0);
    for _ in 0..40 {
        let period = between(1e-3, 0.1);
        let mut pid = Controller {
            a: Matrix::zeros(4, 4),
            b: Matrix::zeros(4, 2),
            c: Matrix::zeros(2, 4),
            d: Matrix::zeros(2, 2),
            x0: vec![0.0; 4].into(),
        };
        let mut shares = Vec::new();
        for (joint, integral, filter) in [(0, 0, 1), (1, 2, 3)] {
            let (kp, share) = (between(0.01, 3000.0), period / between(0.5, 100.0));
            let (kd, pole) = (kp * between(0.1, 50.0), between(0.01, 0.9));
            pid.a[(integral, integral)] = 1.0;
            pid.b[(integral, joint)] = period;
            pid.c[(joint, integral)] = -kp * share / period;
            pid.a[(filter, filter)] = pole;
            pid.b[(filter, joint)] = 1.0 - pole;
            pid.c[(joint, filter)] = kd;
            pid.d[(joint, joint)] = -kp - kd;
            shares.push(share);
        }
        let checked = Design::new(pid.clone(), period).check().unwrap();
        assert_eq!((checked.horizon(), checked.warnings()), (None, &[][..]));
        let tracking = &pid.c * &checked.anti_windup().unwrap().gain;
        let expected = Matrix::from_diagonal(&shares.into());
        let error = (tracking - &expected).component_div(&expected.map(|share| share.max(1e-5)));
        assert!(error.amax() < 0.1, "{error}");
    }
}
