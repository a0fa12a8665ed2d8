//! Each node's parameters, checked before anything starts.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail, ensure};
use splitloop_controller::Design;
use splitloop_params::{ParamError, ParamFile, Params, Spec, Value, nearest};
use splitloop_plant::RigSettings;
use splitloop_signals::IoSettings;

use super::sources::Sources;
use super::{Args, conditions, network};

const DEFAULT_SECONDS: f64 = 20.0;
pub const NAMES: [&str; 5] = ["hardware", "client", "party0", "party1", "owner"];
/// Of the controller's parameters, those that the lab needs even if an owner has the rest.
const TIMING: [&str; 2] = ["period", "delay_steps"];
/// They say where the parties are and which keys to use, which the demo decides.
const PLACEMENT: [&str; 6] = [
    "index",
    "link.keystore",
    "link.party0",
    "link.party1",
    "link.listen",
    "link.domains",
];

const INSTEAD: &str = "To try a network use --delay, --jitter, --loss and --uplink; for real servers see docs/deploy.md";

pub struct Settings {
    pub hardware: Params,
    pub client: Params,
    /// They declare no gain, so whatever a file holds, they get none.
    pub parties: [Params; 2],
    /// With one, the client is left no gain.
    pub owner: Option<Params>,
    pub warnings: Vec<String>,
    /// The names that -p has set.
    assigned: Vec<String>,
}

impl Settings {
    pub fn new(args: &Args) -> Result<Settings> {
        let sources = Sources::read(&args.params, period_of(args))?;
        let declare =
            |specs: Vec<Spec>| Params::new(specs.into_iter().chain(splitloop_ros::specs()));
        let mut settings = Settings {
            hardware: declare(splitloop_hardware::specs()),
            client: declare(splitloop_client::specs()),
            parties: [(); 2].map(|()| declare(splitloop_party::specs())),
            owner: args.owner.then(|| declare(splitloop_owner::specs())),
            warnings: sources.notes,
            assigned: Vec::new(),
        };
        settings.load(&sources.party, |node| node.starts_with("party"))?;
        for file in &sources.files {
            settings.load(file, |_| true)?;
        }
        for assignment in &args.overrides {
            settings.assign(assignment)?;
        }
        settings.take_flags(args)?;
        settings.place(!args.no_bag)?;
        for (_, params) in settings.nodes() {
            network::pin(params)?;
        }
        settings.check_alike()?;
        settings.check()?;
        settings.take_gains_from_client()?;
        Ok(settings)
    }

    /// What a demo with an owner would make of this file.
    pub fn divided(file: PathBuf) -> Result<Settings> {
        Settings::new(&Args {
            params: vec![file],
            owner: true,
            no_bag: true,
            ..Args::default()
        })
    }

    fn nodes(&mut self) -> impl Iterator<Item = (&'static str, &mut Params)> {
        let [first, second] = &mut self.parties;
        let always = [&mut self.hardware, &mut self.client, first, second];
        NAMES
            .into_iter()
            .zip(always.into_iter().chain(&mut self.owner))
    }

    /// All the nodes are known here, so a section or a key that none of them takes is a mistake.
    fn load(&mut self, file: &ParamFile, chosen: impl Fn(&str) -> bool) -> Result<()> {
        for section in file.nodes() {
            let last = section.rsplit('/').next().unwrap_or_default();
            let namespace = section.trim_end_matches(last).trim_matches(['/', '*']);
            ensure!(
                namespace.is_empty() && (last.starts_with('*') || NAMES.contains(&last)),
                "{}: the demo has no node {section}; the nearest is '{}'",
                file.origin(),
                nearest(last, NAMES).unwrap_or_default()
            );
        }
        match &mut self.owner {
            // It takes over the controller, which most files give to the client.
            Some(owner) if chosen("owner") => owner.load_known(file, "/client")?,
            Some(_) => {}
            None => ensure!(
                file.entries("/owner").all(|entry| entry.wildcard),
                "{}: its section owner needs --owner",
                file.origin()
            ),
        }
        let mut ignored = Vec::new();
        for (node, params) in self.nodes().filter(|(node, _)| chosen(node)) {
            ignored.extend(params.load(file, &format!("/{node}"))?);
        }
        for ParamError { name, place, .. } in ignored {
            self.require_declared(&name)
                .map_err(|error| ParamError { place, ..error })?;
        }
        Ok(())
    }

