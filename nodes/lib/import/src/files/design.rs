//! Turns a document into parameters: the sampling period, the discretisation and the sign.

use splitloop_params::{Params, Value};

use super::document::{Data, Document, Item};
use super::lookup::Lookup;
use super::systems::{Group, Kind};
use super::{ControllerFile, Feedback, Options, Problem, name_list};
use crate::{Controller, Discretisation};
use splitloop_statespace::Pid;
use splitloop_statespace::row_after_row;

const PERIOD: [&str; 8] = [
    "Ts",
    "dt",
    "period",
    "sample_time",
    "sampling_time",
    "sampling_period",
    "tsam",
    "lti.tsam",
];
const METHOD: [&str; 4] = [
    "discretisation",
    "discretization",
    "discretise",
    "discretize",
];
const NEEDS_PERIOD: &str = "needs a sampling period: give Ts in s, or --period";

/// What a file says of a system's time.
#[derive(Default)]
struct Timing {
    period: Option<f64>,
    continuous: Option<bool>,
}

impl ControllerFile {
    /// Returns the sign that the file gives the controller's input.
    pub(super) fn take_design(
        &mut self,
        document: &Document,
        options: &Options,
    ) -> Result<Feedback, Problem> {
        self.notes.extend(document.notes.iter().cloned());
        let lookup = Lookup::new(document);
        let group = Group::controller(&lookup, options.take.as_deref())?;
        let places: &[&str] = if group.prefix.is_empty() {
            &[""]
        } else {
            &[&group.prefix, ""]
        };
        let timing = Timing::read(&lookup, places)?;
        let method = match options.discretisation {
            None if timing.continuous != Some(false) || group.kind == Kind::Pid => stated_method(
                &lookup,
                places,
                group.kind == Kind::Pid || timing.continuous.is_some(),
            )?,
            given => given,
        };
        let continuous = timing.continuous.unwrap_or(method.is_some());
        let period = options.period.or(timing.period);

        let controller = match group.kind {
            Kind::Pid => self.pid(&group.pid(&lookup)?, method, period)?,
            _ => self.state_space(&group, &lookup, continuous, method, period)?,
        };
        set_matrices(&mut self.params, &controller)?;
        if let Some(period) = period {
            self.set("period", Value::Number(period))?;
        }
        if options.plant.is_none() {
            self.take_plant(
                &lookup,
                continuous && group.kind != Kind::Pid,
                timing.period,
            )?;
        }
        self.take_settings(&lookup, places)?;

        let stated = lookup.first(places, &["feedback"])?.map(word).transpose()?;
        let feedback = match (options.feedback.or(stated), group.kind) {
            (Some(feedback), _) => feedback,
            (None, Kind::Gain) => {
                let cause = "may mean u = -K y or u = K y: give feedback = 'negative' or 'positive' (or --feedback), \
                             or name it D for u = D y";
                return Err(format!("{} {cause}", group.label()).into());
            }
            (None, Kind::Pid) => {
                self.notes
                    .push("the PID acts on the error, reference - measurement".into());
                Feedback::Negative
            }
            (None, _) => Feedback::Positive,
        };
        for item in lookup.all(places, &["name", "source", "description", "comment"])? {
            self.credit.extend(item.text().map(String::from));
        }
        // Nothing here can tell a stray variable from a misspelt setting.
        self.notes
            .extend(name_list(lookup.unused()).map(|names| format!("not used: {names}")));
        Ok(feedback)
    }

    pub(super) fn take_plant_file(&mut self, document: &Document) -> Result<(), Problem> {
        let lookup = Lookup::new(document);
        let group = Group::plant(&lookup, true).ok_or("expected one plant: A, B and C")?;
        let places: &[&str] = if group.prefix.is_empty() {
            &[""]
        } else {
            &[&group.prefix, ""]
        };
        self.set_plant(&lookup, &group, Timing::read(&lookup, places)?)
    }

    fn pid(
        &mut self,
        channels: &[Pid],
        method: Option<Discretisation>,
        period: Option<f64>,
    ) -> Result<Controller, Problem> {
        let dynamic = channels.iter().any(|pid| pid.ki != 0.0 || pid.kd != 0.0);
        if dynamic && period.is_none() {
            return Err(format!("a PID {NEEDS_PERIOD}").into());
        }
        if dynamic && method.is_none() {
            self.notes
                .push("no discretisation is stated, so the PID's is tustin".into());
        }
        Ok(Pid::realise(
            channels,
            method.unwrap_or(Discretisation::Tustin),
            period.unwrap_or(0.0),
        )?)
    }

