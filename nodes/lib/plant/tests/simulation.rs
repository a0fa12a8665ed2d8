//! The simulated rigs under float controllers.

mod common;

use std::f64::consts::{PI, TAU};

use common::{Loop, settings};
use splitloop_plant::{Fault, Pendulum, Rig, Sample, SimulatedPendulum, State};

const INTEGRATOR: [&str; 5] = [
    "rig=linear",
    "plant.A=[1]",
    "plant.B=[1]",
    "plant.C=[1]",
    "plant.x0=[8]",
];

#[test]
fn the_defaults_repeat_the_papers_experiment() {
    let mut running = Loop::new(&[]);
    assert_eq!(running.measurement(), [0.0, PI]);
    assert!(!running.sampler.is_ready());

    let first = running.run_until(State::Engaged);
    let seconds = (first.step + 1) as f64 * 0.04;
    assert!((3.4..=3.6).contains(&seconds), "engaged at {seconds} s");
    assert!(first.applied[0].abs() < 1.5, "{first:?}");
    assert!(running.sway(160) < 3.0);
    assert!(running.sway(10_000) < 0.5);
    assert_eq!(running.sampler.counters().missed, 0);
}

#[test]
fn angles_are_whole_counts() {
    for (model, per_turn) in [("model=srv02", 4096.0), ("model=qube", 2048.0)] {
        let mut running = Loop::new(&[model]);
        for _ in 0..100 {
            running.tick();
            let (_, sample) = running.sampler.sample().unwrap();
            let alpha = PI + f64::from(sample.counts[1]) * TAU / per_turn;
            assert!((sample.measurement[1] - alpha).abs() < 1e-12);
        }
        assert!(running.alpha_deg().abs() < 2.0);
    }
}

#[test]
fn the_amplifier_saturates() {
    let counts_after = |volts: f64| {
        let (mut rig, mut sample) = (SimulatedPendulum::new(Pendulum::SRV02), Sample::default());
        rig.drive(&[volts]).unwrap();
        rig.advance(0.1);
        rig.read(&mut sample).unwrap();
        sample.counts[0]
    };
    assert!(0 < counts_after(9.0) && counts_after(9.0) < counts_after(10.0));
    assert_eq!(counts_after(10.0), counts_after(50.0));
}

#[test]
fn the_hand_holds_on_until_commands_come() {
    let mut running = Loop::new(&[]);
    for _ in 0..1000 {
        assert_eq!(running.tick().state, State::Waiting);
    }
    assert!(running.sampler.is_ready());
    assert!(running.sampler.push(1.0).is_err());
    running.run_until(State::Engaged);
    assert!(running.sway(250) < 3.0);
}

#[test]
fn a_light_push_is_survived_and_a_hard_one_is_a_fall() {
    let mut running = Loop::balancing(&[]);
    for bad in [f64::NAN, f64::INFINITY, 1e6] {
        assert!(running.sampler.push(bad).is_err());
    }
    running.sampler.push(0.5).unwrap();
    assert!(running.sway(50) > 1.0);
    assert!(running.sway(50) < 1.0);

    running.sampler.push(10.0).unwrap();
    let fall = running.run_until(State::Fault);
    assert!(matches!(fall.fault, Some(Fault::Fell(_))), "{fall:?}");
    running.run(120);
    assert_eq!(running.measurement()[0], 0.0, "the arm is centred again");
    running.sampler.reset_fault().unwrap();
    running.run_until(State::Engaged);
    assert!(running.sway(250) < 3.0);
}

#[test]
fn holding_carries_the_pendulum_through_one_miss_in_five() {
    let mut running = Loop::balancing(&[]);
    let mut random = 1u64;
    for _ in 0..1000 {
        random = random.wrapping_mul(6364136223846793005).wrapping_add(1);
        let late = (random >> 33).is_multiple_of(5);
        let outcome = running.step_with_latency(if late { 0.05 } else { 0.01 });
        let expected = if late { State::Holding } else { State::Engaged };
        assert_eq!(outcome.state, expected, "{outcome:?}");
    }
    assert!(running.sampler.counters().missed > 150);
}

