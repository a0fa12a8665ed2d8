//! What the tests share.
#![allow(dead_code)]

use splitloop_controller::{Checked, Matrix, specs};
use splitloop_params::{ParamError, ParamFile, Params, Value};

/// Parameters from lines of `name: value`.
pub fn params(lines: &[&str]) -> Params {
    with(Params::new(specs()), lines)
}

pub fn with(mut params: Params, lines: &[&str]) -> Params {
    for line in lines {
        let (name, value) = line.split_once(": ").unwrap();
        params.set(name, Value::parse(value).unwrap()).unwrap();
    }
    params
}

pub fn pendulum(lines: &[&str]) -> Params {
    let file = ParamFile::parse(
        "pendulum.yaml",
        include_str!("../../../../../params/pendulum.yaml"),
    );
    let mut params = Params::new(specs());
    params.load(&file.unwrap(), "/client").unwrap();
    with(params, lines)
}

/// A controller with this A, one measurement into every state, and their sum as its command.
pub fn with_a(a: &Matrix) -> Params {
    let mut params = params(&[]);
    let ones = Value::Numbers(vec![1.0; a.nrows()]);
    params
        .set("controller.A", Value::Numbers(a.transpose().data.into()))
        .unwrap();
    params.set("controller.B", ones.clone()).unwrap();
    params.set("controller.C", ones).unwrap();
    params
}

#[track_caller]
pub fn assert_refused(result: Result<Checked, ParamError>, words: &[&str]) {
    let message = result.unwrap_err().to_string();
    for word in words {
        assert!(message.contains(word), "no '{word}' in: {message}");
    }
}

/// Repeatable numbers in (−1, 1).
pub fn noise(mut seed: u64) -> impl FnMut() -> f64 {
    move || {
        seed = seed
            .wrapping_mul(6364136223846793005)
            .wrapping_add(1442695040888963407);
        (seed >> 11) as f64 / (1u64 << 52) as f64 - 1.0
    }
}
