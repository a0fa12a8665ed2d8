//! What is accepted, in which format, and what is refused.

mod common;

use common::{assert_refused, params, pendulum, with};
use splitloop_common::Format;
use splitloop_controller::{Basis, Checked};

const PID: [&str; 4] = [
    "controller.A: [1, 0, 1, 0]",
    "controller.B: [1, 0]",
    "controller.C: [2.7368927, -2.96540833]",
    "controller.D: [-5.01071167]",
];
const UNSTABLE: [&str; 3] = ["controller.A: 1.1", "controller.B: 1", "controller.C: -1.4"];
/// With `UNSTABLE` the loop's poles are the roots of z² − 0.1 z + 0.3.
const PLANT: [&str; 4] = ["plant.A: -1", "plant.B: 1", "plant.C: 1", "delay_steps: 0"];

fn check(lines: &[&str]) -> Checked {
    Checked::from_params(&params(lines)).unwrap()
}

#[test]
fn the_papers_controller_gets_the_papers_format_and_bound() {
    let checked = Checked::from_params(&pendulum(&[])).unwrap();
    assert_eq!(*checked.program().format(), Format::default());
    assert_eq!(checked.modulus_bits_required(), 248);
    assert!((checked.spectral_radius() - 0.5822296142578125).abs() < 1e-12);
    assert!((checked.closed_loop().unwrap().spectral_radius - 0.9913).abs() < 1e-4);
    assert!(checked.is_stable() && checked.horizon().is_none() && checked.warnings().is_empty());
}

#[test]
fn the_papers_gains_are_refused_in_degrees_at_20_ms_and_on_a_qube() {
    let degrees = [
        "controller.B: [-2864.79, 0, 0, -2864.79, 1892.03, -2950.31]",
        "controller.D: [1892.03, -2950.31]",
    ];
    assert_refused(
        Checked::from_params(&pendulum(&degrees)),
        &["unstable", "degrees"],
    );
    assert_refused(
        Checked::from_params(&pendulum(&["period: 0.02"])),
        &["unstable", "0.02 s"],
    );
    assert_refused(
        Checked::from_params(&pendulum(&["model: qube"])),
        &["unstable", "qube"],
    );
}

#[test]
fn a_modulus_that_is_small_or_composite_is_refused() {
    let with_modulus = |line| Checked::from_params(&pendulum(&[line]));
    assert_refused(
        with_modulus("format.modulus_bits: 248"),
        &["format.modulus_bits", "248", "249"],
    );
    assert_refused(with_modulus("format.modulus_bits: 64"), &["128 to 512"]);
    assert_refused(with_modulus("format.modulus: 2^127 - 1"), &["128 to 512"]);
    assert_refused(
        with_modulus("format.modulus: 2^256 - 187"),
        &["not prime", "249 bits"],
    );
    assert_refused(with_modulus("format.modulus: big"), &["not a whole number"]);
    for (line, bits) in [
        ("format.modulus_bits: 249", 249),
        ("format.modulus: 2^255 - 19", 255),
    ] {
        assert_eq!(
            with_modulus(line)
                .unwrap()
                .program()
                .format()
                .modulus()
                .bits(),
            bits
        );
    }
}

#[test]
fn the_format_grows_only_where_it_must() {
    let lengths = |lines: &[&str]| {
        let format = check(lines).program().format().clone();
        (
            format.total_bits(),
            format.fraction_bits(),
            format.modulus().bits(),
        )
    };
    let slow = [
        "controller.A: 0.99999",
        "controller.B: 0.0001",
        "controller.C: 1",
    ];
    assert_eq!(lengths(&slow), (72, 40, 320));
    assert_eq!(lengths(&["controller.D: [1.5, -2]"]), (64, 32, 256));
    assert_eq!(lengths(&["controller.D: 1e-9"]), (88, 56, 320));
    assert_eq!(lengths(&["controller.D: 1e12"]), (105, 64, 320));
    let small = [
        "controller.D: 1.5",
        "format.total_bits: 16",
        "format.modulus_bits: 128",
    ];
    assert_eq!(lengths(&small), (16, 8, 128));
    assert!(check(&small).warnings()[0].contains("8 fraction bits"));
    assert_refused(
        Checked::from_params(&params(&["controller.D: 1e300"])),
        &["controller.D", "range"],
    );
}

#[test]
fn the_smallest_format_is_accepted_and_precise() {
    let smallest = Checked::from_params(&pendulum(&[]))
        .unwrap()
        .smallest_format(&pendulum(&[]))
        .unwrap();
    let with_format = |less_precise: u32, smaller: u32| {
        Checked::from_params(&pendulum(&[
            &format!("format.total_bits: {}", smallest.total_bits - less_precise),
            &format!(
                "format.fraction_bits: {}",
                smallest.fraction_bits - less_precise
            ),
            &format!("format.modulus_bits: {}", smallest.modulus_bits - smaller),
        ]))
    };
    assert!(with_format(0, 0).unwrap().warnings().is_empty());
    assert!(!with_format(1, 0).unwrap().warnings().is_empty());
    assert_refused(with_format(0, 1), &["too small"]);
}

