//! `splitloop calibrate`: finds a Quanser rig's signs, and writes its parameter file.

use std::collections::BTreeMap;
use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use splitloop_params::{ParamFile, Params, Value};
use splitloop_plant::quanser::{self, Operator, Signs};
use splitloop_plant::{RigError, RigSettings, Settings};
use splitloop_ros::Shutdown;

/// How often a wait for the operator looks for a signal.
const SIGNAL_CHECK: Duration = Duration::from_millis(10);
/// In volts. Enough to overcome the friction of either rig, and too little to do harm in a short pulse.
const MAX_VOLTAGE: f64 = 3.0;

#[derive(clap::Args)]
pub struct Args {
    /// The rig's parameter file, such as params/rigs/qube_servo3.yaml
    rig: PathBuf,
    /// Write the rig's parameters with their signs to this new file [default: standard output]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Replace the file given as --out, if it exists
    #[arg(long, requires = "out")]
    force: bool,
    /// The voltage of the motor's one short pulse, at most 3
    #[arg(long, value_name = "VOLTS", default_value_t = 1.0)]
    voltage: f64,
}

pub fn run(args: Args) -> Result<()> {
    let file = ParamFile::read(&args.rig)?;
    let mut params = Params::new([splitloop_hardware::specs(), splitloop_ros::specs()].concat());
    for warning in params.load(&file, "/hardware")? {
        eprintln!("warning: {warning}");
    }
    let RigSettings::Quanser(settings) = Settings::from_params(&params)?.rig else {
        bail!(
            "{}: rig: is '{}', but only quanser is calibrated; start from a file in params/rigs",
            args.rig.display(),
            params.text("rig")
        );
    };
    let limit = MAX_VOLTAGE.min(params.number("safety.voltage_limit"));
    if !(args.voltage > 0.0 && args.voltage <= limit) {
        bail!("--voltage must be above 0 and at most {limit}");
    }
    if let Some(out) = &args.out {
        check_destination(out, args.force)?;
    }

    let signs = quanser::calibrate(&settings, args.voltage, &mut Terminal::open()?)?;
    eprintln!(
        "Found quanser.motor_sign: {}, quanser.encoder_signs: {:?}",
        signs.motor, signs.encoders
    );
    let text = rig_file(&file, signs);
    match &args.out {
        Some(out) => {
            save(out, &text, args.force).with_context(|| out.display().to_string())?;
            eprintln!("Wrote {}", out.display());
        }
        None => io::stdout().write_all(text.as_bytes())?,
    }
    Ok(())
}

/// Refuses now what would otherwise fail after the operator's work is done.
fn check_destination(out: &Path, force: bool) -> Result<()> {
    if out.is_dir() {
        bail!("{} is a folder, not a file", out.display());
    }
    if out.exists() && !force {
        bail!("{} exists; --force replaces it", out.display());
    }
    let for_another_node = |node: &String| !node.ends_with("/hardware") && !node.ends_with('*');
    if out.is_file()
        && let Ok(old) = ParamFile::read(out)
        && let Some(node) = old.nodes().find(for_another_node)
    {
        bail!(
            "{}: its section {node} would be lost; choose another file",
            out.display()
        );
    }
    tempfile::tempfile_in(folder_of(out))
        .map(drop)
        .with_context(|| format!("cannot write {}", out.display()))
}

fn save(out: &Path, text: &str, force: bool) -> io::Result<()> {
    if force {
        return fs::write(out, text);
    }
    let mut file = OpenOptions::new().write(true).create_new(true).open(out)?;
    file.write_all(text.as_bytes())
}

fn folder_of(file: &Path) -> &Path {
    let parent = file.parent().filter(|path| !path.as_os_str().is_empty());
    parent.unwrap_or(Path::new("."))
}

/// What `file` gives the hardware node, with the signs. What it gives every node stays under `/**`.
fn rig_file(file: &ParamFile, signs: Signs) -> String {
    let (mut shared, mut own) = (BTreeMap::new(), BTreeMap::new());
    for entry in file.entries("/hardware") {
        let section = if entry.wildcard {
            own.remove(&entry.name);
            &mut shared
        } else {
            &mut own
        };
        section.insert(entry.name.clone(), entry.value.clone());
    }
    let encoders = signs.encoders.map(i64::from).into();
    own.insert(
        "quanser.motor_sign".into(),
        Value::Integer(signs.motor.into()),
    );
    own.insert("quanser.encoder_signs".into(), Value::Integers(encoders));

    let sections = [("/**", &shared), ("hardware", &own)];
    ParamFile::write("Signs found by `splitloop calibrate`.", &sections, |_| None)
}

/// The operator's keyboard. A signal ends whatever wait is under way, so the motor stops in order.
struct Terminal {
    /// One for each press of Enter. It is disconnected when standard input ends.
    presses: Receiver<()>,
    shutdown: Shutdown,
}

impl Terminal {
    fn open() -> io::Result<Terminal> {
        let shutdown = Shutdown::install()?;
        let (sender, presses) = mpsc::channel();
        thread::spawn(move || {
            for _ in io::stdin().lines().map_while(Result::ok) {
                let _ = sender.send(());
            }
        });
        Ok(Terminal { presses, shutdown })
    }

    /// Whether Enter is pressed within a short time.
    fn is_pressed(&self, within: Duration) -> Result<bool, RigError> {
        match self.presses.recv_timeout(within.min(SIGNAL_CHECK)) {
            Ok(()) if !self.shutdown.requested() => Ok(true),
            Err(RecvTimeoutError::Timeout) if !self.shutdown.requested() => Ok(false),
            _ => Err(RigError::new(
                "calibration stopped: interrupted, or standard input has ended",
            )),
        }
    }
}

impl Operator for Terminal {
    fn ask(&mut self, instruction: &str) -> Result<(), RigError> {
        // A key pressed earlier must not start the motor.
        while self.is_pressed(Duration::ZERO)? {}
        eprintln!("\n{instruction}\nThen press Enter.");
        while !self.is_pressed(SIGNAL_CHECK)? {}
        Ok(())
    }

    fn tell(&mut self, finding: &str) {
        eprintln!("{finding}");
    }

    fn pause(&mut self, seconds: f64) -> Result<(), RigError> {
        let end = Instant::now() + Duration::from_secs_f64(seconds);
        while let Some(left) = end.checked_duration_since(Instant::now()) {
            self.is_pressed(left)?;
        }
        Ok(())
    }
}
