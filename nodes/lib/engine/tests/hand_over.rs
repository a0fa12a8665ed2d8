//! One test for each way in which the plant has been kicked. They use only what every release has,
//! so they can be run against an earlier one. `schedules` tests the rule behind them all.

mod common;

use std::path::Path;
use std::time::Duration;

use common::{LEAD, PERIOD, PI, World, check, largest, params, worlds};
use splitloop_controller::{Checked, ControllerFile, Discretisation, Options};
use splitloop_engine::{Direct, Fault, InProcess, Phase, Rig, Sample, specs};
use splitloop_params::Params;

const SECOND: Duration = Duration::from_secs(1);
/// Kp = 2, Ki = 2 and Kd = 1, as the integral and the last measurement.
const PID: [&str; 4] = [
    "controller.A: [1, 0, 0, 0]",
    "controller.B: [0.05, 1]",
    "controller.C: [-2, 20]",
    "controller.D: -22",
];

fn sample(world: &mut World<Rig>, step: u64, ready: bool, y: f64) {
    let sample = Sample {
        step,
        period: 0.05,
        ready,
        measurement: &[y],
    };
    world.engine.sample(world.now, sample);
    world.pass(PERIOD);
}

fn imported(name: &str, script: &str) -> Params {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::write(&path, script).unwrap();
    let options = Options {
        period: Some(0.05),
        delay_steps: Some(0),
        discretisation: Some(Discretisation::Tustin),
        feedback: "negative".parse().ok(),
        ..Options::default()
    };
    ControllerFile::read(&path, &options, specs())
        .unwrap()
        .params
}

/// The engine as a program of any release retunes it.
fn retune(world: &mut World<Direct>, params: &Params, atomic: bool) {
    world.checked = (world.checked.retune(params, world.engine.steps_run())).unwrap();
    world.engine.retune(world.now, &world.checked, atomic);
}

#[test]
fn a_silent_sensor_leads_to_a_hand_over() {
    for mut world in worlds::<Direct>(&LEAD, &[]) {
        world.steps(5, 0.0);
        world.pass(3 * SECOND);
        let commands = world.steps(5, 0.3);
        assert!(largest(&commands) < 0.31 && (commands[4] + 0.3).abs() < 1e-6);
    }
    for mut world in worlds::<Rig>(&LEAD, &[]) {
        (0..5).for_each(|step| sample(&mut world, step, true, 0.0));
        (65..70).for_each(|step| sample(&mut world, step, true, 0.3));
        assert!(world.commands.iter().all(|(.., u)| u[0].abs() < 0.31));
        assert!((world.held() + 0.3).abs() < 1e-6);
    }
}

#[test]
fn samples_that_are_dropped_behind_a_stalled_party_lead_to_a_hand_over() {
    for mut world in worlds::<Direct>(&LEAD, &[]) {
        world.steps(5, 0.0);
        world.stall_party(Duration::from_millis(730));
        world.steps(10, 0.0);
        let commands = world.steps(10, 0.3);
        assert!(largest(&commands) < 0.31 && (commands[9] + 0.3).abs() < 1e-6);
    }
}

#[test]
fn a_retune_of_an_imported_transfer_function_keeps_the_command() {
    let mut world = World::<Direct>::new(&imported("first.m", "C = tf([3 6.5], [1 0]);"));
    world.steps(30, 1.0);
    let before = world.steps(2, 0.0)[1];
    retune(
        &mut world,
        &imported("second.m", "C = tf([3 6.3], [1 0]);"),
        true,
    );
    let after = world.steps(30, 0.0);
    assert_eq!(world.engine.health(world.now).revision, 2);
    assert!(before.abs() > 9.0 && after.iter().all(|u| (u - before).abs() < 1e-6));
}

#[test]
fn a_retune_that_would_give_the_state_another_meaning_is_refused() {
    let running = check(&imported("pi.m", "C = pid(2, 1);"));
    let refusal = running.retune(&imported("pd.m", "C = pid(2, 0, 0.5, 0.02);"), 100);
    assert!(refusal.unwrap_err().cause.contains("controller.restart"));
}

#[test]
fn a_rig_that_is_enabled_again_is_not_kicked() {
    for mut world in worlds::<Rig>(&PID, &[]) {
        (0..40).for_each(|step| sample(&mut world, step, false, 0.3));
        world.commands.clear();
        (40..50).for_each(|step| sample(&mut world, step, true, 0.3));
        let (.., first) = world.commands.iter().find(|(.., u)| u[0] != 0.0).unwrap();
        assert!((first[0] + 0.6).abs() < 1e-6, "{first:?}");
    }
}

#[test]
fn an_integrator_takes_over_the_command_that_the_plant_kept() {
    for (keeps, held) in [("io.timeout: 0", -4.0), ("io.safe_command: -3", -3.0)] {
        for mut world in worlds::<Direct>(&PI, &[keeps]) {
            world.steps(40, 1.0);
            assert!((world.step(0.0) + 4.0).abs() < 1e-6);
            world.restart_party();
            let commands = world.steps(60, 0.0);
            assert_eq!(world.engine.health(world.now).sessions, 2);
            assert!(commands[20..].iter().all(|u| (u - held).abs() < 1e-6));
        }
    }
}

