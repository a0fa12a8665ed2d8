//! `splitloop demo`: every node on this machine, a recorder, and a verdict.

pub mod conditions;
pub mod domains;
mod folders;
pub mod keys;
pub mod network;
mod nodes;
pub mod os;
mod recorder;
pub mod running;
pub mod settings;
mod sources;
mod status;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, bail, ensure};
use splitloop_common::Protocol;
use splitloop_report::{Run, Summary, page};
use splitloop_ros::Shutdown;
use splitloop_ros::security::{self, Protection};

use conditions::Conditions;
use domains::Domains;
use folders::Scratch;
use nodes::Nodes;
use recorder::Recorder;
use settings::Settings;
use status::Status;

/// The demo is not on the timed path: this only paces the status line and the bag.
const POLL: Duration = Duration::from_millis(50);
/// How long a session or a step may stay away. Sharing the largest controllers takes a good part of it.
const PATIENCE: Duration = Duration::from_secs(120);
/// Memory is first read after a tenth of the steps, or this long, when the queues have filled.
const EARLY: Duration = Duration::from_secs(10);

#[derive(clap::Args, Default)]
pub struct Args {
    /// Seconds of the plant's time; 0 runs until Ctrl-C [default: 20]
    #[arg(long, value_name = "S", allow_negative_numbers = true)]
    duration: Option<f64>,
    /// A controller in any format that `check` takes, ONNX included, or a ROS parameter file; a later one wins
    /// [default: params/pendulum.yaml]
    #[arg(long, value_name = "FILE")]
    params: Vec<PathBuf>,
    /// Set one parameter in every node that has it, or with a prefix (hardware:, client:, party:,
    /// party0:, party1:, owner:) in that one
    #[arg(short = 'p', long = "param", value_name = "NAME:=VALUE")]
    overrides: Vec<String>,
    /// The sampling period, which a network's file or a continuous controller needs [default: the file's]
    #[arg(long, value_name = "S", allow_negative_numbers = true)]
    period: Option<f64>,
    /// The protocol between the client and the parties [default: pipelined]
    #[arg(long, value_parser = Protocol::NAMES)]
    protocol: Option<String>,
    /// Add an owner node, which holds the gains, so that the lab is given none
    #[arg(long)]
    owner: bool,
    /// The run's folder [default: runs/DATE_TIME]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Take each step as soon as its command is there: no deadline, and faster than real time
    #[arg(long)]
    lockstep: bool,
    /// Write the summary and the report, but no bag
    #[arg(long)]
    no_bag: bool,
    /// Use the ROS domains N, N+1, N+2 and for an owner N+3, even if other nodes are there [default: 10, or the next free ones]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(0..=99))]
    domain: Option<u32>,
    /// For `bench overhead`: run its plaintext stand-ins in place of the client and the parties
    #[arg(long, hide = true)]
    bench_stand_ins: bool,
    #[command(flatten)]
    conditions: Conditions,
}

/// A demo whose nodes may be running. The fields are in the order in which they must go.
struct Demo {
    nodes: Nodes,
    recorder: Recorder,
    status: Status,
    settings: Settings,
    shutdown: Shutdown,
}

pub fn run(args: Args) -> Result<()> {
    let mut status = Status::new();
    let settings = Settings::new(&args)?;
    settings
        .warnings
        .iter()
        .for_each(|warning| status.say(&format!("warning: {warning}")));
    security::confine();
    let protection = security::protection()?;
    let shutdown = Shutdown::install().context("cannot handle signals")?;
    let domains = Domains::claim(args.domain, if args.owner { 4 } else { 3 })?;
    let scratch = Scratch::create()?;
    let topics = crate::keys::topics::of(&settings.client)?;
    let keys = keys::provide(&domains.ids, scratch.path(), &topics)?;
    running::announce(std::process::id(), &domains.ids, &keys);
    let folder = folders::create_run(args.out.as_deref())?;
    let mut facts = BTreeMap::from([
        ("protocol".into(), settings.client.text("protocol").into()),
        (
            "lockstep".into(),
            settings.hardware.boolean("lockstep").to_string(),
        ),
    ]);
    facts.extend(conditions::facts(&settings.client));
    let bag = (!args.no_bag).then(|| folder.join("bag"));
    let recorder = Recorder::start(domains.ids[0], &keys, scratch.path(), bag.as_deref(), facts)?;

    let hosts = ["hardware, client", "party0", "party1", "owner"];
    let places = domains
        .ids
        .iter()
        .zip(hosts)
        .map(|(id, host)| format!("{id} ({host})"));
    status.say(&format!(
        "ROS domains: {}",
        places.collect::<Vec<_>>().join(", ")
    ));
    status.say(&format!(
        "links are under DDS Security; ROS is {}",
        protection.describe()
    ));
    let program = keys::program();
    status.say(&format!(
        "in another terminal, try: {program} status, or {program} tune FILE"
    ));
    if protection == Protection::Enforce {
        status.say(&keys::shell_hint(&keys, scratch.path()));
    }
    if args.bench_stand_ins {
        status.say("BENCHMARK: the controller runs in plaintext");
    }
    let nodes = Nodes::new(
        &keys,
        scratch.path(),
        &folder.join(folders::LOGS),
        args.bench_stand_ins,
    );
    let mut demo = Demo {
        nodes,
        recorder,
        status,
        settings,
        shutdown,
    };
    let outcome = demo.start(&domains.ids).and_then(|()| demo.watch());
    demo.finish(outcome, &folder)
}

