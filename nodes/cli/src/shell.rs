//! `splitloop shell`: the settings that let plain `ros2` commands reach the nodes.
//!
//! It prints commands for a POSIX shell to evaluate, as no program can change its parent's variables.

use std::env;
use std::ffi::OsString;
use std::path::{self, Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use splitloop_common::Role;
use splitloop_link::keystore;
use splitloop_ros::Environment;
use splitloop_ros::security::{self, Protection};

use crate::demo::{domains, keys};

/// With a variable's name, the variable that remembers it: `=` and its value, or `unset`.
const SAVED: &str = "SPLITLOOP_SAVED_";
/// The ROS domain in which the operator's keys allow a bag to be played.
const PLAYBACK_DOMAIN: u32 = 42;

#[derive(clap::Args)]
pub struct Args {
    /// A host's bundle from `splitloop keys`, such as keys/lab [default: the demo's keys]
    keystore: Option<PathBuf>,
    /// Whose keys to use: the operator's, or those made for your own nodes with `keys --node NAME`
    #[arg(long, value_name = "NAME", default_value = "operator")]
    enclave: String,
    /// Put the shell back as it was
    #[arg(long, conflicts_with_all = ["keystore", "enclave"])]
    leave: bool,
}

pub fn run(args: Args) -> Result<()> {
    let script = if args.leave { leave()? } else { enter(&args)? };
    print!("{script}");
    Ok(())
}

fn enter(args: &Args) -> Result<String> {
    let protection = security::protection()?;
    let (folder, domains) = match &args.keystore {
        Some(folder) => (path::absolute(folder)?, vec![domain_of(folder)?]),
        None => {
            let domains = keys::latest_domains();
            let folder = match protection {
                Protection::Enforce => keys::find_or_make(&domains)?,
                _ => PathBuf::new(),
            };
            (folder, domains)
        }
    };
    let enclave = format!("/{}", args.enclave.trim_start_matches('/'));
    let settings = security::environment_for(&enclave, domains[0], &folder, &keys::home()?)?;
    let script = remember(&settings)? + &assign(settings)?;
    stop_daemons(&domains);
    eprintln!(
        "This shell is in ROS domain {}, {}. The option --leave undoes that.",
        domains[0],
        protection.describe()
    );
    Ok(script)
}

fn leave() -> Result<String> {
    let mut settings: Vec<(String, Option<OsString>)> = Vec::new();
    for (saved, value) in env::vars_os() {
        let saved = saved.to_string_lossy();
        // It is printed for the shell to run, so it must be a name and nothing more.
        let is_name = saved.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        if let Some(name) = saved.strip_prefix(SAVED).filter(|_| is_name) {
            let before = value.to_string_lossy().strip_prefix('=').map(Into::into);
            settings.extend([(name.into(), before), (saved.to_string(), None)]);
        }
    }
    ensure!(
        !settings.is_empty(),
        "this shell was not readied by `splitloop shell`"
    );
    let domain = env::var("ROS_DOMAIN_ID")
        .ok()
        .and_then(|id| id.parse::<u8>().ok());
    let mut domains = keys::latest_domains();
    if let Some(domain) = domain.map(u32::from).filter(|id| !domains.contains(id)) {
        domains = vec![domain];
    }
    stop_daemons(&domains);
    assign(settings)
}

/// The ROS domain of the host that a bundle is for.
fn domain_of(folder: &Path) -> Result<u32> {
    ensure!(
        folder.join("enclaves").is_dir(),
        "{}: expected a folder with enclaves/, such as the bundle keys/lab that `splitloop keys` writes",
        folder.display()
    );
    let sites = keystore::sites(folder)?;
    // A bundle for the user's own nodes has no role, and they are in the lab.
    let role = keystore::roles(folder)
        .first()
        .copied()
        .unwrap_or(Role::Client);
    let domain = match role.peer() {
        Some(peer) => Some(sites.deployment.ros_domain(peer)),
        None => sites.owner.map(|owner| owner.ros_domain),
    };
    let domain =
        domain.with_context(|| format!("{}: deployment.yaml has no owner", folder.display()))?;
    Ok(domain.into())
}

/// Saves what the variables were before the first `splitloop shell`.
fn remember(settings: &Environment) -> Result<String> {
    let save = |(name, _): &(&str, _)| {
        let before = env::var(name).map_or("unset".into(), |value| format!("={value}"));
        let saved = format!("{SAVED}{name}");
        env::var_os(&saved)
            .is_none()
            .then(|| (saved, Some(before.into())))
    };
    assign(settings.iter().filter_map(save))
}

fn assign(
    settings: impl IntoIterator<Item = (impl AsRef<str>, Option<OsString>)>,
) -> Result<String> {
    let mut script = String::new();
    for (name, value) in settings {
        let name = name.as_ref();
        script += &match value {
            Some(value) => {
                let text = value
                    .to_str()
                    .with_context(|| format!("{name} would not be UTF-8"))?;
                format!("export {name}='{}';\n", text.replace('\'', r"'\''"))
            }
            None => format!("unset {name};\n"),
        };
    }
    Ok(script)
}

/// A daemon keeps the keys that it started with, and `ros2` asks it first. The next command starts
/// a new one with the shell's settings.
fn stop_daemons(domains: &[u32]) {
    let all = domains.iter().copied().chain([PLAYBACK_DOMAIN]);
    for domain in all.filter(|&domain| domains::has_daemon(domain)) {
        let stopped = Command::new("ros2")
            .args(["daemon", "stop"])
            .env("ROS_DOMAIN_ID", domain.to_string())
            .stdout(Stdio::null())
            .status();
        if !stopped.is_ok_and(|status| status.success()) {
            eprintln!(
                "warning: ros2 may not find the nodes until you run: ROS_DOMAIN_ID={domain} ros2 daemon stop"
            );
        }
    }
}
