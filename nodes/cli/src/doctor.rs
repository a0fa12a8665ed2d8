//! `splitloop doctor`: tries the links from this host, and names what is wrong with them.

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use serde::Deserialize;
use splitloop_common::{Protocol, Role};
use splitloop_link::{
    Fault, LinkFault, LinkSettings, LinkState, Links, ReportedLink, keystore, utc,
};
use splitloop_params::{ParamFile, Params, Spec, Value};

/// Long enough for the link to gather its recent round trips.
const MEASURE: Duration = Duration::from_millis(1600);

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
    /// The node's parameter file, for its period, protocol and link.* settings. May be repeated
    #[arg(long, value_name = "FILE")]
    params: Vec<PathBuf>,
    /// The sampling period in seconds [default: the parameter file's, or 0.04]
    #[arg(long, value_name = "S")]
    period: Option<f64>,
    /// How many seconds to wait for the links
    #[arg(long, value_name = "S", default_value_t = 5.0)]
    timeout: f64,
}

/// What the round trips must fit into.
#[derive(Deserialize)]
struct Budget {
    /// In seconds.
    period: f64,
    /// In the paper's protocol a command also waits for a hop between the parties.
    protocol: String,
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
    let params = read_params(&args, me)?;
    let budget: Budget = params.to()?;
    let settings = LinkSettings::for_role(&params, me)?;
    let links = Links::observe_as(&settings, me)?;
    println!(
        "{me}: the keys are in order, and valid until {}",
        utc(links.expires())
    );
    if let Some(warning) = links.expiry_warning() {
        println!("warning: {warning}");
    }
    println!("fingerprints, to compare with the other hosts' operators:");
    for (host, fingerprint) in keystore::fingerprints(&args.keystore) {
        println!("  {}={fingerprint}", keystore::host_name(host));
    }

    let mut findings = Vec::new();
    let has_owner = keystore::sites(&args.keystore)?.owner.is_some();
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
    let called = measure(&links, timeout);
    for link in &called {
        let name = match link.to.index() {
            Some(index) => format!(
                "{me} to {} at {}",
                link.to, settings.deployment.parties[index]
            ),
            None => format!("{me} to {} through party0", link.to),
        };
        findings.push((name, budget.judge_link(me, link)));
    }
    if me == Role::Client {
        findings.push(("party1 to party0".into(), budget.judge_parties(&called)));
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
        let verdict = reported(&called, party, far_end).map(describe_reported);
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

fn read_params(args: &Args, me: Role) -> anyhow::Result<Params> {
    let own = [
        Spec::number("period", 0.04, "").range(1e-5, 3600),
        Spec::text("protocol", Protocol::default().name(), "").one_of(&Protocol::NAMES),
    ];
    let mut params = Params::new(splitloop_link::specs().into_iter().chain(own));
    for file in &args.params {
        params.load_known(&ParamFile::read(file)?, me.name())?;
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

/// The links on which this host calls, once each is up or has a fault that waiting will not mend.
fn measure(links: &Links, timeout: Duration) -> Vec<LinkState> {
    let is_settled = |link: &LinkState| match &link.fault {
        None | Some(LinkFault::General(Fault::ClosedPort(_))) => true,
        Some(LinkFault::General(Fault::HandshakeFailed(_))) => false,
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
            if !all.iter().any(LinkState::is_up) {
                return all;
            }
            thread::sleep(MEASURE);
            return links.states();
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

impl Budget {
    fn judge_link(&self, me: Role, link: &LinkState) -> Verdict {
        if let Some(fault) = &link.fault {
            return Err(match fault {
                LinkFault::General(Fault::Connecting | Fault::Silent | Fault::Local(_)) => {
                    format!("not up: {fault}")
                }
                _ if fault.is_refusal() => format!("reachable, not authenticated: {fault}"),
                _ => format!("not reachable: {fault}"),
            });
        }
        let usual = link.round_trip.unwrap_or_default();
        let slow = link.slow_round_trip.unwrap_or_default();
        let expires = link.report.as_ref().map(|report| utc(report.expires));
        let text = format!(
            "reachable, authenticated until {}, round trip {} (90% within {})",
            expires.unwrap_or_default(),
            milliseconds(usual),
            milliseconds(slow)
        );
        match (me, link.to) {
            // The owner deals ahead, so no step waits for its links.
            (Role::Owner, _) | (_, Role::Owner) => Ok(text),
            (Role::Client, _) => self.verdict(text, slow),
            // Between the parties, a step's one exchange runs both ways at once.
            _ => self.verdict(text, slow / 2),
        }
    }

    /// The lab cannot see that link, so it asks its ends. Party 1 calls, and so knows more.
    fn judge_parties(&self, lab: &[LinkState]) -> Verdict {
        let can_be_asked = |party| lab.iter().any(|link| link.to == party && link.is_up());
        let round_trip = match Role::PARTIES.map(can_be_asked) {
            [_, true] => reported(lab, Role::Party1, Role::Party0)?,
            [true, _] => reported(lab, Role::Party0, Role::Party1)?,
            _ => return Err("unknown, since neither party can be asked".into()),
        };
        let mut text = describe_reported(round_trip);
        let mut needed = round_trip / 2;
        if self.protocol == Protocol::Paper.name() {
            let to_parties = lab.iter().filter(|link| link.to != Role::Owner);
            let slowest = to_parties.filter_map(|link| link.slow_round_trip).max();
            needed += slowest.unwrap_or_default();
            text += &format!(
                ", so a command of the paper's protocol takes {}",
                milliseconds(needed)
            );
        }
        self.verdict(text, needed)
    }

    fn verdict(&self, text: String, needed: Duration) -> Verdict {
        let period = Duration::from_secs_f64(self.period);
        match (needed < period, milliseconds(period)) {
            (true, period) => Ok(format!("{text}: fits the period of {period}")),
            (false, period) => Err(format!("{text}: too slow for the period of {period}")),
        }
    }
}

fn milliseconds(time: Duration) -> String {
    format!("{:.2} ms", time.as_secs_f64() * 1e3)
}
