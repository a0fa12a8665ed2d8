//! The safety rules, judged by what reaches a scripted rig's motor.

mod common;

use std::sync::{Arc, Mutex, MutexGuard};

use common::{Loop, settings};
use splitloop_plant::{Command, Fault, Rig, RigError, Sample, Sampler, State};

const DELAYS: [&str; 2] = ["delay_steps=0", "delay_steps=1"];

#[derive(Default)]
struct Bench {
    arm: f64,
    alpha: f64,
    volts: f64,
    writes_fail: bool,
}

#[derive(Clone, Default)]
struct Scripted(Arc<Mutex<Bench>>);

impl Scripted {
    fn get(&self) -> MutexGuard<'_, Bench> {
        self.0.lock().unwrap()
    }

    fn volts(&self) -> f64 {
        self.get().volts
    }
}

impl Rig for Scripted {
    fn inputs(&self) -> usize {
        1
    }

    fn read(&mut self, sample: &mut Sample) -> Result<(), RigError> {
        let bench = self.get();
        sample.measurement = vec![bench.arm.sin().atan2(bench.arm.cos()), bench.alpha];
        sample.arm_travel = bench.arm;
        Ok(())
    }

    fn drive(&mut self, command: &[f64]) -> Result<(), RigError> {
        if self.get().writes_fail {
            return Err(RigError::new("cable out"));
        }
        self.get().volts = command[0];
        Ok(())
    }

    fn release(&mut self) -> Result<(), RigError> {
        self.drive(&[0.0])
    }
}

fn waiting(changes: &[&str]) -> (Loop, Scripted) {
    let rig = Scripted::default();
    let sampler = Sampler::new(Box::new(rig.clone()), &settings(changes).unwrap());
    (Loop::around(sampler), rig)
}

/// With 1 V on the motor.
fn engaged(changes: &[&str]) -> (Loop, Scripted) {
    let (mut running, rig) = waiting(changes);
    assert_eq!(commands_before_engaging(&mut running, &rig), Some(10));
    (running, rig)
}

fn commands_before_engaging(running: &mut Loop, rig: &Scripted) -> Option<usize> {
    (0..100).position(|_| {
        let engaged = running.answer(&[1.0]).state == State::Engaged;
        assert_eq!(rig.volts(), if engaged { 1.0 } else { 0.0 });
        engaged
    })
}

#[test]
fn a_command_is_applied_at_the_next_step_or_on_arrival() {
    for (delay, before_the_tick) in DELAYS.into_iter().zip([2.0, 1.0]) {
        let (mut running, rig) = engaged(&[delay]);
        running.send(&[2.0], 0.01);
        assert_eq!(rig.volts(), before_the_tick);
        let outcome = running.tick();
        assert_eq!((outcome.step, outcome.latency), (11, Some(0.01)));
        assert_eq!((rig.volts(), outcome.applied), (2.0, vec![2.0]));
    }
}

#[test]
fn it_engages_only_upright_and_centred() {
    for (arm, alpha, why) in [
        (0.0, -0.18, "not upright"),
        (0.8, 0.0, "centre"),
        (std::f64::consts::TAU, 0.0, "centre"),
    ] {
        let (mut running, rig) = waiting(&[]);
        (rig.get().arm, rig.get().alpha) = (arm, alpha);
        assert_eq!(commands_before_engaging(&mut running, &rig), None);
        assert!(!running.sampler.is_ready());
        assert!(running.sampler.describe().contains(why));
    }
}

#[test]
fn a_pendulum_that_swings_past_upright_does_not_engage() {
    let (mut running, rig) = waiting(&[]);
    for step in 0..200 {
        rig.get().alpha = if step % 10 == 0 { 0.2 } else { 0.0 };
        assert_eq!(running.answer(&[1.0]).state, State::Waiting);
    }
}

#[test]
fn the_voltage_is_limited_and_may_not_stay_there() {
    let (mut running, rig) = engaged(&["safety.voltage_limit=4"]);
    running.answer(&[-1e300]);
    assert_eq!(rig.volts(), -4.0);
    let lower = settings(&["safety.voltage_limit=3"]).unwrap().limits;
    running.sampler.set_limits(lower);
    assert_eq!(rig.volts(), -3.0);
    running.answer(&[0.5]);
    for _ in 0..25 {
        assert_eq!(running.answer(&[5.0]).applied, [3.0]);
    }
    assert_eq!(running.answer(&[5.0]).fault, Some(Fault::Saturated));
    assert_eq!(rig.volts(), 0.0);
}

#[test]
fn late_stale_early_and_repeated_commands_are_dropped() {
    for delay in DELAYS {
        let (mut running, rig) = engaged(&[delay]);
        for (step, latency) in [(11, 0.041), (10, 0.0), (12, 0.0), (u64::MAX, 0.0)] {
            assert!(!running.sampler.command(Command {
                step,
                session: 99,
                values: &[7.0],
                latency,
            }));
        }
        let outcome = running.tick();
        assert!(outcome.missed && outcome.latency.is_none());
        assert_eq!((outcome.state, rig.volts()), (State::Holding, 1.0));

        assert!(running.send(&[2.0], 0.01) && !running.send(&[7.0], 0.02));
        assert_eq!((running.tick().state, rig.volts()), (State::Engaged, 2.0));
        assert_eq!(running.sampler.counters().dropped, 5);
    }
}