    fn assign(&mut self, assignment: &str) -> Result<()> {
        let Some((left, text)) = assignment.split_once(":=") else {
            bail!(
                "-p {}: expected NAME:=VALUE",
                assignment.split('=').next().unwrap_or_default()
            );
        };
        let value = Value::parse(text).map_err(|cause| anyhow!("-p {left}: {cause}"))?;
        let (prefix, name) = left
            .split_once(':')
            .map_or((None, left), |(node, name)| (Some(node), name));
        ensure!(
            !PLACEMENT.contains(&name),
            "-p {left}: the demo makes its own parties, links and keys. {INSTEAD}"
        );
        self.assigned.push(name.into());
        match prefix {
            None => self.require_declared(name).context("-p")?,
            Some("owner") => ensure!(self.owner.is_some(), "-p {left} needs --owner"),
            Some("client") if self.owner.is_some() && is_the_owners(name) => {
                bail!("-p {left}: with --owner this is the owner's; write owner:{name}")
            }
            Some(node) => ensure!(
                node == "party" || NAMES.contains(&node),
                "-p {left}: '{node}' is not one of party, {}",
                NAMES.join(", ")
            ),
        }
        for (node, params) in self.nodes() {
            if prefix.map_or(params.spec(name).is_some(), |prefix| {
                node.starts_with(prefix)
            }) {
                params.set(name, value.clone()).context("-p")?;
            }
        }
        Ok(())
    }

    fn require_declared(&self, name: &str) -> Result<(), ParamError> {
        let all = [&self.hardware, &self.client, &self.parties[0]];
        let names = all
            .into_iter()
            .chain(&self.owner)
            .flat_map(Params::specs)
            .map(|spec| spec.name.as_str());
        if names.clone().any(|declared| declared == name) {
            return Ok(());
        }
        let valid = nearest(name, names).unwrap_or_default();
        Err(ParamError::new(
            name,
            format!("no such parameter; the nearest is '{valid}'"),
        ))
    }

    fn take_flags(&mut self, args: &Args) -> Result<()> {
        if let Some(protocol) = &args.protocol {
            self.take_flag("--protocol", "protocol", Value::Text(protocol.clone()))?;
        }
        if let Some(period) = args.period {
            self.take_flag("--period", "period", Value::Number(period))?;
        }
        if args.lockstep {
            self.take_flag("--lockstep", "lockstep", Value::Bool(true))?;
        }
        if args.owner {
            let is_denied = self.assigned.iter().any(|name| name == "owner");
            ensure!(
                !is_denied || self.client.boolean("owner"),
                "--owner and -p owner disagree: leave one out"
            );
        }
        for (flag, name, value) in args.conditions.settings(&self.client)? {
            self.take_flag(flag, name, Value::Number(value))?;
        }
        let is_counted = self.hardware.is_set("steps") || self.assigned.contains(&"steps".into());
        if args.duration.is_some() || !is_counted {
            let seconds = args.duration.unwrap_or(DEFAULT_SECONDS);
            ensure!(
                (0.0..=1e9).contains(&seconds),
                "--duration {seconds}: expected seconds, from 0 to 1e9"
            );
            let steps = (seconds / self.hardware.number("period"))
                .round()
                .max(f64::from(seconds > 0.0));
            self.take_flag("--duration", "steps", Value::Integer(steps as i64))?;
        }
        Ok(())
    }

    /// A flag wins over a file. Neither it nor -p may silently win over the other.
    fn take_flag(&mut self, flag: &str, name: &str, value: Value) -> Result<()> {
        let is_assigned = self.assigned.iter().any(|assigned| assigned == name);
        for (_, params) in self
            .nodes()
            .filter(|(_, params)| params.spec(name).is_some())
        {
            ensure!(
                !is_assigned || params.get(name) == Some(&value),
                "{flag} and -p {name} disagree: leave one out"
            );
            params.set(name, value.clone()).context(flag.to_owned())?;
        }
        Ok(())
    }

    fn place(&mut self, has_bag: bool) -> Result<()> {
        for name in PLACEMENT {
            if self.nodes().any(|(_, params)| params.is_set(name)) {
                // Every node's dump has these two, and a dump must start a demo.
                ensure!(
                    matches!(name, "index" | "link.keystore"),
                    "a file sets {name}, but the demo makes its own parties, links and keys. {INSTEAD}"
                );
                let warning = format!("a file's {name} is replaced by the demo's own");
                self.warnings.push(warning);
            }
            for (_, params) in self.nodes() {
                if let Some(default) = params.spec(name).map(|spec| spec.default.clone()) {
                    params.set(name, default)?;
                }
            }
        }
        for (index, party) in (0..).zip(&mut self.parties) {
            party.set("index", Value::Integer(index))?;
        }
        // Step 0 waits for the client and the recorder, so that the bag has every step.
        for (name, least) in [
            ("wait_for_subscribers.encoders", 2),
            ("wait_for_subscribers.timing", 1),
        ] {
            self.hardware
                .set(name, Value::Integer(self.hardware.integer(name).max(least)))?;
        }
        if has_bag {
            let name = "wait_for_subscribers.motor_command";
            let least = self.client.integer(name).max(2);
            self.client.set(name, Value::Integer(least))?;
        }
        Ok(())
    }

