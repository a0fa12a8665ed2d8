//! The calibration, on the test card, with a scripted operator.

mod common;

use common::card::Card;
use splitloop_plant::quanser::{Operator, Signs, calibrate};
use splitloop_plant::{RigError, RigSettings};

/// Answers each instruction by telling the card a line, and may give up during the pulse.
struct Script<'a> {
    card: &'a Card,
    moves: std::slice::Iter<'a, &'a str>,
    interrupts: bool,
}

const MOVES: [&str; 4] = ["mend", "place 0.8 3.1416", "place 0 0.05", "place 0.1 3.1"];

impl Operator for Script<'_> {
    fn ask(&mut self, _: &str) -> Result<(), RigError> {
        assert_eq!(self.card.status(["peak_volts", "enable"]), [0.0; 2]);
        self.card.tell(self.moves.next().unwrap());
        Ok(())
    }

    fn tell(&mut self, _: &str) {}

    fn pause(&mut self, seconds: f64) -> Result<(), RigError> {
        self.card.tell(&format!("set tick {seconds}"));
        if self.interrupts && self.card.status(["volts"]) != [0.0] {
            return Err(RigError::new("interrupted"));
        }
        Ok(())
    }
}

fn run_calibration(card: &Card, moves: &[&str], interrupts: bool) -> Result<Signs, RigError> {
    let counts = match card.board {
        "q2_usb" => "quanser.counts_per_turn=[4096, 4096]",
        _ => "quanser.counts_per_turn=[2048, 2048]",
    };
    let RigSettings::Quanser(settings) =
        card.settings(&[counts, "quanser.enable_channels=[0]"]).rig
    else {
        unreachable!()
    };
    card.tell("set hand 0");
    let mut script = Script {
        card,
        moves: moves.iter(),
        interrupts,
    };
    let result = calibrate(&settings, 1.0, &mut script);
    assert_eq!(
        card.status(["volts", "enable", "watchdog", "open"]),
        [0.0; 4]
    );
    assert!(card.status(["peak_volts"])[0] <= 1.0);
    result
}

#[test]
fn calibration_finds_every_polarity() {
    for board in ["q2_usb", "qube_servo3_usb"] {
        for bits in 0..8 {
            let [motor, arm, pendulum] = [0, 1, 2].map(|bit| 1 - 2 * (bits >> bit & 1));
            let card = Card::new(
                board,
                &[
                    &format!("set motor_sign {motor}"),
                    &format!("set arm_sign {arm}"),
                    &format!("set pendulum_sign {pendulum}"),
                ],
            );
            let encoders = [arm, pendulum];
            let found = run_calibration(&card, &MOVES, false);
            assert_eq!(found, Ok(Signs { motor, encoders }));
        }
    }
}

#[test]
fn calibration_says_what_is_wrong() {
    for (step, line, message) in [
        (1, "mend", "the arm's encoder moved 0°"),
        (2, "place 0 1.57", "the pendulum's encoder moved 90°"),
        (3, "place 1.2 3.1416", "not back where it began"),
        (0, "set gain 0", "the arm did not move"),
    ] {
        let mut moves = MOVES;
        moves[step] = line;
        let error = run_calibration(&Card::new("q2_usb", &[]), &moves, false).unwrap_err();
        assert!(error.to_string().contains(message), "{error}");
    }
    let interrupted = run_calibration(&Card::new("q2_usb", &[]), &MOVES, true);
    assert_eq!(interrupted, Err(RigError::new("interrupted")));
}
