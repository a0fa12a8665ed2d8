//! The four real nodes, through `splitloop demo`.

use std::fs;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use splitloop_common::{Format, Loopback, Protocol};
use splitloop_params::Value as Param;

use crate::step::step_us;
use crate::workload::Workload;

/// A rate is held if under this share of its steps is missed, and its schedule slips by less.
const LIMIT: f64 = 0.01;

pub fn rate(quick: bool, priority: u8) -> Result<Value> {
    let priority = format!("realtime.priority:={priority}");
    let rates: &[u32] = if quick {
        &[100]
    } else {
        &[250, 500, 750, 1000, 1500, 2000, 3000]
    };
    let (seconds, mut figures) = (
        if quick { 1.0 } else { 10.0 },
        json!({ "highest_held_hz": 0 }),
    );
    let mut failures = 0;
    for &rate in rates {
        eprintln!("rate: {rate} Hz for {seconds} s");
        let file = on_a_linear_plant(&Workload::pendulum(), 1.0 / f64::from(rate));
        let (stolen, start) = (stolen_seconds(), Instant::now());
        let summary = demo(seconds, Some(&file), &["-p", &priority])?;
        let stolen = stolen_seconds()
            .zip(stolen)
            .map(|(after, before)| after - before);
        let count = |name: &str| {
            summary[name]
                .as_f64()
                .with_context(|| format!("no {name} in the summary"))
        };
        // Steps at which the motor had disengaged are missed ones too.
        let missed = 1.0 - (count("engaged_steps")? - count("missed_steps")?) / count("steps")?;
        let slip = 1.0 - count("achieved_rate_hz")? / f64::from(rate);
        figures["rates"][format!("{rate:04}")] = json!({
            "missed_percent": 100.0 * missed,
            "achieved_rate_hz": summary["achieved_rate_hz"],
            "latency_ms": summary["latency_ms"],
            "host_steal_percent": stolen.map(|time| 100.0 * time / start.elapsed().as_secs_f64()),
        });
        if missed.max(slip) < LIMIT {
            figures["highest_held_hz"] = rate.into();
        } else {
            failures += 1;
        }
        if failures == 2 {
            break;
        }
    }
    Ok(figures)
}

pub fn footprint(quick: bool) -> Result<Value> {
    let seconds = if quick { 8.0 } else { 30.0 };
    eprintln!("footprint: the pendulum for {seconds} s");
    Ok(essentials(&demo(seconds, None, &[])?))
}

pub fn soak(quick: bool) -> Result<Value> {
    let steps = if quick { 1000 } else { 1_000_000 };
    eprintln!("soak: {steps} steps of the pendulum, in lockstep");
    Ok(essentials(&demo(
        0.04 * f64::from(steps),
        None,
        &["--lockstep"],
    )?))
}

pub fn scale(quick: bool) -> Result<Value> {
    let sizes: &[usize] = if quick { &[30] } else { &[100, 300, 1000] };
    let mut figures = json!({});
    for &size in sizes {
        eprintln!("scale: {size}×{size}");
        let workload = Workload::dense(size);
        let loopback = Loopback::new(
            &workload.program(Format::default())?,
            Protocol::Pipelined,
            false,
        );
        let time = step_us(&workload, loopback, Duration::from_millis(500))?;
        let file = on_a_linear_plant(&workload, 0.04);
        let summary = demo(
            if quick { 1.0 } else { 8.0 },
            Some(&file),
            &["-p", "client:tamper_check:=false"],
        )?;
        figures[format!("{size:04}")] = json!({
            "step_us": time,
            "ns_per_entry": time * 1e3 / workload.phi.len() as f64,
            "over_the_links": essentials(&summary),
        });
    }
    Ok(figures)
}

/// CPU time that a virtual machine's host has withheld from it, which no setting here can win back.
fn stolen_seconds() -> Option<f64> {
    let stat = fs::read_to_string("/proc/stat").ok()?;
    let hundredths: f64 = stat.split_whitespace().nth(8)?.parse().ok()?;
    Some(hundredths / 100.0)
}

fn essentials(summary: &Value) -> Value {
    ["steps", "missed_steps", "latency_ms", "nodes"]
        .map(|key| (key, summary[key].clone()))
        .into_iter()
        .collect()
}

/// The demo's summary. Its progress shows on standard error.
fn demo(seconds: f64, params: Option<&str>, options: &[&str]) -> Result<Value> {
    let folder = tempfile::tempdir()?;
    let (file, out) = (folder.path().join("params.yaml"), folder.path().join("run"));
    let mut command = Command::new(std::env::current_exe()?);
    command
        .args(["demo", "--no-bag", "--duration", &seconds.to_string()])
        .args(options);
    if let Some(params) = params {
        fs::write(&file, params)?;
        command.arg("--params").arg(&file);
    }
    let status = command
        .arg("--out")
        .arg(&out)
        .stdout(std::io::stderr())
        .status()?;
    // A run that misses too much fails, and is still a result.
    let summary = fs::read(out.join("summary.json"));
    ensure!(summary.is_ok(), "the demo failed: {status}");
    Ok(serde_json::from_slice(&summary?)?)
}

/// A parameter file that runs the workload at any period, on a stable plant that it barely moves.
fn on_a_linear_plant(workload: &Workload, period: f64) -> String {
    let (dims, n) = (workload.dims, workload.dims.states);
    let block = |state_rows: bool, state_columns: bool| {
        let place = |at: usize| (at / dims.columns() < n, at % dims.columns() < n);
        let entries = workload.phi.iter().enumerate();
        let inside = entries.filter(|(at, _)| place(*at) == (state_rows, state_columns));
        Param::Numbers(inside.map(|(_, entry)| *entry).collect())
    };
    let (a, b, c, d) = (
        block(true, true),
        block(true, false),
        block(false, true),
        block(false, false),
    );
    let input = Param::Numbers(vec![1e-6; dims.commands]);
    let output = Param::Numbers(vec![1.0; dims.measurements]);
    let measurements = dims.measurements;
    format!(
        "/**: {{ros__parameters: {{period: {period}}}}}\n\
         hardware: {{ros__parameters: {{rig: linear, plant: {{A: [0.9], B: {input}, C: {output}, x0: [0.1]}}}}}}\n\
         client: {{ros__parameters: {{controller: {{A: {a}, B: {b}, C: {c}, D: {d}, measurements: {measurements}}}}}}}\n"
    )
}
