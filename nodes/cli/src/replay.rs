//! `splitloop replay`: recorded measurements through the client and both parties, in one process.

use std::fs::File;
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use splitloop_common::Protocol;
use splitloop_controller::{Design, Measurements};
use splitloop_engine::{InProcess, Settings};
use splitloop_report::Bag;

use crate::import::{Source, print_notes, unless_closed};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    source: Source,
    /// A CSV file with a row for each step, - for standard input, or a bag
    measurements: PathBuf,
    /// The protocol between the client and the parties [default: pipelined]
    #[arg(long, value_parser = Protocol::NAMES)]
    protocol: Option<String>,
    /// The measurements' columns, by name or by number from 1 [default: y0, y1, …, or all but the time]
    #[arg(long, value_name = "A,B,…", value_delimiter = ',')]
    columns: Vec<String>,
}

/// Each measurement, and where it stands in its file.
type Samples = Box<dyn Iterator<Item = Result<(Place, Vec<f64>)>>>;

enum Place {
    Line(usize),
    Step(u64),
}

pub fn run(args: Args) -> Result<()> {
    let file = args.source.read()?;
    print_notes("note", &file.notes);
    let locate = |error| file.locate(file.params.locate(error));
    let checked = Design::from_params(&file.params).and_then(Design::check_without_plant);
    let checked = checked.map_err(locate)?;
    print_notes("warning", checked.warnings());
    if let Err(unstable) = checked.require_stable_loop() {
        eprintln!("warning: {}", unstable.cause);
    }
    let mut settings: Settings = file.params.to()?;
    if let Some(protocol) = &args.protocol {
        settings.protocol = protocol.parse().map_err(anyhow::Error::msg)?;
    }
    let mut controller = InProcess::new(&checked, &settings).map_err(locate)?;
    let (path, dims) = (&args.measurements, checked.dims());
    let samples = if Bag::recognises(path) {
        ensure!(
            args.columns.is_empty(),
            "--columns is for a table, and {} is a bag",
            path.display()
        );
        from_bag(path, settings.period)?
    } else {
        from_table(path, dims.measurements, &args.columns, settings.period)?
    };
    // Whatever feeds a pipe may be waiting for the answer.
    let answer_each = !path.is_file() && !path.is_dir();

    let mut out = BufWriter::new(io::stdout().lock());
    let header: Vec<String> = (0..dims.commands)
        .map(|index| format!("u{index}"))
        .collect();
    let mut written = writeln!(out, "{}", header.join(","));
    for sample in samples {
        if written.is_err() {
            break;
        }
        let (place, measurement) = sample?;
        let command = controller.step(&measurement).with_context(|| match place {
            Place::Line(line) => format!("{}:{line}", name(path)),
            Place::Step(step) => format!("{}: step {step}", name(path)),
        })?;
        written = write_row(&mut out, command)
            .and_then(|()| if answer_each { out.flush() } else { Ok(()) });
    }
    unless_closed(written.and_then(|()| out.flush()))
}

/// Each number has the fewest digits that read back as the same double.
fn write_row(out: &mut impl Write, command: &[f64]) -> io::Result<()> {
    for (index, value) in command.iter().enumerate() {
        write!(out, "{}{value:?}", if index == 0 { "" } else { "," })?;
    }
    writeln!(out)
}

fn from_table(path: &Path, count: usize, columns: &[String], period: f64) -> Result<Samples> {
    let source: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin().lock())
    } else {
        Box::new(File::open(path).with_context(|| name(path))?)
    };
    let mut table = Measurements::new(&name(path), source, count, columns)?;
    print_notes("note", table.notes());
    Ok(Box::new(std::iter::from_fn(move || {
        let Some(row) = table.next() else {
            print_notes("warning", table.period_warning(period).as_slice());
            return None;
        };
        let sample = row.map(|row| (Place::Line(row.line), row.values));
        Some(sample.map_err(Into::into))
    })))
}

fn from_bag(path: &Path, period: f64) -> Result<Samples> {
    let mut samples = Bag::open(path)?.samples();
    let (mut last_step, mut gaps) = (None, 0u64);
    Ok(Box::new(std::iter::from_fn(move || {
        let Some(sample) = samples.next() else {
            if gaps > 0 {
                eprintln!(
                    "warning: the bag's steps jump in {gaps} places; the controller ran straight on"
                );
            }
            if samples.was_cut_short() {
                eprintln!("warning: the bag was cut short; what it holds was replayed");
            }
            return None;
        };
        Some(sample.map(|sample| {
            match last_step.replace(sample.step) {
                None if (sample.period - period).abs() > 1e-6 * period => {
                    eprintln!(
                        "warning: the bag's period is {} s, but the controller's is {period} s",
                        sample.period
                    );
                }
                None => {}
                Some(last) => gaps += u64::from(sample.step != last.wrapping_add(1)),
            }
            (Place::Step(sample.step), sample.angles)
        }))
    })))
}

fn name(path: &Path) -> String {
    if path == Path::new("-") {
        "standard input".into()
    } else {
        path.display().to_string()
    }
}