impl Demo {
    /// The plant's time starts only once the parties can answer, however slow this machine is.
    fn start(&mut self, domains: &[u32]) -> Result<()> {
        let [lab, first, second] = [domains[0], domains[1], domains[2]];
        let [party0, party1] = &self.settings.parties;
        self.nodes.start("party0", first, party0)?;
        self.nodes.start("party1", second, party1)?;
        if let Some(owner) = &self.settings.owner {
            self.nodes.start("owner", domains[3], owner)?;
        }
        self.nodes.start("client", lab, &self.settings.client)?;
        let started = Instant::now();
        while !self.recorder.session_is_up() {
            if !self.poll()? {
                return Ok(());
            }
            let trouble = self.recorder.trouble();
            ensure!(
                started.elapsed() < PATIENCE,
                "the client found no session with the parties: {trouble}"
            );
        }
        self.nodes.start("hardware", lab, &self.settings.hardware)
    }

    fn watch(&mut self) -> Result<()> {
        let total = self.settings.hardware.integer("steps") as u64;
        let patience = PATIENCE + Duration::from_secs_f64(self.settings.hardware.number("period"));
        let (mut steps, mut progressed, mut began) = (0, Instant::now(), None);
        while !self.recorder.has_closed(total) && self.poll()? {
            if self.recorder.run.steps() > steps {
                (steps, progressed) = (self.recorder.run.steps(), Instant::now());
                let began = *began.get_or_insert(progressed);
                self.nodes
                    .measure(began.elapsed() >= EARLY || (total > 0 && 10 * steps >= total));
            }
            // Lockstep waits for its first command for ever.
            let stuck = self.recorder.run.last_timing().is_none() && self.recorder.halt().is_some();
            ensure!(!stuck, "the first sample got no command");
            ensure!(
                progressed.elapsed() < patience,
                "the hardware node has stopped sampling"
            );
        }
        Ok(())
    }

    /// Whether to go on.
    fn poll(&mut self) -> Result<bool> {
        if self.shutdown.requested() {
            return Ok(false);
        }
        thread::sleep(POLL);
        self.recorder.drain()?;
        for warning in self.nodes.warnings() {
            // A node that is up before its peers finds their ports closed, which is no news.
            if self.recorder.run.steps() > 0 || !warning.contains(": link to ") {
                self.status.say(&warning);
            }
        }
        self.status.show(&self.recorder.run);
        self.nodes.check().map(|()| true)
    }

    /// Stops everything, and writes the results of whatever was run.
    fn finish(self, outcome: Result<()>, folder: &Path) -> Result<()> {
        let Demo {
            mut nodes,
            recorder,
            mut status,
            settings,
            ..
        } = self;
        let interrupted =
            outcome.is_ok() && !recorder.has_closed(settings.hardware.integer("steps") as u64);
        let (usage, halt) = (nodes.usage(), recorder.halt());
        // The motor first. The links going down is no part of the run, so the recorder is next.
        let motor_stopped = nodes.stop(|name| name == "hardware");
        let (run, recorded) = recorder.finish();
        let stopped = nodes.stop(|_| true);
        status.close(&run);

        let mut summary = run.summary();
        summary.nodes = usage;
        summary.interrupted = interrupted;
        if interrupted && summary.engaged_at_s.is_none() {
            summary.failure = None;
        }
        if let Err(error) = outcome.and(motor_stopped).and(stopped).and(recorded) {
            summary.fail(format!("{error:#}"));
        }
        if let (Some(failure), Some(halt)) = (&mut summary.failure, halt) {
            *failure += &format!("; the client: {halt}");
        }
        write_results(folder, &run, &summary)?;
        status::print_result(folder, &summary);
        match summary.failure {
            Some(failure) => bail!(failure),
            None => Ok(()),
        }
    }
}

fn write_results(folder: &Path, run: &Run, summary: &Summary) -> Result<()> {
    let write = |name, text: String| {
        let path = folder.join(name);
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))
    };
    let name = folder.file_name().unwrap_or_default().to_string_lossy();
    write(folders::SUMMARY, run.summary_json(summary) + "\n")?;
    write(folders::REPORT, page(&name, run, summary))
}