    /// The report states one set of conditions, so every link must have them.
    fn check_alike(&self) -> Result<()> {
        for name in conditions::names() {
            let mut others = self.parties.iter().chain(&self.owner);
            ensure!(
                others.all(|params| params.get(name) == self.client.get(name)),
                "{name} differs between the nodes; give it once, under /** or with no prefix"
            );
        }
        conditions::check(&self.client)
    }

    fn take_gains_from_client(&mut self) -> Result<()> {
        if self.owner.is_none() {
            return Ok(());
        }
        let mut thin = Params::new(self.client.specs().to_vec());
        for (Spec { name, .. }, value) in self.client.iter() {
            if self.client.is_set(name) && !is_the_owners(name) {
                thin.set(name, value.clone())?;
            }
        }
        self.client = thin;
        Ok(self.client.set("owner", Value::Bool(true))?)
    }

    fn check(&mut self) -> Result<()> {
        let holder = self.owner.as_ref().unwrap_or(&self.client);
        let refuse = |name: &str, cause: String| {
            let error = self.client.locate(ParamError::new(name, cause));
            Err(holder.locate(error).into())
        };
        if self.client.get("owner") == Some(&Value::Bool(true)) && self.owner.is_none() {
            return refuse(
                "owner",
                "the client has no gains of its own: add --owner".into(),
            );
        }
        let io =
            IoSettings::from_params(&self.client).map_err(|error| self.client.locate(error))?;
        if !io.uses_hardware() {
            return refuse(
                "io.input",
                "the demo's plant is the hardware node, which publishes encoders".into(),
            );
        }
        for name in TIMING {
            if [&self.client, holder]
                .iter()
                .any(|node| node.get(name) != self.hardware.get(name))
            {
                return refuse(
                    name,
                    "differs between the nodes; give it once, under /**".into(),
                );
            }
        }
        let rig = splitloop_plant::Settings::from_params(&self.hardware)?.rig;
        let checked = Design::from_params(holder)
            .and_then(Design::check)
            .map_err(|error| holder.locate(error))?;
        let dims = checked.dims();
        let (plant, outputs, inputs, advice) = match &rig {
            RigSettings::Linear { model, .. } => ("the plant", model.outputs, model.inputs, ""),
            _ => (
                "the pendulum",
                2,
                1,
                ". To simulate another plant, add it with `splitloop import --plant`",
            ),
        };
        // Formulas make y from the plant's outputs, and the client checks its length.
        let measurements = match self.client.is_set("io.y") {
            true => outputs,
            false => dims.measurements,
        };
        if (measurements, dims.commands) != (outputs, inputs) {
            let cause = format!(
                "the controller has {} measurements and {} commands, but {plant} has {outputs} outputs and {inputs} inputs{advice}",
                dims.measurements, dims.commands
            );
            return refuse(
                match dims.states {
                    _ if holder.is_set(network::FILE) => network::FILE,
                    0 => "controller.D",
                    _ => "controller.B",
                },
                cause,
            );
        }
        if let RigSettings::Quanser(_) = rig {
            self.warnings
                .push("rig is quanser: this drives a real motor".into());
        }
        Ok(())
    }
}

/// The period that the command line gives, by its flag or with -p.
fn period_of(args: &Args) -> Option<f64> {
    let assigned = |text: &String| text.strip_prefix("period:=")?.trim().parse().ok();
    (args.period).or_else(|| args.overrides.iter().rev().find_map(assigned))
}

/// Whether a parameter describes the controller, and so is kept from a lab that has an owner.
fn is_the_owners(name: &str) -> bool {
    let specs = splitloop_controller::specs();
    !TIMING.contains(&name) && specs.iter().any(|spec| spec.name == name)
}

/// A parameter file with the values that were set, for one node.
pub fn file_text(node: &str, params: &Params) -> String {
    let given = params.iter().filter(|(spec, _)| params.is_set(&spec.name));
    let values = given
        .map(|(spec, value)| (spec.name.clone(), value.clone()))
        .collect();
    ParamFile::write(
        "Written for one demo.",
        &[(&format!("/{node}"), &values)],
        |_| None,
    )
}
