//! The highest rate that the real nodes hold, with their cores kept awake and without.

use std::fs;
use std::time::Instant;

use anyhow::{Context, Result};
use serde_json::{Value, json};

use crate::nodes::{demo, on_a_linear_plant};
use crate::workload::Workload;

pub const RATES: [u32; 7] = [250, 500, 750, 1000, 1500, 2000, 3000];
/// A rate is held if under this share of its steps is missed, and its schedule slips by less.
const LIMIT: f64 = 0.005;
/// Rates up to this one are tried whatever became of the lower ones.
const ALWAYS_TRIED: u32 = 1000;

/// The results for one setting, from the lowest rate up.
#[derive(Default)]
struct Ladder {
    rates: serde_json::Map<String, Value>,
    highest_held: u32,
    failures: u32,
}

pub fn run(quick: bool, priority: u8, mut rates: Vec<u32>) -> Result<Value> {
    if rates.is_empty() {
        rates = if quick { vec![100] } else { RATES.into() };
    }
    rates.sort_unstable();
    rates.dedup();
    let seconds = if quick { 1.0 } else { 10.0 };
    let (mut awake, mut asleep) = (Ladder::default(), Ladder::default());
    for rate in rates {
        // In turns, so that both settings meet the same host.
        for (ladder, keep_awake) in [(&mut awake, true), (&mut asleep, false)] {
            if ladder.failures < 2 || rate <= ALWAYS_TRIED {
                eprintln!("rate: {rate} Hz for {seconds} s, realtime.keep_awake {keep_awake}");
                let (figures, is_held) = measure(rate, seconds, priority, keep_awake)?;
                ladder.record(rate, figures, is_held);
            }
        }
    }
    let mut figures = awake.figures(priority, true);
    figures["without_keep_awake"] = asleep.figures(priority, false);
    Ok(figures)
}

impl Ladder {
    /// A rate above one that failed was lucky, and does not count as held.
    fn record(&mut self, rate: u32, figures: Value, is_held: bool) {
        self.rates.insert(format!("{rate:04}"), figures);
        if !is_held {
            self.failures += 1;
        } else if self.failures == 0 {
            self.highest_held = rate;
        }
    }

    fn figures(self, priority: u8, keep_awake: bool) -> Value {
        json!({
            "settings": { "realtime.priority": priority, "realtime.keep_awake": keep_awake },
            "highest_held_hz": self.highest_held,
            "rates": self.rates,
        })
    }
}

/// One run's figures, and whether it kept within the limit.
fn measure(rate: u32, seconds: f64, priority: u8, keep_awake: bool) -> Result<(Value, bool)> {
    let file = on_a_linear_plant(&Workload::pendulum(), 1.0 / f64::from(rate));
    let priority = format!("realtime.priority:={priority}");
    // One node is enough to keep the machine's cores awake.
    let keep_awake = format!("hardware:realtime.keep_awake:={keep_awake}");
    let (stolen_before, start) = (stolen_seconds(), Instant::now());
    let summary = demo(seconds, Some(&file), &["-p", &priority, "-p", &keep_awake])?;
    let stolen = stolen_seconds().zip(stolen_before);
    let stolen = stolen.map(|(after, before)| (after - before) / start.elapsed().as_secs_f64());
    let number = |name: &str| {
        let number = summary[name].as_f64();
        number.with_context(|| format!("no {name} in the summary"))
    };
    // Steps at which the motor had disengaged are missed ones too.
    let missed = 1.0 - (number("engaged_steps")? - number("missed_steps")?) / number("steps")?;
    let slip = 1.0 - number("achieved_rate_hz")? / f64::from(rate);
    let figures = json!({
        "missed_percent": 100.0 * missed,
        "achieved_rate_hz": summary["achieved_rate_hz"],
        "latency_ms": summary["latency_ms"],
        "host_steal_percent": stolen.map(|share| 100.0 * share),
    });
    Ok((figures, missed.max(slip) < LIMIT))
}

/// CPU time that a virtual machine's host has withheld from it.
fn stolen_seconds() -> Option<f64> {
    let stat = fs::read_to_string("/proc/stat").ok()?;
    let hundredths: f64 = stat.split_whitespace().nth(8)?.parse().ok()?;
    Some(hundredths / 100.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_rate_is_held_above_one_that_failed() {
        let mut ladder = Ladder::default();
        for (rate, is_held) in [(250, true), (500, false), (750, true)] {
            ladder.record(rate, Value::Null, is_held);
        }
        assert_eq!((ladder.highest_held, ladder.rates.len()), (250, 3));
    }
}