    fn state_space(
        &mut self,
        group: &Group,
        lookup: &Lookup,
        continuous: bool,
        method: Option<Discretisation>,
        period: Option<f64>,
    ) -> Result<Controller, Problem> {
        let system = group.state_space(lookup)?;
        let names = Discretisation::NAMES.join(", ");
        match (continuous, method, period) {
            _ if system.a.is_empty() => Ok(system),
            (false, Some(_), _) => Err("a discretisation is given, but the file says that it is discrete".into()),
            (false, None, Some(_)) => Ok(system),
            (false, None, None) => {
                let period = self.params.number("period");
                self.notes.push(format!("no sampling period is stated: taken as discrete, at {period} s"));
                Ok(system)
            }
            (true, None, _) => Err(format!(
                "the controller is continuous: give its discretisation (or --discretisation), one of {names}"
            )
            .into()),
            (true, _, None) => Err(format!("a continuous controller {NEEDS_PERIOD}").into()),
            (true, Some(method), Some(period)) => {
                self.notes.push(format!("discretised by {} at {period} s", method.name()));
                method.apply(&system, period).map_err(|cause| format!("{}: {cause}", group.label()).into())
            }
        }
    }

    /// A plant that says nothing of its time shares the controller's.
    fn take_plant(
        &mut self,
        lookup: &Lookup,
        continuous: bool,
        period: Option<f64>,
    ) -> Result<(), Problem> {
        let Some(group) = Group::plant(lookup, false) else {
            if lookup.keys.iter().any(|key| key.starts_with("plant.")) {
                return Err("plant.A is missing".into());
            }
            let named = lookup.first(&[""], &["plant", "model"])?;
            return match named.map(|item| (item, item.text())) {
                Some((_, Ok(name))) if splitloop_plant::MODELS.contains(&name) => {
                    self.set("model", Value::Text(name.into()))
                }
                Some((item, _)) => {
                    let cause = "is neither srv02, qube nor plain matrices A, B and C, so the closed loop is not checked";
                    self.notes.push(item.problem(cause).cause);
                    Ok(())
                }
                None => Ok(()),
            };
        };
        let mut timing = if group.prefix.is_empty() {
            Timing::default()
        } else {
            Timing::read(lookup, &[&group.prefix])?
        };
        if timing.period.is_none() {
            timing.continuous = timing.continuous.or(Some(continuous));
            timing.period = period;
        }
        self.set_plant(lookup, &group, timing)
    }

    fn set_plant(&mut self, lookup: &Lookup, group: &Group, timing: Timing) -> Result<(), Problem> {
        let (mut plant, period) = (group.state_space(lookup)?, self.params.number("period"));
        if plant.d.amax() > 0.0 {
            return Err(
                "the plant's D must be zero: a sample is taken before its command exists".into(),
            );
        }
        if timing.continuous == Some(true) {
            self.notes.push(format!(
                "the plant is taken as continuous, and sampled by zoh at {period} s"
            ));
            let sampled = Discretisation::ZeroOrderHold.apply(&plant, period);
            plant = sampled.map_err(|cause| format!("{}: {cause}", group.label()))?;
        } else if let Some(own) = timing.period.filter(|&own| !same_period(own, period)) {
            return Err(format!(
                "the plant is sampled at {own} s, but the controller's period is {period} s"
            )
            .into());
        }
        for (name, matrix) in [
            ("plant.A", &plant.a),
            ("plant.B", &plant.b),
            ("plant.C", &plant.c),
        ] {
            self.set(name, Value::Numbers(row_after_row(matrix)))?;
        }
        let x0 = if plant.x0.amax() > 0.0 {
            plant.x0.data.into()
        } else {
            Vec::new()
        };
        self.set("plant.x0", Value::Numbers(x0))
    }

