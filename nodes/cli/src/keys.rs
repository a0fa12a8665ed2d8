//! `splitloop keys`: the certificate authorities (CAs), and a keystore for each host.

use std::path::{Path, PathBuf};

use anyhow::{anyhow, bail, ensure};
use splitloop_common::Role;
use splitloop_link::keystore::{self, Existing, Fingerprint, Host, KeyError, Validity, host_name};
use splitloop_link::{Deployment, OwnerSite, Sites, utc};

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true)]
pub struct Args {
    #[command(subcommand)]
    step: Option<Step>,
    /// The deployment file, which names the parties' hosts (see deploy/deployment.yaml). With
    /// --renew it may be left out
    #[arg(conflicts_with = "local")]
    deployment: Option<PathBuf>,
    /// Make one keystore for running everything on this machine, in place of bundles
    #[arg(long)]
    local: bool,
    /// With --local: add the keys of an owner, who holds the gains in place of the client
    #[arg(long, requires = "local")]
    owner: bool,
    /// With --local: the ROS domains of the lab, party 0, party 1 and any owner [default: 10,11,12,13]
    #[arg(long, value_name = "A,B,C", value_delimiter = ',', requires = "local")]
    ros_domains: Vec<u32>,
    #[command(flatten)]
    folder: Folder,
    #[command(flatten)]
    terms: Terms,
    /// Keep the CA and issue new certificates. Old and new bundles work together
    #[arg(long)]
    renew: bool,
    /// Replace existing keys with those of a new CA. Every host then needs its new bundle
    #[arg(long, conflicts_with = "renew")]
    force: bool,
}

/// The steps by which each host makes its own key, so that only public files travel.
#[derive(clap::Subcommand)]
enum Step {
    /// Keys made on each host, step 1: make this host's key, and print its fingerprint
    New {
        /// lab, party0, party1 or owner
        #[arg(value_parser = parse_host)]
        host: Role,
        #[command(flatten)]
        folder: Folder,
        /// Replace this host's key. The other hosts then need its new fingerprint
        #[arg(long)]
        force: bool,
    },
    /// Step 2, at the lab and at the owner: certify the other hosts' keys
    Sign {
        /// The deployment file
        deployment: PathBuf,
        /// party0.pub and party1.pub, and at the owner lab.pub too
        #[arg(value_name = "HOST.pub")]
        files: Vec<PathBuf>,
        #[command(flatten)]
        trust: Trust,
        #[command(flatten)]
        folder: Folder,
        #[command(flatten)]
        terms: Terms,
    },
    /// Step 3, at the parties and at a lab that has an owner: install what was signed
    Accept {
        /// lab.signed, owner.signed, or both
        #[arg(value_name = "HOST.signed", required = true)]
        files: Vec<PathBuf>,
        #[command(flatten)]
        trust: Trust,
        #[command(flatten)]
        folder: Folder,
    },
}

#[derive(clap::Args)]
struct Folder {
    /// The folder to write to
    #[arg(long, value_name = "DIR", default_value = "keys")]
    out: PathBuf,
}

#[derive(clap::Args)]
struct Trust {
    /// The fingerprint of a file's sender, as its operator told you. It is remembered. May be repeated
    #[arg(long, value_name = "HOST=FINGERPRINT", value_parser = parse_trust)]
    trust: Vec<(Role, Fingerprint)>,
}

/// What the certificates and permissions say, beyond the deployment file.
#[derive(clap::Args)]
struct Terms {
    /// How long the certificates are valid
    #[arg(long, default_value_t = keystore::DEFAULT_DAYS.into())]
    days: f64,
    /// Add the enclave /NAME for ROS nodes of your own in the lab, such as controller_manager. May be repeated
    #[arg(long, value_name = "NAME")]
    node: Vec<String>,
    /// Let the client and the operator use this ROS topic too. May be repeated
    #[arg(long, value_name = "TOPIC")]
    topic: Vec<String>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    match &args.step {
        None => make_all(&args),
        Some(Step::New {
            host,
            folder,
            force,
        }) => make_own(&folder.out, *host, *force),
        Some(Step::Sign {
            deployment,
            files,
            trust,
            folder,
            terms,
        }) => sign(
            &Host::open(&folder.out)?,
            Sites::read(deployment)?,
            files,
            &trust.trust,
            terms,
        ),
        Some(Step::Accept {
            files,
            trust,
            folder,
        }) => accept(&folder.out, files, &trust.trust),
    }
}

