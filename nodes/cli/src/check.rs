//! `splitloop check`: what the client would make of a controller, without starting it.

use std::io::{self, Write};

use anyhow::{Result, ensure};
use serde::Serialize;
use splitloop_common::{Protocol, bytes_per_step};
use splitloop_controller::{Basis, Checked, ClosedLoop, Controller, ControllerFile};
use splitloop_params::{ParamError, Params, Value};

use crate::import::{Source, unless_closed};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    /// Predict the error for measurements up to this magnitude [default: controller.measurement_bound, or 1]
    #[arg(long, value_name = "Y")]
    amplitude: Option<f64>,
    /// Predict the error over this many steps
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u64).range(1..=10_000_000))]
    steps: u64,
}

/// Its field names are those of the JSON.
#[derive(Serialize)]
struct Report {
    accepted: bool,
    refusal: Option<String>,
    states: usize,
    measurements: usize,
    commands: usize,
    period: f64,
    delay_steps: i64,
    spectral_radius: f64,
    closed_loop: Option<Loop>,
    /// Absent if no format can hold the controller.
    #[serde(flatten)]
    proof: Option<Proof>,
    notes: Vec<String>,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct Loop {
    plant: String,
    stable: bool,
    spectral_radius: f64,
    spectral_radius_with_delay: f64,
    spectral_radius_without_delay: f64,
}

#[derive(Serialize)]
struct Proof {
    basis: &'static str,
    c: Option<f64>,
    gamma: Option<f64>,
    horizon_steps: Option<u64>,
    modulus_bits_required: u32,
    #[serde(skip)]
    required_horizon: Option<u64>,
    format: Lengths,
    security_bits: u32,
    modulus: String,
    smallest_format: Option<Lengths>,
    quantisation_error: ErrorBound,
    bytes_per_step: Bytes,
}

#[derive(Serialize)]
struct Lengths {
    total_bits: u32,
    fraction_bits: u32,
    modulus_bits: u32,
    measurement_limit: f64,
}

#[derive(Serialize)]
struct ErrorBound {
    bound: f64,
    amplitude: f64,
    steps: u64,
}

#[derive(Serialize)]
struct Bytes {
    pipelined: usize,
    paper: usize,
}

pub fn run(args: Args) -> Result<()> {
    ensure!(
        args.amplitude
            .is_none_or(|amplitude| amplitude.is_finite() && amplitude >= 0.0),
        "--amplitude must be a magnitude: finite, and not negative"
    );
    let file = args.source.read()?;
    let report = Report::new(&file, &args).map_err(|error| file.locate(error))?;
    let text = if args.json {
        serde_json::to_string_pretty(&report)?
    } else {
        report.lines().join("\n")
    };
    unless_closed(writeln!(io::stdout(), "{text}"))?;
    report
        .refusal
        .map_or(Ok(()), |refusal| Err(anyhow::Error::msg(refusal)))
}

impl Report {
    fn new(file: &ControllerFile, args: &Args) -> Result<Report, ParamError> {
        let params = &file.params;
        let controller = Controller::from_params(params)?;
        let (checked, refusal) = match Checked::without_plant_check(params) {
            Ok(checked) => (Some(checked.clone()), checked.require_stable_loop().err()),
            Err(error) => (with_any_modulus(params, &error), Some(error)),
        };
        let closed_loop = match &checked {
            Some(checked) => checked
                .closed_loop()
                .map(|closed| Loop::new(closed, checked.rounded())),
            None => ClosedLoop::from_params(params, &controller)?
                .map(|closed| Loop::new(&closed, &controller)),
        };
        let dims = controller.dims();
        Ok(Report {
            accepted: refusal.is_none(),
            refusal: refusal.map(|error| file.locate(error).to_string()),
            states: dims.states,
            measurements: dims.measurements,
            commands: dims.commands,
            period: params.number("period"),
            delay_steps: params.integer("delay_steps"),
            spectral_radius: checked
                .as_ref()
                .map_or_else(|| controller.spectral_radius(), Checked::spectral_radius),
            closed_loop,
            proof: checked
                .as_ref()
                .map(|checked| Proof::new(checked, params, args)),
            notes: file.notes.clone(),
            warnings: checked
                .map(|checked| checked.warnings().into())
                .unwrap_or_default(),
        })
    }

    fn lines(&self) -> Vec<String> {
        let (n, p, m) = (self.states, self.measurements, self.commands);
        let mut rows = vec![
            (
                "controller",
                format!("states {n}, measurements {p}, commands {m}"),
            ),
            (
                "timing",
                format!("period {} s, delay_steps {}", self.period, self.delay_steps),
            ),
            (
                "spectral radius of A",
                format!("{:.6}", self.spectral_radius),
            ),
        ];
        if let Some(proof) = &self.proof {
            rows.extend(proof.rows(self.period));
        }
        let closed = self.closed_loop.as_ref().map(Loop::describe);
        rows.push((
            "closed loop",
            closed.unwrap_or("not checked: give a plant with --plant".into()),
        ));
        rows.extend(self.notes.iter().map(|note| ("note", note.clone())));
        rows.extend(
            self.warnings
                .iter()
                .map(|warning| ("warning", warning.clone())),
        );
        rows.push((
            "result",
            if self.accepted { "accepted" } else { "refused" }.into(),
        ));
        rows.into_iter()
            .map(|(label, text)| format!("{label:<22}{text}"))
            .collect()
    }
}

/// If only the user's modulus is at fault, the report can still say what would do.
fn with_any_modulus(params: &Params, error: &ParamError) -> Option<Checked> {
    if !error.name.starts_with("format.modulus") || !params.is_set(&error.name) {
        return None;
    }
    let mut params = params.clone();
    params.set("format.modulus", Value::Unset).ok()?;
    params.set("format.modulus_bits", Value::Integer(0)).ok()?;
    Checked::without_plant_check(&params).ok()
}

impl Loop {
    fn new(closed: &ClosedLoop, controller: &Controller) -> Loop {
        let radius = |delay| {
            if delay == closed.delay_steps {
                closed.spectral_radius
            } else {
                closed.radius_with(controller, delay)
            }
        };
        Loop {
            plant: closed.plant.clone(),
            stable: closed.is_stable(),
            spectral_radius: closed.spectral_radius,
            spectral_radius_with_delay: radius(1),
            spectral_radius_without_delay: radius(0),
        }
    }

