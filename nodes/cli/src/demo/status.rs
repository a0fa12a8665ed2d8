//! What the demo shows: a live line on standard error, and the result on standard output.
//!
//! Failures to write are ignored, as a closed pipe or terminal must not cost the run its files.

use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use splitloop_report::{Run, Summary};

use super::folders;

const REDRAW_EVERY: Duration = Duration::from_millis(100);
/// In a log there is a line this often, and one whenever the motor's state changes.
const LOG_EVERY: Duration = Duration::from_secs(5);
const CLEAR_LINE: &str = "\r\x1b[K";

pub struct Status {
    terminal: bool,
    /// When the line was last shown, and the state in it.
    shown: Option<(Instant, &'static str)>,
}

impl Status {
    pub fn new() -> Status {
        let dumb = std::env::var("TERM").is_ok_and(|name| name == "dumb");
        Status {
            terminal: io::stderr().is_terminal() && !dumb,
            shown: None,
        }
    }

    /// A line that stays, above the live one.
    pub fn say(&mut self, text: &str) {
        let clear = if self.terminal { CLEAR_LINE } else { "" };
        let _ = io::stderr().write_all(format!("{clear}{text}\n").as_bytes());
    }

    pub fn show(&mut self, run: &Run) {
        // Holding comes and goes with each miss, which the line counts anyway.
        let state = run.last_timing().map_or("starting", |timing| {
            if timing.is_driving() {
                "engaged"
            } else {
                timing.state_name()
            }
        });
        let every = if self.terminal {
            REDRAW_EVERY
        } else {
            LOG_EVERY
        };
        if self
            .shown
            .is_some_and(|(time, old)| old == state && time.elapsed() < every)
        {
            return;
        }
        self.shown = Some((Instant::now(), state));
        if self.terminal {
            // A line that wraps cannot be redrawn.
            let room = terminal_columns().unwrap_or(80) - 1;
            let line: String = line(run).chars().take(room).collect();
            let _ = io::stderr().write_all(format!("{CLEAR_LINE}{line}").as_bytes());
        } else {
            self.say(&line(run));
        }
    }

    /// Leaves the last step on the screen.
    pub fn close(&mut self, run: &Run) {
        self.say(&if run.steps() > 0 {
            line(run)
        } else {
            "no step was run".into()
        });
    }
}

pub fn print_result(folder: &Path, summary: &Summary) {
    let verdict = match &summary.pendulum {
        _ if summary.failure.is_some() => "failed",
        _ if summary.interrupted => "stopped",
        Some(_) => "balanced",
        None => "completed",
    };
    let plural = if summary.steps == 1 { "" } else { "s" };
    let mut parts = vec![format!(
        "{} step{plural}, {} missed",
        summary.steps, summary.missed_steps
    )];
    if let Some(peak) = summary
        .pendulum
        .as_ref()
        .and_then(|pendulum| pendulum.max_abs_alpha_deg)
    {
        parts.push(format!("|α| ≤ {peak:.2}° in the second half"));
    }
    if let (Some(median), Some(p99)) = (summary.latency_ms.p50, summary.latency_ms.p99) {
        parts.push(format!(
            "latency {median:.2} ms (median), {p99:.2} ms (99%)"
        ));
    }
    if summary.unrecorded_steps > 0 {
        parts.push(format!(
            "the recorder lost {} steps",
            summary.unrecorded_steps
        ));
    }
    let report = folder.join(folders::REPORT);
    let _ = writeln!(
        io::stdout(),
        "{verdict}: {}\nreport: {}",
        parts.join("; "),
        report.display()
    );
}

fn terminal_columns() -> Option<usize> {
    let size = rustix::termios::tcgetwinsize(io::stderr()).ok()?;
    (size.ws_col > 0).then_some(size.ws_col.into())
}

fn line(run: &Run) -> String {
    let (Some(sample), Some(timing)) = (run.last_sample(), run.last_timing()) else {
        return "starting the nodes".into();
    };
    let first = |values: &[f64]| values.first().copied().unwrap_or_default();
    let (output, input) = (first(&sample.angles), first(&timing.applied));
    let signals = if run.is_pendulum() {
        format!("α {:+7.2}°  {input:+6.2} V", sample.angles[1].to_degrees())
    } else {
        format!("y0 {output:+9.2e}  u0 {input:+9.2e}")
    };
    let latency = if timing.latency.is_finite() {
        format!("{:.2}", 1e3 * timing.latency)
    } else {
        "–".into()
    };
    let time = (timing.step + 1) as f64 * timing.period;
    let (state, misses) = (timing.state_name(), run.missed_steps());
    let line = format!(
        "{time:6.1} s  {state:8} {signals}  latency {latency:>5} ms  misses {misses}  {}",
        timing.fault
    );
    line.trim_end().into()
}
