//! Controllers in the files that people have: ROS parameters, JSON, YAML, `.mat`, `.npz` and text.

mod design;
mod document;
mod lookup;
mod mat;
mod npz;
pub(crate) mod number;
mod octave;
mod pasted;
mod ros;
mod systems;
mod tree;

use std::path::Path;
use std::str::FromStr;

use splitloop_params::{
    FileError, MAX_FILE_BYTES, ParamError, ParamFile, Params, Spec, Value, text,
};
use splitloop_plant::MODELS;

use crate::{ClosedLoop, Controller, Discretisation};
use document::{Document, Item};
use splitloop_statespace::radius::STABLE_BELOW;

/// A controller from a file, as the client's parameters. It has yet to be checked.
pub struct ControllerFile {
    /// The client's parameters, with the controller discrete and its sign applied.
    pub params: Params,
    /// What was assumed or left out in reading it.
    pub notes: Vec<String>,
    origin: String,
    /// The file's own words on its name and source.
    credit: Vec<String>,
    ros: Option<ros::Original>,
    delay_is_stated: bool,
}

/// What a user can say on top of a file, or in place of what it says.
#[derive(Clone, Default)]
pub struct Options {
    /// The sampling period in s.
    pub period: Option<f64>,
    /// 1 applies a command at the next sample, and 0 on its arrival.
    pub delay_steps: Option<u8>,
    /// Says too that a state space is continuous.
    pub discretisation: Option<Discretisation>,
    /// What the controller's input is.
    pub feedback: Option<Feedback>,
    /// The controller takes degrees, where the rig gives radians.
    pub degrees: bool,
    /// A built-in model, `none`, or a file.
    pub plant: Option<String>,
    /// Which of several systems in the file is the controller.
    pub take: Option<String>,
    /// Parameters of the client, which are set last.
    pub overrides: Vec<(String, Value)>,
}

/// What a controller's input is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feedback {
    /// Measurement − reference.
    Positive,
    /// Reference − measurement.
    Negative,
}

/// A cause, which the caller joins to the file's name.
struct Problem {
    line: Option<usize>,
    cause: String,
}

enum Contents {
    Ros(ParamFile, String),
    Other(Document),
}

impl ControllerFile {
    /// `specs` are the client's, which include this crate's.
    pub fn read(
        path: &Path,
        options: &Options,
        specs: Vec<Spec>,
    ) -> Result<ControllerFile, FileError> {
        let mut file = ControllerFile {
            params: Params::new(specs),
            notes: Vec::new(),
            origin: path.display().to_string(),
            credit: Vec::new(),
            ros: None,
            delay_is_stated: false,
        };
        let in_file = |problem: Problem| problem.within(path);
        let feedback = match Contents::read(path)? {
            Contents::Ros(parsed, text) => file.take_ros(parsed, text, options),
            Contents::Other(document) => file.take_design(&document, options),
        };
        let feedback = feedback.map_err(in_file)?;
        if let Some(plant) = &options.plant {
            file.take_named_plant(plant)?;
        }
        file.adjust(options, feedback).map_err(in_file)?;
        Ok(file)
    }

    /// The message for a refusal of these parameters, with the file's name.
    pub fn locate(&self, error: ParamError) -> ParamError {
        let error = self.params.locate(error);
        let place = error.place.or_else(|| Some(self.origin.clone()));
        ParamError { place, ..error }
    }

    fn set(&mut self, name: &str, value: Value) -> Result<(), Problem> {
        Ok(self.params.set(name, value)?)
    }

    fn take_named_plant(&mut self, plant: &str) -> Result<(), FileError> {
        let path = Path::new(plant);
        let built_in = plant == "none" || MODELS.contains(&plant);
        let mut clear = || {
            self.set(
                "model",
                Value::Text(if built_in { plant } else { "none" }.into()),
            )?;
            ros::PLANT
                .iter()
                .try_for_each(|name| self.set(name, Value::Unset))
        };
        let result = match clear() {
            Ok(()) if !built_in && !path.exists() => {
                Err(format!("no such file, and not one of none, {}", MODELS.join(", ")).into())
            }
            Ok(()) if !built_in => match Contents::read(path)? {
                Contents::Ros(parsed, _) => self.take_ros_plant(&parsed),
                Contents::Other(document) => self.take_plant_file(&document),
            },
            other => other,
        };
        result.map_err(|problem| problem.within(path))
    }

    fn adjust(&mut self, options: &Options, feedback: Feedback) -> Result<(), Problem> {
        let sign = if feedback == Feedback::Negative {
            -1.0
        } else {
            1.0
        };
        let factor: f64 = if options.degrees {
            f64::to_degrees(sign)
        } else {
            sign
        };
        for name in ["controller.B", "controller.D"]
            .into_iter()
            .filter(|_| factor != 1.0)
        {
            // Adding zero turns −0 into 0.
            let scaled = self
                .params
                .numbers(name)
                .iter()
                .map(|entry| entry * factor + 0.0);
            self.set(name, Value::Numbers(scaled.collect()))?;
        }
        let delay = options
            .delay_steps
            .map(|steps| ("delay_steps".into(), Value::Integer(steps.into())));
        for (name, value) in delay.iter().chain(&options.overrides) {
            self.set(name, value.clone())?;
            self.delay_is_stated |= name == "delay_steps";
        }
        if !self.delay_is_stated && self.params.is_set("plant.A") {
            self.choose_delay()?;
        }
        Ok(())
    }

