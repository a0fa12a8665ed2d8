//! `splitloop doctor`: tries the links from this host, and names what is wrong with them.

mod budget;

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use splitloop_common::Role;
use splitloop_link::{
    Direction, Fault, LinkFault, LinkSettings, LinkState, Links, PathReport, ReportedLink,
    keystore, utc,
};
use splitloop_params::{ParamFile, Params, Value};

use budget::{Budget, Measured};

/// Long enough for the link to gather its recent round trips.
const MEASURE: Duration = Duration::from_millis(1600);
/// The handshakes can leave a narrow uplink's queue full, which would pass for the path's own delay.
const AFTER_HANDSHAKES: Duration = Duration::from_millis(300);

#[derive(clap::Args)]
pub struct Args {
    /// This host's bundle, or a keystore
    #[arg(value_name = "BUNDLE")]
    keystore: PathBuf,
    /// Test as this party [default: as the lab if the bundle has its key, else as the bundle's node]
    #[arg(long, value_parser = clap::value_parser!(u8).range(0..2))]
    index: Option<u8>,
    /// Test as the owner, in a keystore that has other nodes' keys too
    #[arg(long, conflicts_with = "index")]
    owner: bool,
    /// The node's parameter file, for its period, controller and link.* settings. The links' rates are
    /// then measured too, which can cost a running loop a few steps. May be repeated
    #[arg(long, value_name = "FILE")]
    params: Vec<PathBuf>,
    /// The sampling period in seconds [default: the parameter file's, or 0.04]
    #[arg(long, value_name = "S")]
    period: Option<f64>,
    /// How many seconds to wait for the links
    #[arg(long, value_name = "S", default_value_t = 5.0)]
    timeout: f64,
}

/// What was found, in good news or in bad.
type Verdict = Result<String, String>;

pub fn run(args: Args) -> anyhow::Result<()> {
    let timeout = Duration::try_from_secs_f64(args.timeout)
        .ok()
        .context("--timeout: expected a number of seconds")?;
    let me = match args.index {
        Some(index) => Role::PARTIES[usize::from(index)],
        None if args.owner => Role::Owner,
        None => *keystore::roles(&args.keystore)
            .first()
            .unwrap_or(&Role::Client),
    };
    let files = args.params.iter().map(ParamFile::read);
    let files = files.collect::<Result<Vec<_>, _>>()?;
    let params = read_params(&args, &files, me)?;
    let settings = LinkSettings::for_role(&params, me)?;
    let links = Links::observe_as(&settings, me)?;
    println!(
        "{me}: the keys are in order, and valid until {}",
        utc(links.expires())
    );
    if let Some(warning) = links.expiry_warning() {
        println!("warning: {warning}");
    }
    if let Some(conditions) = links.emulation() {
        println!("warning: this host emulates a network: {conditions}");
    }
    println!("fingerprints, to compare with the other hosts' operators:");
    for (host, fingerprint) in keystore::fingerprints(&args.keystore) {
        println!("  {}={fingerprint}", keystore::host_name(host));
    }

    let mut findings = Vec::new();
    let has_owner = keystore::sites(&args.keystore)?.owner.is_some();
    let budget = Budget::new(me, has_owner, &params, &files)?;
    if has_owner && let Err(error) = settings.require_owner(me) {
        findings.push((format!("{me} to owner"), Err(error.to_string())));
    }
    if me.index().is_some() {
        let mut callers = vec![(Role::Client, me.to_string())];
        if settings.require_owner(me).is_ok() {
            callers.push((Role::Owner, format!("{me}, for the owner")));
        }
        for (caller, name) in callers {
            let host = keystore::host_name(caller);
            let verdict = match links.check_listener_for(&settings, caller) {
                Ok(()) => Ok(format!(
                    "runs on this host; the {host}'s doctor shows whether its port is open from outside"
                )),
                Err(fault) => Err(fault.to_string()),
            };
            findings.push((name, verdict));
        }
    }
    let measured = measure(&links, &settings, timeout, !files.is_empty());
    let called = &measured.links;
    for link in called {
        let name = match link.to.index() {
            Some(index) => format!(
                "{me} to {} at {}",
                link.to, settings.deployment.parties[index]
            ),
            None => format!("{me} to {} through party0", link.to),
        };
        findings.push((name, budget.judge_link(link, &measured)));
    }
    findings.extend(budget.judge_rates(&measured));
    if me == Role::Client {
        findings.push(("party1 to party0".into(), budget.judge_parties(&measured)));
    }
    // A host cannot see the links between others, so it asks the parties.
    let far_end = match me {
        Role::Client if has_owner => Some(Role::Owner),
        Role::Owner => Some(Role::Client),
        _ => None,
    };
    for (far_end, party) in far_end
        .into_iter()
        .flat_map(|end| Role::PARTIES.map(|party| (end, party)))
    {
        let verdict = reported(called, party, far_end).map(describe_reported);
        findings.push((format!("{far_end} to {party}"), verdict));
    }

    for (name, verdict) in &findings {
        match verdict {
            Ok(text) => println!("ok      {name}: {text}"),
            Err(text) => println!("FAILED  {name}: {text}"),
        }
    }
    if me == Role::Owner {
        println!("The lab calls the owner, so the lab's doctor checks the link between the two.");
    }
    let failed = findings
        .iter()
        .filter(|(_, verdict)| verdict.is_err())
        .count();
    ensure!(failed == 0, "{failed} of {} checks failed", findings.len());
    Ok(())
}