#[test]
fn a_derivatives_clipped_spike_leaves_the_integrator_alone() {
    let pid = [PID[0], PID[1], "controller.C: [5, -20]", "controller.D: 21"];
    for mut world in worlds::<Direct>(&pid, &["io.limit: 1"]) {
        let commands = world.steps(3, 0.3);
        let errors = commands
            .iter()
            .zip([1.0, 0.375, 0.45])
            .map(|(u, design)| u - design);
        assert!(largest(&errors.collect::<Vec<_>>()) < 1e-6, "{commands:?}");
    }
}

#[test]
fn a_saturated_actuator_leaves_the_other_channel_no_lasting_error() {
    let coupled = [
        "controller.A: [1, 0, 0, 1]",
        "controller.B: [0.05, 0, 0, 0.05]",
        "controller.C: [-2, 0, 0, -2]",
        "controller.D: [-1, -0.8, 0.5, -1]",
    ];
    let params = params(&coupled, &["io.command_max: [0.5, 100]"]);
    let mut secure = InProcess::new(&check(&params), &params.to().unwrap()).unwrap();
    let mut outputs = [0.0; 2];
    for _ in 0..2000 {
        let commands = secure.step(&[outputs[0] - 3.0, outputs[1] - 1.0]).unwrap();
        for (output, command) in outputs.iter_mut().zip(commands) {
            *output += 0.05 * (command - *output);
        }
    }
    assert!(
        (outputs[0] - 0.5).abs() < 1e-6 && (outputs[1] - 1.0).abs() < 1e-6,
        "{outputs:?}"
    );
}

#[test]
fn a_report_that_comes_after_the_next_sample_changes_no_command() {
    let integrator = [PI[0], PI[1], "controller.C: 1", "controller.D: 0"];
    for mut world in worlds::<Rig>(&integrator, &[]) {
        let mut applied = 0.0;
        for step in 0..100 {
            let sample = Sample {
                step,
                period: 0.05,
                ready: true,
                measurement: &[1.0],
            };
            world.engine.sample(world.now, sample);
            world.pass(PERIOD / 2);
            if step > 0 {
                world.engine.applied(world.now, step - 1, &[applied]);
            }
            world.pass(PERIOD / 2);
            applied = world.held();
        }
        assert!((applied - 4.95).abs() < 1e-6, "{applied}");
    }
}

#[test]
fn a_program_can_say_what_a_delayed_plant_got() {
    let mut world = World::<Direct>::new(&params(&PI, &["delay_steps: 1"]));
    for _ in 0..200 {
        assert!(world.step(1.0).abs() < 1.8);
        world.engine.set_applied(&[-0.5]).unwrap();
    }
}

#[test]
fn the_proof_gives_no_credit_to_gains_that_never_ran() {
    let slow = [
        "controller.B: 1",
        "controller.C: 1",
        "controller.measurement_bound: 1",
    ];
    for wait in 0..12 {
        let mut world = World::<Direct>::new(&params(&slow, &["controller.A: 0.999"]));
        world.steps(300, 1.0);
        retune(&mut world, &params(&slow, &["controller.A: 0.5"]), false);
        world.steps(wait, 1.0);
        retune(
            &mut world,
            &params(&slow, &["controller.A: 0.5", "controller.C: 2"]),
            false,
        );
        let last = world.steps(60, 1.0)[59];
        assert_eq!(world.phase(), Phase::Running, "after {wait} steps");
        assert!((last - 4.0).abs() < 1e-4);
    }
}

#[test]
fn a_sliders_changes_are_shared_while_it_moves() {
    let mut world = World::<Direct>::new(&params(&["controller.D: 1"], &[]));
    for turn in 2..20 {
        retune(
            &mut world,
            &params(&[&format!("controller.D: {turn}")], &[]),
            false,
        );
        let command = world.steps(4, 1.0)[3];
        assert!(command >= f64::from(turn - 8), "{command} at turn {turn}");
    }
}

#[test]
fn a_lower_state_bound_takes_effect() {
    let unstable = [
        "controller.A: 1.01",
        "controller.B: 1",
        "controller.C: 0",
        "controller.D: 1",
    ];
    let bounded = |bound: u32| params(&unstable, &[&format!("controller.state_bound: {bound}")]);
    let mut world = World::<Direct>::new(&bounded(10_000));
    retune(&mut world, &bounded(50), true);
    world.steps(60, 1.0);
    assert_eq!(world.phase(), Phase::Halted(Fault::State { index: 0 }));

    let bare = Checked::from_params(&params(
        &unstable,
        &["controller.C: 1", "controller.state_bound: 100"],
    ));
    let lower = params(
        &unstable,
        &[
            "controller.C: 1",
            "controller.state_bound: 10",
            "controller.measurement_bound: 1",
        ],
    );
    assert!(
        bare.unwrap()
            .retune(&lower, 5)
            .unwrap()
            .check_command(&[20.0])
            .is_err()
    );
}
