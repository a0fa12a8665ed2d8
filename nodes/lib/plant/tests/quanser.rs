//! The Quanser driver, through the C interface of the test library in `hil/`.

mod common;

use std::f64::consts::PI;

use common::Loop;
use common::card::Card;
use splitloop_plant::{Fault, RigErrorKind, State};

const ENABLE: &str = "quanser.enable_channels=[0]";

#[test]
fn it_balances_a_rig_with_its_own_wiring() {
    let card = Card::new(
        "q8_usb",
        &[
            "set motor_sign -1",
            "set pendulum_sign -1",
            "set gain 3",
            "set motor_channel 2",
            "set arm_channel 5",
            "set pendulum_channel 3",
            "set needs_enable 1",
        ],
    );
    let sampler = card.sampler(&[
        "quanser.motor_sign=-1",
        "quanser.encoder_signs=[1, -1]",
        "quanser.amplifier_gain=3",
        "quanser.motor_channel=2",
        "quanser.encoder_channels=[5, 3]",
        "quanser.options=update_rate=normal",
        ENABLE,
    ]);
    assert_eq!(card.status(["enable", "options"]), [0.0, 1.0]);
    let mut running = Loop::around(sampler.unwrap());
    assert_eq!(running.measurement(), [0.0, PI]);
    let applied = running.run_until(State::Engaged).applied[0];
    assert!((card.status(["volts"])[0] - applied).abs() < 1e-12);
    assert!(running.sway(100) < 3.0 && running.sway(200) < 0.5);

    drop(running);
    assert_eq!(
        card.status(["volts", "enable", "watchdog", "open"]),
        [0.0; 4]
    );
}

#[test]
fn a_wrong_sign_ends_in_a_fault() {
    for wrong in ["motor_sign", "arm_sign", "pendulum_sign"] {
        let card = Card::new("q2_usb", &[&format!("set {wrong} -1")]);
        let mut running = card.driving(&[]);
        let states: Vec<_> = running.run(25).iter().map(|step| step.state).collect();
        assert!(states.contains(&State::Fault), "{wrong}");
        assert_eq!(card.status(["volts"]), [0.0]);
    }
}

#[test]
fn it_zeroes_only_at_rest() {
    let card = Card::new("q2_usb", &["set hand 0"]);
    let sampler = card.sampler(&[]).unwrap();
    card.tell("place 0 2.5");
    let mut running = Loop::around(sampler);
    running.run(250);
    assert!(running.alpha_deg().abs() > 179.8);

    card.tell("set drift 1");
    let mut sampler = card.sampler(&[]).unwrap();
    let error = (0..2000).find_map(|_| sampler.prepare().map(|rest| assert!(!rest)).err());
    assert!(error.unwrap().to_string().contains("does not come to rest"));
}

#[test]
fn what_is_missing_is_named() {
    let card = Card::new("q2_usb", &[]);
    for (change, message) in [
        (
            "quanser.library=/no/libhil.so",
            "cannot load '/no/libhil.so'",
        ),
        ("quanser.library=libm.so.6", "hil_open"),
        ("quanser.identifier=/no/card", "The test card is absent"),
        ("quanser.board=q8_usb", "cannot be opened from Linux"),
        ("quanser.board=qube_servo3_usb", "plugged in"),
        (
            "quanser.encoder_channels=[0, 9]",
            "quanser.encoder_channels",
        ),
        ("quanser.motor_sign=0", "splitloop calibrate"),
    ] {
        let error = card.sampler(&[change]).err().unwrap().to_string();
        assert!(error.contains(message), "{error}");
        assert_eq!(card.status(["open", "peak_volts"]), [0.0; 2]);
    }
}

#[test]
fn a_card_must_be_able_to_stop_the_motor_by_itself() {
    let no_zero = "fail hil_watchdog_set_analog_expiration_state";
    let card = Card::new("q2_usb", &[no_zero, "set needs_enable 1"]);
    let error = card.sampler(&[]).err().unwrap().to_string();
    assert!(error.contains("cannot stop the motor"), "{error}");

    let running = card.driving(&["quanser.watchdog=0", ENABLE]);
    assert_eq!(card.status(["watchdog"]), [0.0]);
    drop(running);

    let _running = card.driving(&[ENABLE]);
    card.tell("expire");
    assert_eq!(card.status(["volts"]), [0.0], "the amplifier is off");
}

#[test]
fn an_error_in_mid_run_stops_the_motor_until_the_reset() {
    for call in [
        "hil_read_encoder",
        "hil_write_analog",
        "hil_watchdog_reload",
    ] {
        let card = Card::new("q2_usb", &["set needs_enable 1"]);
        let mut running = card.driving(&[ENABLE]);
        card.tell(&format!("fail {call}"));
        let fault = running.step().fault.unwrap().to_string();
        assert!(fault.contains(call), "{fault}");
        assert_eq!(card.status(["volts", "enable"]), [0.0; 2]);

        card.tell("mend");
        assert!(running.run(120).iter().all(|o| o.state == State::Fault));
        running.sampler.reset_fault().unwrap();
        running.run_until(State::Engaged);
        assert!(running.sway(100) < 3.0);
    }
}

#[test]
fn a_qube_servo_3_reports_its_stall_and_its_amplifier_as_the_cause() {
    for (input, kind) in [
        ("amplifier_fault", RigErrorKind::AmplifierFault),
        ("stall_error", RigErrorKind::Stalled),
        ("stall", RigErrorKind::Stalled),
    ] {
        let card = Card::new("qube_servo3_usb", &[]);
        let mut running = card.driving(&[ENABLE, "quanser.counts_per_turn=[2048, 2048]"]);
        card.tell(&format!("set {input} 1"));
        if input == "stall" {
            assert_eq!(running.answer(&[0.01]).fault, None, "a stall may pass");
            card.tell("place 0 1");
        }
        let fault = running.step().fault;
        assert!(
            matches!(&fault, Some(Fault::Rig(error)) if error.kind() == kind),
            "{fault:?}"
        );
        assert_eq!(card.status(["volts"]), [0.0]);
    }
}

#[test]
fn a_motor_that_cannot_be_zeroed_is_left_to_the_watchdog() {
    let card = Card::new("q2_usb", &[]);
    let mut running = card.driving(&[]);
    card.tell("fail hil_write_analog");
    running.step();
    assert!(running.sampler.reset_fault().is_err());
    drop(running);
    assert_ne!(card.status(["volts"]), [0.0]);
    card.tell("expire");
    assert_eq!(card.status(["volts", "expired"]), [0.0, 1.0]);
}

#[test]
fn an_expiry_is_a_fault_only_while_the_motor_runs() {
    let card = Card::new("q2_usb", &[]);
    let mut running = Loop::around(card.sampler(&[]).unwrap());
    card.tell("expire");
    running.run_until(State::Engaged);

    card.tell("expire");
    let fault = running.step().fault.unwrap().to_string();
    assert!(fault.contains("watchdog stopped the motor"), "{fault}");
    running.run(5);
    assert_eq!(card.status(["volts", "expired"]), [0.0, 1.0]);
    running.sampler.reset_fault().unwrap();
    assert_eq!(
        card.status(["volts", "expired", "watchdog"]),
        [0.0, 0.0, 1.0]
    );
    running.run_until(State::Engaged);
}
