//! What the tests share.
#![allow(dead_code)]

use splitloop_controller::specs;
use splitloop_import::{ControllerFile, Options};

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