/// The links' parameters, and those of the loop that any node's file may have.
fn read_params(args: &Args, files: &[ParamFile], me: Role) -> anyhow::Result<Params> {
    let mut params = Params::new([splitloop_link::specs(), budget::specs()].concat());
    for file in files {
        params.load_known(file, me.name())?;
    }
    params.set(
        "link.keystore",
        Value::Text(args.keystore.display().to_string()),
    )?;
    if let Some(period) = args.period {
        params.set("period", Value::Number(period))?;
    }
    Ok(params)
}

/// What the links on which this host calls are like. The rates are measured only if asked for.
fn measure(
    links: &Links,
    settings: &LinkSettings,
    timeout: Duration,
    with_rates: bool,
) -> Measured {
    let settled = settle(links, timeout);
    // A path that drops large packets keeps its link down, and can be measured all the same.
    let answers = |link: &&LinkState| match &link.fault {
        None | Some(LinkFault::Unfinished) => true,
        Some(fault) => *fault == Fault::Connecting.into(),
    };
    let parties = Vec::from_iter(settled.iter().filter(answers).map(|link| link.to));
    let start = Instant::now();
    let mut survey = links.survey(settings, &parties);
    if !parties.is_empty() {
        thread::sleep(AFTER_HANDSHAKES);
    }
    let paths = survey.paths();
    if settled.iter().any(LinkState::is_up) {
        thread::sleep(MEASURE.saturating_sub(start.elapsed()));
    }
    // Before the rates, whose queues would show in the round trips.
    let states = links.states();
    let can_carry = !paths.is_empty() && paths.iter().all(PathReport::passes_all_packets);
    let rates = (with_rates && can_carry)
        .then(|| [Direction::Up, Direction::Down].map(|way| survey.rate(way)));
    Measured {
        links: states,
        paths,
        rates,
    }
}

/// The links' states, once each is up or has a fault that waiting will not mend.
fn settle(links: &Links, timeout: Duration) -> Vec<LinkState> {
    let is_settled = |link: &LinkState| match &link.fault {
        None | Some(LinkFault::General(Fault::ClosedPort(_))) => true,
        Some(LinkFault::General(Fault::HandshakeFailed(_)) | LinkFault::Unfinished) => false,
        Some(fault) => fault.is_refusal(),
    };
    let start = Instant::now();
    loop {
        let all = links.states();
        // The parties may have started a moment ago, and still be finding each other.
        let is_apart = |(party, other)| {
            all.iter().any(|link| link.to == party && link.is_up())
                && reported(&all, party, other).is_err()
        };
        let may_improve = [(Role::Party0, Role::Party1), (Role::Party1, Role::Party0)]
            .into_iter()
            .all(is_apart);
        if (all.iter().all(is_settled) && !may_improve) || start.elapsed() > timeout {
            return all;
        }
        thread::sleep(Duration::from_millis(50));
    }
}

/// The round trip of a party's link to `other`, as that party reports it.
fn reported(links: &[LinkState], party: Role, other: Role) -> Result<Duration, String> {
    let link = links.iter().find(|link| link.to == party);
    let Some(report) = link.and_then(|link| link.report.as_ref()) else {
        return Err(format!("unknown, since {party} cannot be asked"));
    };
    match report.link(other) {
        Some(ReportedLink::Up(round_trip)) => Ok(*round_trip),
        Some(ReportedLink::Down(fault)) => Err(format!("{party} says: {fault}")),
        None => Err(format!("{party}: {}", LinkFault::NoOwnerKeys)),
    }
}

fn describe_reported(round_trip: Duration) -> String {
    format!(
        "reachable, authenticated, round trip {}",
        milliseconds(round_trip)
    )
}

fn milliseconds(time: Duration) -> String {
    format!("{:.2} ms", time.as_secs_f64() * 1e3)
}