#[test]
fn the_last_command_is_held_for_the_hold_time_and_no_longer() {
    for delay in DELAYS {
        let (mut running, rig) = engaged(&[delay]);
        for _ in 0..5 {
            assert_eq!(rig.volts(), 1.0);
            let outcome = running.tick();
            assert_eq!(
                (outcome.state, outcome.applied),
                (State::Holding, vec![1.0])
            );
        }
        // A delayed command has its own period still to come when its step closes.
        assert_eq!(rig.volts(), if delay == DELAYS[1] { 1.0 } else { 0.0 });
        assert_eq!((running.tick().state, rig.volts()), (State::Waiting, 0.0));
        assert!(!running.tick().missed);
        assert_eq!(commands_before_engaging(&mut running, &rig), Some(10));
    }
}

#[test]
fn with_no_hold_time_the_first_miss_stops_the_motor() {
    for delay in DELAYS {
        let (mut running, rig) = engaged(&[delay, "safety.hold_time=0"]);
        assert!(running.tick().missed);
        assert_eq!(rig.volts(), 0.0);
    }
}

#[test]
fn a_fall_or_a_runaway_arm_latches_until_the_reset() {
    for delay in DELAYS {
        for (arm, alpha, fault) in [
            (0.0, -0.53, Fault::Fell(-0.53)),
            (1.6, 0.0, Fault::ArmTravel(1.6)),
            (-6.3, 0.0, Fault::ArmTravel(-6.3)),
        ] {
            let (mut running, rig) = engaged(&[delay]);
            (rig.get().arm, rig.get().alpha) = (arm, alpha);
            running.answer(&[2.0]);
            assert_eq!(rig.volts(), 0.0);

            (rig.get().arm, rig.get().alpha) = (0.0, 0.0);
            assert_eq!(commands_before_engaging(&mut running, &rig), None);
            assert_eq!(running.sampler.outcome().fault.as_ref(), Some(&fault));
            assert_eq!(running.sampler.enable(), Err(fault.clone()));
            assert_eq!(running.sampler.reset_fault(), Ok(Some(fault)));
            assert_eq!(commands_before_engaging(&mut running, &rig), Some(10));
        }
    }
}

#[test]
fn a_fall_for_want_of_commands_latches_nothing() {
    for delay in DELAYS {
        let (mut running, rig) = engaged(&[delay]);
        rig.get().alpha = 0.6;
        running.tick();
        assert_eq!(rig.volts(), 0.0);
        assert_eq!(running.sampler.state(), State::Waiting);
    }
}

#[test]
fn a_malformed_command_stops_the_motor_on_arrival() {
    let wrong_size = |given| Fault::WrongSize { given, needed: 1 };
    for delay in DELAYS {
        for (values, fault) in [
            (&[f64::NAN][..], Fault::NotFinite),
            (&[f64::NEG_INFINITY], Fault::NotFinite),
            (&[], wrong_size(0)),
            (&[1.0, 1.0], wrong_size(2)),
        ] {
            let (mut running, rig) = engaged(&[delay]);
            running.send(values, 0.0);
            assert_eq!(rig.volts(), 0.0);
            assert_eq!(running.tick().fault, Some(fault));
        }
    }
}

#[test]
fn a_new_session_warms_up_again() {
    for delay in DELAYS {
        let (mut running, rig) = engaged(&[delay]);
        running.session += 1;
        assert_eq!(commands_before_engaging(&mut running, &rig), Some(10));
    }
}

#[test]
fn disabling_acts_at_once_and_outlasts_a_reset() {
    let (mut running, rig) = engaged(&[]);
    running.send(&[2.0], 0.0);
    running.sampler.disable().unwrap();
    assert_eq!(rig.volts(), 0.0);
    assert_eq!((running.tick().state, rig.volts()), (State::Disabled, 0.0));
    running.answer(&[f64::NAN]);
    running.sampler.reset_fault().unwrap();
    assert_eq!(commands_before_engaging(&mut running, &rig), None);
    running.sampler.enable().unwrap();
    assert_eq!(commands_before_engaging(&mut running, &rig), Some(10));

    let (mut running, rig) = waiting(&["safety.start_enabled=false"]);
    assert_eq!(commands_before_engaging(&mut running, &rig), None);
}

#[test]
fn a_failed_zero_is_tried_until_it_works() {
    let (mut running, rig) = engaged(&[]);
    rig.get().writes_fail = true;
    assert_eq!(running.answer(&[2.0]).state, State::Fault);
    assert!(running.sampler.disable().is_err());
    rig.get().writes_fail = false;
    running.tick();
    assert_eq!(rig.volts(), 0.0);
}

#[test]
fn stopping_and_dropping_zero_the_motor() {
    let (mut running, rig) = engaged(&["delay_steps=0"]);
    running.sampler.stop().unwrap();
    assert!(!running.send(&[2.0], 0.0));
    assert_eq!(rig.volts(), 0.0);

    let (running, rig) = engaged(&[]);
    drop(running);
    assert_eq!(rig.volts(), 0.0);
}

#[test]
fn the_motor_waits_while_the_controller_settles() {
    for delay in ["delay_steps=0", "delay_steps=1"] {
        let mut running = Loop::new(&[delay]);
        running.run_until(State::Engaged);
        running.session = splitloop_plant::SETTLING_SESSION;
        for _ in 0..200 {
            let outcome = running.answer(&[1.0]);
            assert_eq!((outcome.state, outcome.missed), (State::Waiting, false));
            assert_eq!(outcome.applied, [0.0]);
        }
        assert!(running.sampler.describe().contains("settling"));
        running.session = 2;
        running.run_until(State::Engaged);
    }
}

#[test]
fn what_was_applied_allows_for_the_amplifiers_own_limit() {
    let mut running = Loop::balancing(&["safety.voltage_limit=20"]);
    assert_eq!(running.answer(&[15.0]).applied, [10.0]);
}