/// Makes or renews every key on this machine.
fn make_all(args: &Args) -> anyhow::Result<()> {
    let out = &args.folder.out;
    let given = args.deployment.as_deref().map(Sites::read).transpose()?;
    if let Ok(host) = Host::open(out) {
        ensure!(
            args.renew && !args.local,
            "{} holds one host's own key: use `keys sign`, `keys accept` or --renew there, or choose another folder with --out",
            out.display()
        );
        ensure!(
            host.role().index().is_none(),
            KeyError::NotSigner(host.role())
        );
        let sites = given.map_or_else(|| Sites::read(&out.join("deployment.yaml")), Ok)?;
        return sign(&host, sites, &[], &[], &args.terms);
    }
    let existing = match (args.renew, args.force) {
        (true, _) => Existing::Renew,
        (_, true) => Existing::Replace,
        _ => Existing::Refuse,
    };
    let validity = args.terms.validity()?;
    let renews_local = args.renew && given.is_none() && out.join("private").is_dir();
    if args.local || renews_local {
        let sites = args.terms.add_to(local_sites(args)?)?;
        keystore::write_local(out, &sites, validity, existing)?;
        println!("{}: a keystore for this machine", out.display());
    } else {
        let sites = args.terms.add_to(match given {
            Some(sites) => sites,
            None if args.renew => Sites::read(&out.join("ca/deployment.yaml"))
                .map_err(|error| anyhow!("renewing needs the CA's folder: {error}"))?,
            None => bail!("name a deployment file (see deploy/deployment.yaml), or pass --local"),
        })?;
        keystore::write_host_bundles(out, &sites, validity, existing)?;
        describe_bundles(out, &sites);
    }
    println!("The certificates are valid until {}.", utc(validity.until));
    if args.renew {
        println!("A node takes up its new certificate when it restarts.");
    }
    Ok(())
}

fn local_sites(args: &Args) -> anyhow::Result<Sites> {
    let earlier = args
        .renew
        .then(|| keystore::sites(&args.folder.out))
        .transpose()?;
    let mut domains = args.ros_domains.clone();
    if domains.is_empty() {
        if let Some(sites) = earlier
            .clone()
            .filter(|sites| sites.owner.is_some() || !args.owner)
        {
            return Ok(sites);
        }
        let deployment = earlier
            .as_ref()
            .map_or_else(Deployment::default, |sites| sites.deployment.clone());
        domains.extend(deployment.ros_domains.map(u32::from));
    }
    ensure!(
        domains.len() == 3 || (domains.len() == 4 && args.owner),
        "--ros-domains: expected three ids: the lab's, party 0's and party 1's; with --owner a fourth may follow"
    );
    if args.owner && domains.len() == 3 {
        let unused = (OwnerSite::default().ros_domain.into()..).find(|id| !domains.contains(id));
        domains.extend(unused);
    }
    let mut sites = keystore::local_sites(&domains)?;
    if let Some(earlier) = earlier {
        sites.deployment.parties = earlier.deployment.parties;
        sites.deployment.topics = earlier.deployment.topics;
        sites.nodes = earlier.nodes;
    }
    Ok(sites)
}

fn describe_bundles(out: &Path, sites: &Sites) {
    let line = |name: &str, advice: &str| println!("{}: {advice}", out.join(name).display());
    line(
        "ca",
        "holds the CA's key; keep it for renewals, and away from the parties",
    );
    line("lab", "for the lab, which needs no inbound port");
    for name in &sites.nodes {
        line(
            &format!("nodes/{name}"),
            "for your own nodes on another host; the lab's bundle has this enclave too",
        );
    }
    for index in 0..2 {
        line(
            &format!("party{index}"),
            &format!("for {}", port_advice(sites, index)),
        );
    }
}