    /// Parameters that the file gives by their ROS names, or by the last part of those.
    fn take_settings(&mut self, lookup: &Lookup, places: &[&str]) -> Result<(), Problem> {
        const SETTINGS: [(&str, &[&str]); 9] = [
            ("delay_steps", &["delay_steps"]),
            ("controller.state_bound", &["state_bound"]),
            ("controller.measurement_bound", &["measurement_bound"]),
            ("controller.horizon", &["controller.horizon"]),
            ("format.total_bits", &["format.total_bits", "format.k"]),
            (
                "format.fraction_bits",
                &["format.fraction_bits", "format.l"],
            ),
            (
                "format.security_bits",
                &["format.security_bits", "format.lambda"],
            ),
            ("format.modulus_bits", &["format.modulus_bits"]),
            ("format.modulus", &["format.modulus", "format.q"]),
        ];
        for (parameter, names) in SETTINGS {
            let own = lookup.get(parameter)?;
            let Some(item) = own.or(lookup.first(places, names)?) else {
                continue;
            };
            let value = match parameter {
                "format.modulus" => Value::Text(item.text()?.into()),
                _ => Value::Number(item.number()?),
            };
            self.params
                .set(parameter, value)
                .map_err(|error| item.problem(error.cause))?;
            self.delay_is_stated |= parameter == "delay_steps";
        }
        Ok(())
    }
}

impl Timing {
    /// As in MATLAB and python-control, a period of 0 is continuous, and −1 or True is unspecified.
    fn read(lookup: &Lookup, places: &[&str]) -> Result<Timing, Problem> {
        let mut timing = Timing::default();
        for item in lookup.all(places, &PERIOD)? {
            match if matches!(item.data, Data::Flag(true)) {
                -1.0
            } else {
                item.number()?
            } {
                0.0 => timing.continuous = Some(true),
                -1.0 => timing.continuous = Some(false),
                period if period < 0.0 => {
                    return Err(item.problem("a sampling period cannot be negative"));
                }
                period
                    if timing
                        .period
                        .is_some_and(|other| !same_period(other, period)) =>
                {
                    return Err(item.problem("differs from another sampling period in the file"));
                }
                period => timing.period = Some(period),
            }
        }
        for item in lookup.all(places, &["time", "domain", "type"])? {
            match item.text().map(str::to_lowercase) {
                Ok(word) if word.starts_with("continuous") => timing.continuous = Some(true),
                Ok(word) if word.starts_with("discrete") => timing.continuous = Some(false),
                _ => {}
            }
        }
        if let Some(item) = lookup.first(places, &["continuous"])? {
            timing.continuous = Some(item.flag()?);
        }
        Ok(timing)
    }
}

/// A bare `method` may be left over from discretising the very matrices that stand beside it.
fn stated_method(
    lookup: &Lookup,
    places: &[&str],
    continuous: bool,
) -> Result<Option<Discretisation>, Problem> {
    match (
        lookup.first(places, &METHOD)?,
        lookup.first(places, &["method"])?,
    ) {
        (Some(item), _) => word(item).map(Some),
        (None, Some(item)) if continuous => word(item).map(Some),
        (None, Some(item)) if word::<Discretisation>(item).is_ok() => Err(item
            .problem("is the controller yet to be discretised? Give continuous = true or false")),
        (None, _) => Ok(None),
    }
}

/// To single precision, in which a file may hold either.
pub(super) fn same_period(one: f64, other: f64) -> bool {
    (one - other).abs() <= 1e-6 * one
}

fn word<T: std::str::FromStr<Err = String>>(item: &Item) -> Result<T, Problem> {
    item.text()?.parse().map_err(|cause| item.problem(cause))
}

/// The parameters of a controller, in which a static gain's shape needs stating.
pub(super) fn set_matrices(params: &mut Params, controller: &Controller) -> Result<(), Problem> {
    let Controller { a, b, c, d, x0 } = controller;
    for (name, matrix) in [
        ("controller.A", a),
        ("controller.B", b),
        ("controller.C", c),
        ("controller.D", d),
    ] {
        params.set(name, Value::Numbers(row_after_row(matrix)))?;
    }
    params.set("controller.x0", Value::Numbers(x0.as_slice().into()))?;
    let measurements = if a.is_empty() { d.ncols() as i64 } else { 0 };
    Ok(params.set("controller.measurements", Value::Integer(measurements))?)
}
