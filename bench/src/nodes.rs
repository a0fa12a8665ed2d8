//! The four real nodes, through `splitloop demo`.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use serde_json::{Value, json};
use splitloop_common::{Format, Loopback, Protocol};
use splitloop_params::{ParamFile, Value as Param};

use crate::step::step_us;
use crate::workload::Workload;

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
            true,
        );
        let time = step_us(&workload, loopback, Duration::from_millis(500))?;
        let file = on_a_linear_plant(&workload, 0.04);
        let summary = demo(if quick { 1.0 } else { 8.0 }, Some(&file), &[])?;
        figures[format!("{size:04}")] = json!({
            "step_us": time,
            "ns_per_entry": time * 1e3 / workload.phi.len() as f64,
            "over_the_links": essentials(&summary),
        });
    }
    Ok(figures)
}

fn essentials(summary: &Value) -> Value {
    ["steps", "missed_steps", "latency_ms", "nodes"]
        .map(|key| (key, summary[key].clone()))
        .into_iter()
        .collect()
}

/// The demo's summary. Its progress shows on standard error.
pub fn demo(seconds: f64, params: Option<&str>, options: &[&str]) -> Result<Value> {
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
pub fn on_a_linear_plant(workload: &Workload, period: f64) -> String {
    let (dims, n) = (workload.dims, workload.dims.states);
    let block = |state_rows: bool, state_columns: bool| {
        let place = |at: usize| (at / dims.columns() < n, at % dims.columns() < n);
        let entries = workload.phi.iter().enumerate();
        let inside = entries.filter(|(at, _)| place(*at) == (state_rows, state_columns));
        Param::Numbers(inside.map(|(_, entry)| *entry).collect())
    };
    let section = |values: &[(&str, Param)]| -> BTreeMap<String, Param> {
        let named = values
            .iter()
            .map(|(name, value)| (name.to_string(), value.clone()));
        named.collect()
    };
    let hardware = section(&[
        ("rig", Param::Text("linear".into())),
        ("plant.A", Param::Numbers(vec![0.9])),
        ("plant.B", Param::Numbers(vec![1e-6; dims.commands])),
        ("plant.C", Param::Numbers(vec![1.0; dims.measurements])),
        ("plant.x0", Param::Numbers(vec![0.1])),
    ]);
    let mut client = section(&[
        ("controller.D", block(false, false)),
        (
            "controller.measurements",
            Param::Integer(dims.measurements as i64),
        ),
    ]);
    if n > 0 {
        client.extend(section(&[
            ("controller.A", block(true, true)),
            ("controller.B", block(true, false)),
            ("controller.C", block(false, true)),
        ]));
    }
    let all = section(&[("period", Param::Number(period))]);
    let sections = [("/**", &all), ("hardware", &hardware), ("client", &client)];
    ParamFile::write("", &sections, |_| None)
}
