//! `splitloop doctor`: tries the links from this host, and names what is wrong with them.

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use splitloop_common::{Peer, Protocol};
use splitloop_link::{Far, Fault, Health, Links, Settings, dials, keystore, utc};
use splitloop_params::{ParamFile, Params, Spec, Value};

/// Long enough for the link to gather its recent round trips.
const MEASURE: Duration = Duration::from_millis(1600);

#[derive(clap::Args)]
pub struct Args {
    /// This host's bundle, or a keystore
    #[arg(value_name = "BUNDLE")]
    keystore: PathBuf,
    /// Test as this party [default: as the lab if the bundle has its key, else as the bundle's party]
    #[arg(long, value_parser = clap::value_parser!(u8).range(0..2))]
    index: Option<u8>,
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
struct Budget {
    period: Duration,
    /// In the paper's protocol a command also waits for a hop between the parties.
    waits_for_parties: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let timeout = Duration::try_from_secs_f64(args.timeout)
        .ok()
        .context("--timeout: expected a number of seconds")?;
    let me = match args.index {
        Some(index) => Peer::PARTIES[usize::from(index)],
        None => *keystore::nodes(&args.keystore)
            .first()
            .unwrap_or(&Peer::Client),
    };
    let params = read_params(&args, me)?;
    let budget = Budget {
        period: Duration::from_secs_f64(params.number("period")),
        waits_for_parties: params.text("protocol") == "paper",
    };
    let settings = Settings::new(&params, me)?;
    let links = Links::observe(&settings, me)?;
    println!(
        "{me}: the keys are in order, and valid until {}",
        utc(links.expires())
    );
    if let Some(warning) = links.expiry_warning() {
        println!("warning: {warning}");
    }

    let mut findings = Vec::new();
    if me != Peer::Client {
        let listening = links.check_listener(&settings);
        let good =
            "runs on this host; the lab's doctor shows whether its port is open from outside";
        let verdict = listening
            .map(|()| good.into())
            .map_err(|fault| fault.to_string());
        findings.push((me.to_string(), verdict));
    }
    let dialled = measure(&links, me, timeout);
    for (health, index) in dialled.iter().filter_map(|h| Some((h, h.peer.index()?))) {
        let name = format!(
            "{me} to {} at {}",
            health.peer, settings.deployment.parties[index]
        );
        findings.push((name, budget.judge_link(me, health)));
    }
    if me == Peer::Client {
        findings.push(("party1 to party0".into(), budget.judge_parties(&dialled)));
    }
    for (name, verdict) in &findings {
        match verdict {
            Ok(text) => println!("ok      {name}: {text}"),
            Err(text) => println!("FAILED  {name}: {text}"),
        }
    }
    let failed = findings
        .iter()
        .filter(|(_, verdict)| verdict.is_err())
        .count();
    ensure!(failed == 0, "{failed} of {} checks failed", findings.len());
    Ok(())
}

fn read_params(args: &Args, me: Peer) -> anyhow::Result<Params> {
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

/// The links that `me` dials, once each is up or has a fault that waiting will not mend.
fn measure(links: &Links, me: Peer, timeout: Duration) -> Vec<Health> {
    let look = || Vec::from_iter(links.health().into_iter().filter(|h| dials(me, h.peer)));
    let is_settled = |health: &Health| match &health.fault {
        None => true,
        Some(Fault::HandshakeFailed(_)) => false,
        Some(fault) => fault.is_refusal() || matches!(fault, Fault::ClosedPort(_)),
    };
    let start = Instant::now();
    loop {
        let all = look();
        // The parties may have started a moment ago, and still be finding each other.
        let is_far_down = |health: &Health| health.far.as_ref().is_some_and(|far| !far.up);
        let may_improve = me == Peer::Client && all.iter().all(is_far_down);
        if (all.iter().all(is_settled) && !may_improve) || start.elapsed() > timeout {
            if !all.iter().any(|health| health.up) {
                return all;
            }
            thread::sleep(MEASURE);
            return look();
        }
        thread::sleep(Duration::from_millis(50));
    }
}

impl Budget {
    fn judge_link(&self, me: Peer, health: &Health) -> Result<String, String> {
        if let Some(fault) = &health.fault {
            return Err(match fault {
                Fault::Connecting | Fault::Silent | Fault::Local(_) => format!("not up: {fault}"),
                _ if fault.is_refusal() => format!("reachable, not authenticated: {fault}"),
                _ => format!("not reachable: {fault}"),
            });
        }
        let usual = health.round_trip.unwrap_or_default();
        let slow = health.slow_round_trip.unwrap_or_default();
        let expires = health.far.as_ref().map(|far| utc(far.expires));
        let text = format!(
            "reachable, authenticated until {}, round trip {} (90% within {})",
            expires.unwrap_or_default(),
            milliseconds(usual),
            milliseconds(slow)
        );
        // Between the parties, a step's one exchange runs both ways at once.
        self.verdict(text, if me == Peer::Client { slow } else { slow / 2 })
    }

    /// The lab cannot see that link, so it asks its ends. Party 1 dials, and so knows more.
    fn judge_parties(&self, lab: &[Health]) -> Result<String, String> {
        let report = |health: &Health| Some((health.peer, health.far.clone()?));
        let Some((
            reporter,
            Far {
                round_trip, fault, ..
            },
        )) = lab.iter().rev().find_map(report)
        else {
            return Err("unknown, since neither party can be asked".into());
        };
        let Some(round_trip) = round_trip else {
            return Err(format!("{reporter} says: {fault}"));
        };
        let mut text = format!(
            "reachable, authenticated, round trip {}",
            milliseconds(round_trip)
        );
        let mut needed = round_trip / 2;
        if self.waits_for_parties {
            let slowest = lab.iter().filter_map(|health| health.slow_round_trip).max();
            needed += slowest.unwrap_or_default();
            text += &format!(
                ", so a command of the paper's protocol takes {}",
                milliseconds(needed)
            );
        }
        self.verdict(text, needed)
    }

    fn verdict(&self, text: String, needed: Duration) -> Result<String, String> {
        let period = milliseconds(self.period);
        match needed < self.period {
            true => Ok(format!("{text}: fits the period of {period}")),
            false => Err(format!("{text}: too slow for the period of {period}")),
        }
    }
}

fn milliseconds(time: Duration) -> String {
    format!("{:.2} ms", time.as_secs_f64() * 1e3)
}