    /// Most designs leave the delay out and do not say so. One that needs it gone gets that.
    fn choose_delay(&mut self) -> Result<(), Problem> {
        let controller = Controller::from_params(&self.params)?;
        let closed = ClosedLoop::from_params(&self.params, &controller)?;
        let Some(closed) = closed.filter(ClosedLoop::is_unstable) else {
            return Ok(());
        };
        if closed.radius_with(&controller, 0) < STABLE_BELOW {
            self.notes.push(format!(
                "no delay is stated, and one step of it makes the loop unstable (spectral radius {:.4}): \
                 using delay_steps 0, which holds only while a command takes a small part of the period",
                closed.spectral_radius
            ));
            self.set("delay_steps", Value::Integer(0))?;
        }
        Ok(())
    }
}

impl Contents {
    /// Goes by what the file holds. Its name matters only where that leaves a doubt.
    fn read(path: &Path) -> Result<Contents, FileError> {
        let in_file = |problem: Problem| problem.within(path);
        let io_error = |error: std::io::Error| in_file(error.to_string().into());
        let bytes = text::read_bytes(path, MAX_FILE_BYTES).map_err(io_error)?;
        let extension = path
            .extension()
            .unwrap_or_default()
            .to_string_lossy()
            .to_lowercase();
        let document = if mat::recognises(&bytes) {
            mat::read(&bytes)
        } else if bytes.starts_with(b"PK\x03\x04") {
            npz::read(&bytes)
        } else if let Some(advice) = other_binary(&bytes, &extension) {
            Err(advice.into())
        } else {
            let text = tidy(&text::decode(&bytes).map_err(io_error)?);
            drop(bytes);
            let is_key = |line: &str| {
                line.split('#')
                    .next()
                    .is_some_and(|code| code.contains("ros__parameters"))
            };
            match text.trim_start().chars().next() {
                None => Err("the file is empty".into()),
                _ if text.lines().any(is_key) => {
                    return Ok(Contents::Ros(
                        ParamFile::parse(&path.display().to_string(), &text)?,
                        text,
                    ));
                }
                _ if matches!(&*extension, "yaml" | "yml") => tree::read_yaml(&text),
                Some('{') => tree::read_json(&text),
                _ if extension == "json" => tree::read_json(&text),
                _ if octave::recognises(&text) => octave::read(&text),
                _ => pasted::read(&text),
            }
        };
        document.map(Contents::Other).map_err(in_file)
    }
}

/// Undoes what editors, mail and Markdown do to text. Each line keeps its number.
fn tidy(text: &str) -> String {
    let text = text
        .replace("\r\n", "\n")
        .replace('\r', "\n")
        .replace(['\u{a0}', '\u{202f}', '\u{200b}', '\u{feff}'], " ");
    let unfenced = |line| {
        if str::starts_with(line, "```") {
            "\n"
        } else {
            line
        }
    };
    text.split_inclusive('\n').map(unfenced).collect()
}

/// What to do about a file that is a near miss.
fn other_binary(bytes: &[u8], extension: &str) -> Option<&'static str> {
    let starts = |magic: &[u8]| bytes.starts_with(magic);
    if starts(b"MATLAB 7.3") || starts(b"\x89HDF") {
        Some("an HDF5 file, as MAT-file version 7.3 is: save it again with -v7")
    } else if starts(b"\x93NUMPY") {
        Some("one NumPy array without a name: use np.savez(file, A=A, B=B, C=C, D=D)")
    } else if starts(b"Octave-1-")
        || (extension == "mat" && bytes.iter().take(128).any(|&byte| byte == 0))
    {
        Some("not a MAT-file of version 5 to 7, or cut short: save it again with -v7")
    } else {
        None
    }
}

fn name_list<'a>(items: impl Iterator<Item = &'a Item>) -> Option<String> {
    const SHOWN: usize = 12;
    let names: Vec<String> = items.map(|item| number::excerpt(&item.name)).collect();
    match names.len() {
        0 => None,
        1..=SHOWN => Some(names.join(", ")),
        count => Some(format!(
            "{} and {} more",
            names[..SHOWN].join(", "),
            count - SHOWN
        )),
    }
}

impl FromStr for Feedback {
    type Err = String;

    fn from_str(name: &str) -> Result<Feedback, String> {
        match &*name.to_lowercase() {
            "positive" => Ok(Feedback::Positive),
            "negative" => Ok(Feedback::Negative),
            _ => Err("is neither negative nor positive".into()),
        }
    }
}

impl Problem {
    fn new(line: Option<usize>, cause: impl Into<String>) -> Problem {
        let cause = cause.into();
        Problem { line, cause }
    }

    fn or_line(self, line: usize) -> Problem {
        Problem::new(self.line.or(Some(line)), self.cause)
    }

    fn within(self, path: &Path) -> FileError {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        FileError {
            place: format!("{}{line}", path.display()),
            cause: self.cause,
        }
    }
}

impl From<String> for Problem {
    fn from(cause: String) -> Problem {
        Problem::new(None, cause)
    }
}

impl From<&str> for Problem {
    fn from(cause: &str) -> Problem {
        Problem::new(None, cause)
    }
}

impl From<ParamError> for Problem {
    fn from(error: ParamError) -> Problem {
        Problem::new(None, format!("{}: {}", error.name, error.cause))
    }
}