#[test]
fn sizes_that_disagree_name_the_parameter() {
    for (line, name) in [
        ("controller.A: [1, 2]", "controller.A"),
        ("controller.B: [1, 2]", "controller.B"),
        ("controller.D: [1, 2, 3]", "controller.D"),
        ("controller.x0: [1]", "controller.x0"),
    ] {
        assert_refused(Checked::from_params(&pendulum(&[line])), &[name]);
    }
    assert_refused(Checked::from_params(&params(&[])), &["no controller"]);
    let gain = check(&[
        "controller.D: [1, 2, 3, 4, 5, 6]",
        "controller.measurements: 3",
    ]);
    assert_eq!(
        (gain.program().dims().commands, gain.basis()),
        (2, Basis::Stateless)
    );
}

#[test]
fn an_integrator_has_a_horizon() {
    let checked = check(&PID);
    assert_eq!(*checked.program().format(), Format::default());
    assert!(!checked.is_stable() && checked.horizon().unwrap() > 1 << 32);
    let stated = with(params(&PID), &["controller.horizon: 500"]);
    assert_eq!(Checked::from_params(&stated).unwrap().horizon(), Some(500));
}

#[test]
fn an_unstable_a_needs_a_bound_or_a_plant() {
    let unstable = |lines: &[&str]| Checked::from_params(&with(params(&UNSTABLE), lines));
    assert_refused(unstable(&[]), &["controller.A", "unstable", "state_bound"]);
    assert_eq!(unstable(&PLANT).unwrap().basis(), Basis::PlantModel);
    assert_refused(unstable(&PLANT[..3]), &["closed loop", "delay_steps 0"]);
    let bounded = unstable(&["controller.state_bound: 100"]).unwrap();
    assert_eq!(bounded.basis(), Basis::StatedBound);
    assert!(bounded.check_command(&[139.0]).is_ok() && bounded.check_command(&[141.0]).is_err());
}

#[test]
fn a_measurement_out_of_range_is_a_fault() {
    let checked = check(&["controller.D: 1"]);
    assert!(checked.check_measurement(&[-2f64.powi(31)]).is_ok());
    for bad in [
        &[2f64.powi(31)][..],
        &[f64::NAN],
        &[f64::INFINITY],
        &[],
        &[0.0, 0.0],
    ] {
        assert!(checked.check_measurement(bad).is_err());
    }
    let bounded = check(&["controller.D: 1", "controller.measurement_bound: 4"]);
    assert!(
        bounded.check_measurement(&[4.0]).is_ok() && bounded.check_measurement(&[-4.1]).is_err()
    );
}

#[test]
fn a_retune_gets_the_same_checks_and_shows_no_gain() {
    let running = Checked::from_params(&pendulum(&[])).unwrap();
    let retune = |lines: &[&str]| running.retune(&pendulum(lines), 100);
    assert!(retune(&["controller.D: [33.0, -51.5]"]).is_ok());
    assert_refused(
        retune(&["controller.D: [0, 0]"]),
        &["closed loop", "unstable"],
    );
    assert_refused(
        retune(&["controller.A: [0.5]"]),
        &["controller.A", "needs 9"],
    );
    assert_refused(
        retune(&["controller.D: [1e10, 0]"]),
        &["controller.D", "range"],
    );
    let slow = retune(&[
        "model: none",
        "controller.A: [0.987654, 0, 0, 0, 0.99999, 0, 0, 0, 0]",
    ]);
    assert!(!format!("{slow:?}").contains("9876"));
    assert_refused(slow, &["too small", "restart"]);
}

#[test]
fn retuning_does_not_wear_out_the_bound() {
    let mut pid = check(&PID);
    let mut stable = Checked::from_params(&pendulum(&[])).unwrap();
    for turn in 0..100 {
        let b = format!("controller.B: [1.{turn:03}, 0]");
        pid = pid.retune(&with(params(&PID), &[&b]), 1000).unwrap();
        let a = format!("controller.A: [0, 0, 0, 0, 0, 0, 0.6586, -0.7884, -0.582{turn:03}]");
        stable = stable.retune(&pendulum(&[&a]), 5).unwrap();
    }
    for turn in 1..10 {
        let a = format!("controller.A: [1, 0, 1, 0.{turn}]");
        pid = pid.retune(&with(params(&PID), &[&a]), 1000).unwrap();
    }
    assert!(pid.horizon().unwrap() > 1 << 32);
}

#[test]
fn a_retune_counts_the_state_that_has_built_up() {
    let integrator = ["controller.A: 1", "controller.B: 1", "controller.C: 1"];
    let small = with(params(&integrator), &["format.modulus_bits: 211"]);
    let fresh = Checked::from_params(&small).unwrap();
    let horizon = fresh.horizon().unwrap();
    let half_way = fresh.retune(&small, horizon / 2).unwrap();
    assert!((horizon / 3..=horizon / 2).contains(&half_way.horizon().unwrap()));
    // Fine from x0, but not on top of what the integrator may hold.
    let stronger = with(small, &["controller.C: 4"]);
    assert!(fresh.retune(&stronger, 0).is_ok());
    assert_refused(fresh.retune(&stronger, horizon / 2), &["built up"]);
}
