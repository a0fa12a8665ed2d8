//! Keeps the ROS side on this machine when it runs without SROS 2.
//!
//! With `ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST`, Fast DDS still listens on every interface, where
//! any host that names this one as a peer could ask for the gains. It gets a profile instead.

use std::collections::BTreeSet;
use std::fs;
use std::io::Write;

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;

use crate::context;
use crate::security::Environment;

const PROFILE: &str = include_str!("loopback.xml");

pub struct Confinement {
    /// Only for Fast DDS, which reads it while the node is created.
    profile: Option<NamedTempFile>,
    exposed_before: BTreeSet<String>,
}

impl Confinement {
    pub fn prepare() -> Result<Confinement> {
        let write = || {
            let mut file = NamedTempFile::new().or_else(|_| NamedTempFile::new_in("/dev/shm"))?;
            file.write_all(PROFILE.as_bytes()).map(|()| file)
        };
        let profile = context::middleware()
            .contains("fastrtps")
            .then(write)
            .transpose();
        Ok(Confinement {
            profile: profile.context("cannot write a temporary file: check TMPDIR")?,
            exposed_before: exposed_sockets(),
        })
    }

    pub fn environment(&self) -> Environment {
        let mut environment = vec![
            ("ROS_STATIC_PEERS", None),
            ("ROS_DISCOVERY_SERVER", None),
            ("ROS_LOCALHOST_ONLY", None),
        ];
        let mut range = "LOCALHOST";
        if let Some(profile) = &self.profile {
            range = "SYSTEM_DEFAULT";
            // The second name is that of Fast DDS 3.
            for name in [
                "FASTRTPS_DEFAULT_PROFILES_FILE",
                "FASTDDS_DEFAULT_PROFILES_FILE",
            ] {
                environment.push((name, Some(profile.path().into())));
            }
            // Fast DDS would also load a DEFAULT_FASTRTPS_PROFILES.xml from the working directory.
            environment.push(("SKIP_DEFAULT_XML_FILE", Some("1".into())));
        }
        environment.push(("ROS_AUTOMATIC_DISCOVERY_RANGE", Some(range.into())));
        environment
    }

    /// Fast DDS goes on with its defaults when a profile does not load, so the outcome is checked.
    pub fn verify(self) -> Result<()> {
        ensure!(
            self.profile.is_none() || exposed_sockets().is_subset(&self.exposed_before),
            "Fast DDS did not take the profile that keeps ROS on this machine, and listens on the network"
        );
        Ok(())
    }
}

/// This process's UDP sockets that are bound to anything but 127.0.0.1, as `socket:[inode]`.
fn exposed_sockets() -> BTreeSet<String> {
    let descriptors = fs::read_dir("/proc/self/fd")
        .into_iter()
        .flatten()
        .flatten();
    let own: BTreeSet<String> = descriptors
        .filter_map(|entry| Some(fs::read_link(entry.path()).ok()?.to_str()?.into()))
        .collect();
    let loopback = format!("{:08X}:", u32::from_ne_bytes([127, 0, 0, 1]));
    let table = fs::read_to_string("/proc/self/net/udp").unwrap_or_default();
    let exposed = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
        [_, local, _, _, _, _, _, _, _, inode, ..] if !local.starts_with(&loopback) => {
            Some(format!("socket:[{inode}]"))
        }
        _ => None,
    };
    (table.lines().filter_map(exposed))
        .filter(|socket| own.contains(socket))
        .collect()
}