#[test]
fn the_papers_gains_drop_a_qube() {
    let mut running = Loop::new(&["model=qube"]);
    running.run_until(State::Engaged);
    assert_eq!(running.run_until(State::Fault).applied, [0.0]);
}

#[test]
fn with_no_delay_a_command_acts_from_its_arrival() {
    let arm_after = |latency: f64| {
        let mut running = Loop::new(&["delay_steps=0", "safety.warmup_time=0"]);
        (0..100).for_each(|_| running.sampler.tick());
        running.send(&[5.0], latency);
        running.tick();
        running.measurement()[0]
    };
    assert!(arm_after(0.0) > 2.0 * arm_after(0.02));
    assert!(arm_after(0.02) > 0.0);
}

#[test]
fn a_linear_plant_gets_its_input_at_once_or_a_step_later() {
    for (delay, expected) in [
        ("delay_steps=0", [4.0, 2.0, 1.0, 0.5]),
        ("delay_steps=1", [8.0, 4.0, 0.0, -2.0]),
    ] {
        let mut running = Loop::new(&[&INTEGRATOR[..], &[delay]].concat());
        for y in expected {
            running.send(&[-running.measurement()[0] / 2.0], 0.04);
            assert_eq!(running.tick().state, State::Engaged);
            assert_eq!(running.measurement(), [y]);
        }
    }
}

#[test]
fn a_linear_plant_may_have_several_inputs_and_outputs() {
    let mut running = Loop::new(&[
        "rig=linear",
        "delay_steps=0",
        "plant.A=[0, 1, 0, 0]",
        "plant.B=[1, 2, 3, 4, 5, 6]",
        "plant.C=[1, 0, 0, 1, 1, -1]",
        "plant.x0=[1, 2]",
        "safety.input_limit=100",
    ]);
    for _ in 0..5 {
        running.tick();
        assert_eq!(running.measurement(), [1.0, 2.0, -1.0], "it rests at x0");
    }
    assert_eq!(
        running.answer(&[1.0, 10.0, 1e3]).applied,
        [1.0, 10.0, 100.0]
    );
    assert_eq!(running.measurement(), [323.0, 654.0, -331.0]);
}

#[test]
fn an_overflowing_plant_is_a_fault_and_a_reset_starts_it_again() {
    let mut running = Loop::new(&[&INTEGRATOR[..], &["plant.A=[1e100]"]].concat());
    (0..10).for_each(|_| drop(running.answer(&[0.0])));
    assert!(running.sampler.describe().contains("overflowed"));
    assert!(running.sampler.sample().is_none());
    running.sampler.reset_fault().unwrap();
    running.tick();
    assert_eq!(running.measurement(), [8.0]);
}

#[test]
fn bad_settings_name_the_parameter_and_the_cause() {
    for (changes, message) in [
        ("plant.A=[]", "plant.A: is needed"),
        ("plant.A=[1,2,3]", "plant.A: 3 entries do not make a square"),
        ("plant.A=[1,0,0,1]", "plant.B: has 1 entries"),
        ("plant.C=[]", "plant.C: has 0 entries"),
        ("plant.x0=[1,2]", "plant.x0: has 2 entries"),
        ("period=0", "period: 0 is outside"),
        ("rig=simulated safety.fall_angle=0.1", "safety.engage_angle"),
        ("rig=simulated safety.fall_angle=30", "safety.fall_angle"),
        ("rig=quanser lockstep=true", "lockstep: a real rig"),
        ("rig=quanser period=0.1", "quanser.watchdog: 0.15 s must be"),
        ("rig=quanser quanser.encoder_signs=[1]", "needs 2 entries"),
        ("rig=quanser quanser.encoder_channels=[1,1]", "share"),
    ] {
        let changes: Vec<_> = INTEGRATOR.into_iter().chain(changes.split(' ')).collect();
        let error = settings(&changes).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
}