fn port_advice(sites: &Sites, index: usize) -> String {
    let callers = match (index, sites.owner.is_some()) {
        (0, true) => "the lab, the owner and party1",
        (0, false) => "the lab and party1",
        (_, true) => "the lab and the owner",
        (_, false) => "the lab",
    };
    let party = &sites.deployment.parties[index];
    format!(
        "{}, which must accept UDP port {} from {callers}",
        party.host(),
        party.port()
    )
}

fn make_own(out: &Path, role: Role, force: bool) -> anyhow::Result<()> {
    let host = Host::create(out, role, force)?;
    let file = host.public_file().display().to_string();
    println!("fingerprint: {}={}", host_name(role), host.fingerprint()?);
    println!("Tell it to the other hosts' operators yourself, by a way that they trust.");
    match role {
        Role::Owner => {
            println!("Next, get lab.pub, party0.pub and party1.pub, and run `splitloop keys sign`.")
        }
        Role::Client => println!(
            "Send {file} to the owner, if there is one. Next, get party0.pub and party1.pub, and run `splitloop keys sign`."
        ),
        _ => {
            println!("Send {file} to the lab, and to the owner if there is one. It is not secret.")
        }
    }
    Ok(())
}

fn sign(
    host: &Host,
    sites: Sites,
    files: &[PathBuf],
    trust: &[(Role, Fingerprint)],
    terms: &Terms,
) -> anyhow::Result<()> {
    let (sites, validity) = (terms.add_to(sites)?, terms.validity()?);
    let signed = host.sign(&sites, files, trust, validity)?;
    let receivers = Vec::from_iter(host.signs_for().iter().map(|&role| host_name(role)));
    println!(
        "Send {} to {}, for `splitloop keys accept`. It is not secret.",
        signed.display(),
        receivers.join(", ")
    );
    println!("The certificates are valid until {}.", utc(validity.until));
    Ok(())
}

fn accept(out: &Path, files: &[PathBuf], trust: &[(Role, Fingerprint)]) -> anyhow::Result<()> {
    let host = Host::open(out)?;
    match host.accept(files, trust)?.first() {
        Some(Role::Client) if host.role() == Role::Client => {
            println!("Accepted. This host still needs `splitloop keys sign`.")
        }
        Some(&sender) => println!(
            "Accepted. This host still needs {}.signed.",
            host_name(sender)
        ),
        None => {
            println!(
                "{} is now this host's bundle. A running node takes it up when it restarts.",
                out.display()
            );
            if let Some(index) = host.role().index() {
                println!(
                    "This host is {}.",
                    port_advice(&keystore::sites(out)?, index)
                );
            }
        }
    }
    Ok(())
}

impl Terms {
    fn validity(&self) -> anyhow::Result<Validity> {
        ensure!(
            self.days > 0.0 && self.days <= 3650.0,
            "--days: expected more than 0 and at most 3650, got {}",
            self.days
        );
        Ok(Validity::for_days(self.days))
    }

    fn add_to(&self, mut sites: Sites) -> anyhow::Result<Sites> {
        for name in &self.node {
            sites
                .add_node(name)
                .map_err(|error| anyhow!("--node: {}", error.cause))?;
        }
        for name in &self.topic {
            sites
                .add_topic(name)
                .map_err(|error| anyhow!("--topic: {}", error.cause))?;
        }
        Ok(sites)
    }
}

fn parse_host(name: &str) -> Result<Role, &'static str> {
    keystore::host_named(name).ok_or("expected lab, party0, party1 or owner")
}

fn parse_trust(text: &str) -> Result<(Role, Fingerprint), String> {
    let (host, fingerprint) = text.split_once('=').ok_or("expected HOST=FINGERPRINT")?;
    let fingerprint = fingerprint.parse::<Fingerprint>();
    Ok((
        parse_host(host)?,
        fingerprint.map_err(|error| error.to_string())?,
    ))
}
