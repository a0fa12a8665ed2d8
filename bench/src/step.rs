//! A whole step in one process: dealing, the client and both parties.

use std::collections::BTreeMap;
use std::hint::black_box;
use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::{Value, json};
use splitloop_common::{Backend, Format, Loopback, Protocol};

use crate::baselines;
use crate::stats::median;
use crate::workload::Workload;

/// Every contender runs once a round, so that a noisy moment falls on all alike.
const ROUNDS: usize = 5;

pub fn run(quick: bool) -> Result<Value> {
    let (rounds, budget) = if quick { (1, 5) } else { (ROUNDS, 150) };
    let (best, budget) = (Backend::best(), Duration::from_millis(budget));
    let mut ours = vec![
        ("tamper_check", best, Protocol::Pipelined, true),
        ("paper_rust", best, Protocol::Paper, false),
    ];
    ours.extend(
        Backend::available()
            .iter()
            .map(|&b| (b.name(), b, Protocol::Pipelined, false)),
    );

    let mut figures = json!({ "backend": best.name(), "multiplication_ns": multiplication_ns() });
    for (workload, python_steps) in [(Workload::pendulum(), 2000), (Workload::dense(100), 15)] {
        let mut times = BTreeMap::<&str, Vec<f64>>::new();
        for round in 1..=rounds {
            eprintln!("{}: round {round} of {rounds}", workload.name);
            for &(name, backend, protocol, check) in &ours {
                let program = workload.program(Format::default().with_backend(backend))?;
                let time = step_us(&workload, Loopback::new(&program, protocol, check), budget)?;
                times.entry(name).or_default().push(time);
            }
            let theirs = [
                ("paper_python", baselines::PAPER, python_steps),
                ("tenseal", baselines::CKKS, 15),
            ];
            for (name, script, steps) in theirs {
                match baselines::step_us(script, &workload, if quick { 3 } else { steps }) {
                    Ok(time) => times.entry(name).or_default().push(time),
                    Err(cause) => figures["skipped"][name] = format!("{cause:#}").into(),
                }
            }
        }
        let time = |name| times.get(name).map(|times| median(times));
        figures["step_us"][&workload.name] = time(best.name()).into();
        for &name in times.keys() {
            figures["all_step_us"][&workload.name][name] = time(name).into();
        }
        for backend in Backend::available().iter().map(|backend| backend.name()) {
            for baseline in ["paper_python", "tenseal"] {
                let ratio = time(baseline)
                    .zip(time(backend))
                    .map(|(theirs, ours)| theirs / ours);
                figures["speed_up"][&workload.name][format!("{backend}_over_{baseline}")] =
                    ratio.into();
            }
        }
    }
    Ok(figures)
}

/// The median step in µs, after some steps that are checked and warm the caches.
pub fn step_us(workload: &Workload, mut loopback: Loopback, budget: Duration) -> Result<f64> {
    let (measurements, mut plaintext) = (workload.measurements(8), workload.plaintext());
    for measurement in &measurements {
        plaintext.verify(measurement, loopback.step(measurement)?)?;
    }
    // Small steps are timed in batches, to leave the clock's own cost out.
    let batch = (2000 / workload.phi.len()).max(1);
    let (end, mut times) = (Instant::now() + budget, Vec::new());
    let mut inputs = measurements.iter().cycle();
    while times.len() < 5 || Instant::now() < end {
        let start = Instant::now();
        for measurement in inputs.by_ref().take(batch) {
            black_box(loopback.step(black_box(measurement))?);
        }
        times.push(start.elapsed().as_secs_f64() * 1e6 / batch as f64);
    }
    Ok(median(&times))
}

/// The multiplier's limit: one 64 × 64 → 128-bit product, with no load and no carry to wait for.
fn multiplication_ns() -> f64 {
    const ROUNDS: u32 = 20_000;
    let time = |_| {
        let (mut chains, factor) = black_box(([3u64, 5, 7, 11, 13, 17, 19, 23], u64::MAX / 7));
        let start = Instant::now();
        for _ in 0..ROUNDS {
            chains = chains.map(|chain| {
                let product = u128::from(chain) * u128::from(factor);
                product as u64 ^ (product >> 64) as u64
            });
        }
        black_box(chains);
        start.elapsed().as_secs_f64() * 1e9 / f64::from(8 * ROUNDS)
    };
    median(&(0..101).map(time).collect::<Vec<_>>())
}
