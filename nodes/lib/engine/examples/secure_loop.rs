// A secret PI controller brings a first-order plant to its set-point, through a limited actuator.
// Run it with `cargo run -p splitloop-engine --example secure_loop`.
#![allow(missing_docs)]

use splitloop_controller::{Controller, Design, Matrix};
use splitloop_engine::{InProcess, Settings};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let scalar = |value| Matrix::from_element(1, 1, value);
    let pi = Controller {
        a: scalar(1.0),
        b: scalar(0.05),
        c: scalar(-2.0),
        d: scalar(-1.0),
        x0: vec![0.0].into(),
    };
    let checked = Design::new(pi, 0.05).check()?;
    let mut settings = Settings::default();
    settings.io.limit = 1.2;
    let mut controller = InProcess::new(&checked, &settings)?;

    let (setpoint, mut output) = (1.0, 0.0);
    for _ in 0..200 {
        let command = controller.step(&[output - setpoint])?[0];
        output += 0.05 * (command - output);
    }
    println!("after 10 s the output is {output:.4}");
    assert!((output - setpoint).abs() < 1e-3);
    Ok(())
}
