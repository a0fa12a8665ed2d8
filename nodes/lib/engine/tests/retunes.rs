//! Retunes as the nodes make them, and anti-windup behind a long delay.

mod common;

use common::{LEAD, PI, World, largest, params, worlds};
use splitloop_engine::{Direct, Fault, Phase};

#[test]
fn another_size_is_refused_until_a_new_session_is_allowed() {
    let pid = [
        "controller.A: [1, 0, 0, 0]",
        "controller.B: [0.05, 1]",
        "controller.C: [-2, 20]",
        "controller.D: -21",
    ];
    for mut world in worlds::<Direct>(&PI, &["io.timeout: 0"]) {
        world.steps(40, 1.0);
        world.step(0.0);
        let refusal = world.request(&params(&pid, &[]), true).unwrap_err();
        assert!(refusal.cause.contains("2 states") && refusal.cause.contains("controller.restart"));
        assert_eq!(world.engine.health(world.now).accepted_revision, 1);

        let allowed = params(&pid, &["controller.restart: true"]);
        assert_eq!(world.request(&allowed, true), Ok(2));
        assert!(world.steps(40, 0.0).iter().all(|u| (u + 4.0).abs() < 1e-6));
        assert!((world.step(0.1) + 6.1).abs() < 1e-6);
        let health = world.engine.health(world.now);
        assert_eq!((health.sessions, health.revision), (2, 2));

        // Gains that can take over the state still do, and y and u never change their sizes.
        world.retune(&params(
            &pid,
            &["controller.restart: true", "controller.D: -22"],
        ));
        world.steps(40, 0.0);
        assert_eq!(world.engine.health(world.now).sessions, 2);
        let wider = params(&["controller.D: [1, 2]", "controller.restart: true"], &[]);
        assert!(world.request(&wider, true).is_err());
    }
}

#[test]
fn a_slider_that_never_rests_does_not_wear_out_the_proof() {
    for mut world in worlds::<Direct>(&PI, &[]) {
        world.steps(10, 1.0);
        for turn in 0..200 {
            let gain = format!("controller.C: {}", -2.0 - f64::from(turn % 50) / 10.0);
            world.request(&params(&PI, &[&gain]), false).unwrap();
            assert!((world.step(0.0) + 1.0).abs() < 1e-6);
        }
        let health = world.engine.health(world.now);
        assert!((8..=11).contains(&health.revision) && health.sessions == 1);
    }
}

#[test]
fn a_refused_change_leaves_the_one_before_it_on_its_way() {
    for mut world in worlds::<Direct>(&LEAD, &[]) {
        world.steps(5, 1.0);
        world
            .request(&params(&LEAD, &["controller.D: -22"]), false)
            .unwrap();
        assert!(
            world
                .request(&params(&LEAD, &["controller.A: 3"]), false)
                .is_err()
        );
        assert!((world.steps(40, 1.0)[39] + 2.0).abs() < 1e-6);
    }
}

#[test]
fn gains_that_wait_do_not_extend_the_horizon_of_those_that_run() {
    let limited = ["controller.anti_windup: off", "controller.horizon: 20"];
    let mut world = World::<Direct>::new(&params(&PI, &limited));
    world.steps(18, 1.0);
    let stronger = params(&PI, &[limited[0], limited[1], "controller.D: -2"]);
    world.request(&stronger, false).unwrap();
    world.steps(5, 1.0);
    assert_eq!(world.phase(), Phase::Halted(Fault::Horizon { steps: 20 }));
}

#[test]
fn any_delay_gives_the_designs_commands_and_no_windup() {
    for delay in 0..=8 {
        for gain in ["controller.E: []", "controller.E: -0.1"] {
            let lines = [
                &format!("delay_steps: {delay}"),
                "io.limit: 4",
                "io.timeout: 1",
            ];
            let owners = params(&PI, &[&lines[..], &[gain]].concat());
            for mut world in [
                World::<Direct>::new(&owners),
                World::with_owner(&owners, &params(&[], &lines)),
            ] {
                let commands = world.steps(200, 1.0);
                let design = |step: usize| -1.0 - 0.1 * step as f64;
                let errors: Vec<f64> = (0..25)
                    .map(|step| commands[step + delay] - design(step))
                    .collect();
                assert!(
                    largest(&errors) < 1e-6 && commands[199] == -4.0,
                    "{delay}, {gain}"
                );
                let turned = world.steps(100, -1.0).iter().position(|&u| u > 0.0);
                assert!(
                    turned.is_some_and(|steps| steps < 45 + delay),
                    "{delay}, {gain}: {turned:?}"
                );
            }
        }
    }
}

#[test]
fn the_users_own_anti_windup_takes_over_a_held_command_too() {
    for delay in ["delay_steps: 0", "delay_steps: 4"] {
        let lines = [delay, "io.timeout: 0", "controller.E: -0.1"];
        let mut world = World::<Direct>::new(&params(&PI, &lines));
        world.steps(40, 1.0);
        let held = world.steps(10, 0.0)[9];
        world.restart_party();
        let commands = world.steps(100, 0.0);
        assert!(
            commands.iter().all(|u| (u - held).abs() < 0.02),
            "{commands:?}"
        );
        assert_eq!(
            (world.phase(), world.engine.health(world.now).sessions),
            (Phase::Running, 2)
        );
    }
}
