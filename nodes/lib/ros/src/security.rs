//! How the ROS side is protected: by SROS 2 with `Enforce`, or else by staying on this machine.
//!
//! The links between the client and the parties do not depend on any of this.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::{env, fmt, fs};

use anyhow::{Context, Result, bail, ensure};

use crate::context;

/// `enforce` or `localhost` makes the choice; unset leaves it to what the middleware supports.
pub const VARIABLE: &str = "SPLITLOOP_ROS_SECURITY";

/// What Fast DDS's and Cyclone's rmw libraries say when asked for security that they were built
/// without. The text is compiled in only then. A library without it is taken to support security,
/// so a wrong guess stops the node rather than exposing it.
const REFUSALS: [&str; 2] = [
    "doesn't have the security libraries",
    "does not have security support enabled",
];

const ENCLAVE_FILES: [&str; 6] = [
    "cert.pem",
    "key.pem",
    "identity_ca.cert.pem",
    "permissions_ca.cert.pem",
    "governance.p7s",
    "permissions.p7s",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Enforce,
    Localhost,
}

/// Environment variables to set, or with `None` to remove.
pub(crate) type Environment = Vec<(&'static str, Option<OsString>)>;

/// The mode that a node started in this environment runs in.
pub fn mode() -> Result<Mode> {
    let demanded = env::var("ROS_SECURITY_ENABLE").is_ok_and(|value| value == "true");
    choose(&env::var(VARIABLE).unwrap_or_default(), demanded, supported)
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Mode::Enforce => "enforce",
            Mode::Localhost => "localhost",
        })
    }
}

/// The environment for SROS 2, once the enclave is seen to fit. `ROS_SECURITY_KEYSTORE` comes before
/// `keystore`.
pub(crate) fn enforce(keystore: Option<&Path>, enclave: &str, domain: u32) -> Result<Environment> {
    let from_environment = env::var_os("ROS_SECURITY_KEYSTORE").filter(|path| !path.is_empty());
    let Some(keystore) = from_environment
        .map(PathBuf::from)
        .or(keystore.map(Into::into))
    else {
        bail!(
            "the ROS side runs under SROS 2, and has no keystore: set ROS_SECURITY_KEYSTORE to \
             one from `splitloop keys`, or set {VARIABLE}=localhost to keep ROS on this machine"
        );
    };
    let folder = keystore
        .join("enclaves")
        .join(enclave.trim_start_matches('/'));
    check_enclave(&folder, domain).with_context(|| format!("enclave {enclave}"))?;
    Ok(vec![
        ("ROS_SECURITY_ENABLE", Some("true".into())),
        ("ROS_SECURITY_STRATEGY", Some("Enforce".into())),
        ("ROS_SECURITY_KEYSTORE", Some(keystore.into())),
        ("ROS_SECURITY_ENCLAVE_OVERRIDE", Some(enclave.into())),
    ])
}

fn choose(setting: &str, demanded: bool, supported: impl Fn() -> bool) -> Result<Mode> {
    let required = match setting {
        "" | "localhost" => demanded,
        "enforce" => true,
        other => bail!("{VARIABLE} is '{other}': it must be enforce or localhost, or unset"),
    };
    if (required || setting.is_empty()) && supported() {
        return Ok(Mode::Enforce);
    }
    ensure!(
        !required,
        "{} asks for SROS 2, but this ROS middleware was built without security. \
         Unset it to keep the ROS side on this machine instead",
        if demanded {
            "ROS_SECURITY_ENABLE"
        } else {
            VARIABLE
        }
    );
    Ok(Mode::Localhost)
}

fn supported() -> bool {
    // Asking for its name loads the middleware.
    let middleware = context::middleware();
    // Fast DDS's text is in librmw_fastrtps_shared_cpp, beside librmw_fastrtps_cpp.
    let family = format!(
        "/librmw_{}",
        middleware.split('_').nth(1).unwrap_or_default()
    );
    let maps = fs::read_to_string("/proc/self/maps").unwrap_or_default();
    let mut libraries: Vec<&str> = (maps.lines())
        .filter_map(|line| line.find('/').map(|start| &line[start..]))
        .filter(|path| path.contains(&family))
        .collect();
    libraries.dedup();
    !libraries.iter().any(|path| {
        let bytes = fs::read(path).unwrap_or_default();
        let text = String::from_utf8_lossy(&bytes);
        REFUSALS.iter().any(|refusal| text.contains(refusal))
    })
}

/// The middleware's own message for each of these is that it could not create a participant.
fn check_enclave(folder: &Path, domain: u32) -> Result<()> {
    for name in ENCLAVE_FILES {
        let path = folder.join(name);
        fs::File::open(&path).with_context(|| format!("cannot read {}", path.display()))?;
    }
    let path = folder.join("permissions.p7s");
    let permissions = String::from_utf8_lossy(&fs::read(&path)?).into_owned();
    ensure!(
        permissions.contains(&format!("<id>{domain}</id>")) || permissions.contains("<id_range>"),
        "{} does not cover ROS domain {domain}: set ROS_DOMAIN_ID to the one that the keys were made for",
        path.display()
    );
    ensure!(
        permissions.contains("ros_discovery_info") || permissions.contains("<topic>*</topic>"),
        "{} does not allow the topic ros_discovery_info, which every ROS node needs",
        path.display()
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn security_that_was_asked_for_is_never_dropped() {
        assert_eq!(choose("", false, || true).unwrap(), Mode::Enforce);
        assert_eq!(choose("", false, || false).unwrap(), Mode::Localhost);
        assert_eq!(
            choose("localhost", false, || true).unwrap(),
            Mode::Localhost
        );
        assert_eq!(choose("localhost", true, || true).unwrap(), Mode::Enforce);
        assert!(choose("enforce", false, || false).is_err());
        assert!(choose("localhost", true, || false).is_err());
        assert!(choose("permissive", false, || true).is_err());
    }

    #[test]
    fn an_enclave_that_cannot_work_is_explained() {
        let folder = tempfile::tempdir().unwrap();
        let failure = |domain| format!("{:#}", check_enclave(folder.path(), domain).unwrap_err());
        assert!(failure(10).contains("cert.pem"));
        for name in ENCLAVE_FILES {
            fs::write(folder.path().join(name), "<id>10</id>").unwrap();
        }
        assert!(failure(0).contains("does not cover ROS domain 0"));
        assert!(failure(10).contains("ros_discovery_info"));
        let permissions = "<id>10</id><topic>ros_discovery_info</topic>";
        fs::write(folder.path().join("permissions.p7s"), permissions).unwrap();
        assert!(check_enclave(folder.path(), 10).is_ok());
    }
}
