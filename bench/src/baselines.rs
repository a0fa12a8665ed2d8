//! The Python baselines in bench/baselines.

use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::json;

use crate::stats::median;
use crate::workload::Workload;

pub const PAPER: &str = include_str!("../baselines/paper.py");
pub const CKKS: &str = include_str!("../baselines/ckks.py");

/// A script's median step in µs. Its commands are checked.
pub fn step_us(script: &str, workload: &Workload, steps: usize) -> Result<f64> {
    let python = std::env::var("SPLITLOOP_BENCH_PYTHON").unwrap_or("python3".into());
    let measurements = workload.measurements(steps);
    let input = json!({
        "phi": workload.phi,
        "states": workload.dims.states,
        "measurements": measurements,
    });
    let file = tempfile::NamedTempFile::new()?;
    std::fs::write(&file, input.to_string())?;
    let output = Command::new(&python)
        .args(["-c", script])
        .stdin(Stdio::from(file.reopen()?))
        .output()
        .with_context(|| format!("cannot run {python}"))?;
    let errors = String::from_utf8_lossy(&output.stderr);
    ensure!(
        output.status.success(),
        "{}",
        errors.lines().last().unwrap_or("it failed")
    );

    let results: Vec<(Vec<f64>, f64)> = serde_json::from_slice(&output.stdout)?;
    ensure!(results.len() == steps, "it left steps out");
    let mut plaintext = workload.plaintext();
    for (measurement, (command, _)) in measurements.iter().zip(&results) {
        plaintext.verify(measurement, command)?;
    }
    Ok(median(
        &results
            .iter()
            .map(|(_, seconds)| seconds * 1e6)
            .collect::<Vec<_>>(),
    ))
}
