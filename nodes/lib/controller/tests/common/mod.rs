//! What the tests share.
#![allow(dead_code)]

use splitloop_controller::{Checked, ControllerFile, Matrix, Options, specs};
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

pub fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(format!(
        "{}/../../../tests/data/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

/// Reads `contents` from a file of this name. The error leaves out the folder.
pub fn read(
    name: &str,
    contents: impl AsRef<[u8]>,
    options: &Options,
) -> Result<ControllerFile, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    std::fs::write(&path, contents).unwrap();
    ControllerFile::read(&path, options, specs()).map_err(|error| {
        error
            .to_string()
            .replace(&format!("{}/", folder.path().display()), "")
    })
}

#[track_caller]
pub fn assert_says<T>(result: Result<T, String>, words: &str) {
    match result {
        Ok(_) => panic!("accepted, but should say: {words}"),
        Err(message) => assert!(message.contains(words), "no '{words}' in: {message}"),
    }
}

pub fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect()
}