    fn describe(&self) -> String {
        format!(
            "{} with {}: spectral radius {:.4} ({:.4} with the delay, {:.4} without)",
            if self.stable { "stable" } else { "NOT stable" },
            self.plant,
            self.spectral_radius,
            self.spectral_radius_with_delay,
            self.spectral_radius_without_delay
        )
    }
}

impl Proof {
    fn new(checked: &Checked, params: &Params, args: &Args) -> Proof {
        let (format, dims) = (checked.program().format(), checked.program().dims());
        let bound =
            Some(params.number("controller.measurement_bound")).filter(|&bound| bound > 0.0);
        let amplitude = args.amplitude.or(bound).unwrap_or(1.0);
        let accuracy = checked.accuracy(args.steps);
        let bytes =
            |protocol| bytes_per_step(format, dims, protocol, params.boolean("tamper_check"));
        Proof {
            basis: match checked.basis() {
                Basis::Stateless => "stateless",
                Basis::Stable => "stable",
                Basis::Horizon => "horizon",
                Basis::StatedBound => "state_bound",
                Basis::PlantModel => "plant_model",
            },
            c: checked.decay().map(|decay| decay.c),
            gamma: checked.decay().map(|decay| decay.gamma),
            horizon_steps: checked.horizon(),
            modulus_bits_required: checked.modulus_bits_required(),
            required_horizon: checked.required_horizon(),
            format: Lengths {
                total_bits: format.total_bits(),
                fraction_bits: format.fraction_bits(),
                modulus_bits: format.modulus().bits(),
                measurement_limit: checked.measurement_limit(),
            },
            security_bits: format.security_bits(),
            modulus: format.modulus().to_string(),
            smallest_format: checked.smallest_format(params).map(|smallest| Lengths {
                total_bits: smallest.total_bits,
                fraction_bits: smallest.fraction_bits,
                modulus_bits: smallest.modulus_bits,
                measurement_limit: smallest.measurement_limit,
            }),
            quantisation_error: ErrorBound {
                bound: accuracy.error(amplitude),
                amplitude,
                steps: accuracy.steps,
            },
            bytes_per_step: Bytes {
                pipelined: bytes(Protocol::Pipelined),
                paper: bytes(Protocol::Paper),
            },
        }
    }

    fn rows(&self, period: f64) -> Vec<(&'static str, String)> {
        let mut rows = Vec::new();
        if let (Some(c), Some(gamma)) = (self.c, self.gamma) {
            // Rounded up, so that what is printed is certified too.
            let digits = (3.0 - (1.0 - gamma).abs().log10()).clamp(4.0, 15.0) as i32;
            let up = |value: f64, digits| (value * 10f64.powi(digits)).ceil() / 10f64.powi(digits);
            rows.push((
                "|A^t| <= c gamma^t",
                format!("c = {}, gamma = {}", up(c, 3), up(gamma, digits)),
            ));
        }
        let source = match (self.required_horizon, self.basis) {
            (Some(steps), _) => format!("for {steps} steps"),
            (None, "stable") => "Theorem 1".into(),
            (None, "stateless") => "no state".into(),
            (None, _) => "for the assumed state bound".into(),
        };
        rows.push((
            "modulus bound",
            format!("log2 q >= {} ({source})", self.modulus_bits_required),
        ));
        if let Some(steps) = self.horizon_steps {
            rows.push((
                "horizon",
                format!("{steps} steps ({})", duration(steps as f64 * period)),
            ));
        }
        rows.push(("format", self.format.describe()));
        rows.push((
            "",
            format!("lambda = {}, q = {}", self.security_bits, self.modulus),
        ));
        let smallest = self.smallest_format.as_ref().map(Lengths::describe);
        rows.push((
            "smallest format",
            smallest.unwrap_or("none meets the precision".into()),
        ));
        let ErrorBound {
            bound,
            amplitude,
            steps,
        } = self.quantisation_error;
        rows.push((
            "quantisation error",
            format!("{bound:.2e} at most, over {steps} steps with |y| <= {amplitude}"),
        ));
        let Bytes { pipelined, paper } = self.bytes_per_step;
        rows.push((
            "bytes per step",
            format!("{pipelined} pipelined, {paper} with the paper's protocol"),
        ));
        rows
    }
}

impl Lengths {
    fn describe(&self) -> String {
        format!(
            "k = {}, l = {}, q of {} bits; |y| up to {}",
            self.total_bits, self.fraction_bits, self.modulus_bits, self.measurement_limit
        )
    }
}

fn duration(seconds: f64) -> String {
    let units = [
        (31_557_600.0, "years"),
        (86_400.0, "days"),
        (3600.0, "hours"),
    ];
    let (length, unit) = units
        .into_iter()
        .find(|(length, _)| seconds >= 2.0 * length)
        .unwrap_or((1.0, "s"));
    format!("{:.1} {unit}", seconds / length)
}
