//! `splitloop keys`: the CA, and a keystore for each host.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use splitloop_link::keystore::{self, Existing, Validity};
use splitloop_link::{Deployment, utc};

#[derive(clap::Args)]
pub struct Args {
    /// The deployment file, which names the parties' hosts (see deploy/deployment.yaml). With
    /// --renew it may be left out
    #[arg(conflicts_with = "local")]
    deployment: Option<PathBuf>,
    /// Make one keystore for running everything on this machine, in place of bundles
    #[arg(long)]
    local: bool,
    /// The folder to write to
    #[arg(long, value_name = "DIR", default_value = "keys")]
    out: PathBuf,
    /// With --local: the ROS domains of the lab, party 0 and party 1 [default: 10,11,12]
    #[arg(long, value_name = "A,B,C", value_delimiter = ',', requires = "local")]
    ros_domains: Vec<u32>,
    /// How long the certificates are valid
    #[arg(long, default_value_t = keystore::DEFAULT_DAYS.into())]
    days: f64,
    /// Keep the CA and issue new certificates. Old and new bundles work together
    #[arg(long)]
    renew: bool,
    /// Replace existing keys with those of a new CA. Every host then needs its new bundle
    #[arg(long, conflicts_with = "renew")]
    force: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    ensure!(
        args.days > 0.0 && args.days <= 3650.0,
        "--days: expected more than 0 and at most 3650, got {}",
        args.days
    );
    let validity = Validity::for_days(args.days);
    let existing = match (args.renew, args.force) {
        (true, _) => Existing::Renew,
        (_, true) => Existing::Replace,
        _ => Existing::Refuse,
    };
    let out = &args.out;
    let renews_local = args.renew && args.deployment.is_none() && out.join("private").is_dir();
    if args.local || renews_local {
        keystore::write_keystore(out, &local_deployment(&args)?, validity, existing)?;
        println!("{}: a keystore for this machine", out.display());
    } else {
        let deployment = match &args.deployment {
            Some(file) => Deployment::read(file)?,
            None if args.renew => Deployment::read(&out.join("ca/deployment.yaml"))
                .context("renewing needs the CA's folder")?,
            None => bail!("name a deployment file (see deploy/deployment.yaml), or pass --local"),
        };
        keystore::write_bundles(out, &deployment, validity, existing)?;
        describe_bundles(out, &deployment);
    }
    println!("The certificates are valid until {}.", utc(validity.until));
    if args.renew {
        println!("A node takes up its new certificate when it restarts.");
    }
    Ok(())
}

fn local_deployment(args: &Args) -> anyhow::Result<Deployment> {
    match args.ros_domains[..] {
        [] if args.renew => keystore::deployment(&args.out),
        [] => keystore::local_deployment(Deployment::default().ros_domains.map(u32::from)),
        [lab, party0, party1] => keystore::local_deployment([lab, party0, party1]),
        _ => bail!("--ros-domains: expected three ids: the lab's, party 0's and party 1's"),
    }
}

fn describe_bundles(out: &Path, deployment: &Deployment) {
    let line = |name: &str, advice: &str| println!("{}: {advice}", out.join(name).display());
    line(
        "ca",
        "holds the CA's key; keep it for renewals, and away from the parties",
    );
    line("lab", "for the lab, which needs no inbound port");
    let callers = ["the lab and party1", "the lab"];
    for (index, party) in deployment.parties.iter().enumerate() {
        let (host, port, callers) = (party.host(), party.port(), callers[index]);
        let advice = format!("for {host}, which must accept UDP port {port} from {callers}");
        line(&format!("party{index}"), &advice);
    }
}
