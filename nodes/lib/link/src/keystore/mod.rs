//! Keystores in SROS 2's layout. A host's bundle is a keystore that holds only that host's enclaves.

mod authority;
mod credentials;
mod policy;
mod write;

use std::net::{Ipv4Addr, UdpSocket};
use std::path::Path;

use anyhow::{Context, ensure};
use rand::Rng;
use splitloop_common::Peer;

#[cfg(test)]
pub(crate) use authority::Authority;
pub use credentials::Credentials;
pub(crate) use policy::link_topic;
pub use write::{Existing, write_bundles, write_keystore};

use crate::calendar::{DAY, now};
use crate::deployment::MAX_DOMAIN;
use crate::{Address, Deployment, Fault};

/// How long certificates last unless told otherwise.
pub const DEFAULT_DAYS: u32 = 365;
const DEPLOYMENT_FILE: &str = "deployment.yaml";

/// When a certificate is valid, in seconds since 1970.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Validity {
    pub from: i64,
    pub until: i64,
}

/// One identity with its permissions.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Enclave {
    Hardware,
    Node(Peer),
    /// The command line, the recorder and RViz.
    Operator,
}

/// Makes a keystore for all the nodes on this machine, with the parties on free loopback ports.
/// The ports are stored in it, so the nodes need only `link.keystore`.
pub fn create_local(folder: &Path, ros_domains: [u32; 3]) -> anyhow::Result<Deployment> {
    let deployment = local_deployment(ros_domains)?;
    let validity = Validity::for_days(DEFAULT_DAYS.into());
    write_keystore(folder, &deployment, validity, Existing::Refuse)?;
    Ok(deployment)
}

/// Both parties on free loopback ports.
pub fn local_deployment(ros_domains: [u32; 3]) -> anyhow::Result<Deployment> {
    for domain in ros_domains {
        ensure!(
            domain <= MAX_DOMAIN.into(),
            "ROS domain {domain} is outside the range 0 to {MAX_DOMAIN}"
        );
    }
    let ros_domains = ros_domains.map(|domain| domain as u8);
    let unused = (Deployment::default().link_domains[0]..).filter(|id| !ros_domains.contains(id));
    let unused: Vec<u8> = unused.take(3).collect();
    // Below the ports of ROS's own DDS, and those that the kernel hands out.
    let free_port = || {
        let mut ports = (0..100).map(|_| rand::rng().random_range(2000..7000));
        let socket = ports.find_map(|port| UdpSocket::bind((Ipv4Addr::LOCALHOST, port)).ok());
        socket.context("no free UDP port on 127.0.0.1")
    };
    let sockets = [free_port()?, free_port()?];
    let ports = [sockets[0].local_addr()?, sockets[1].local_addr()?].map(|at| at.port());
    Ok(Deployment {
        parties: ports.map(Address::loopback),
        ros_domains,
        link_domains: [unused[0], unused[1], unused[2]],
        topics: Vec::new(),
    })
}

/// The deployment that a keystore was made for. One from another tool gets the default.
pub fn deployment(keystore: &Path) -> anyhow::Result<Deployment> {
    match keystore.join(DEPLOYMENT_FILE) {
        file if file.exists() => Deployment::read(&file),
        _ => Ok(Deployment::default()),
    }
}

/// The ends of links that a keystore has an enclave for.
pub fn nodes(keystore: &Path) -> Vec<Peer> {
    let all = [Peer::Client, Peer::Party0, Peer::Party1].into_iter();
    all.filter(|peer| keystore.join("enclaves").join(peer.name()).exists())
        .collect()
}

impl Validity {
    /// From a day ago: clocks differ, and Fast DDS reads the dates of permissions as local time.
    pub fn for_days(days: f64) -> Validity {
        Validity {
            from: now() - DAY,
            until: now() + (days * DAY as f64) as i64,
        }
    }

    /// Whether `holder`'s certificate is valid by `judge`'s clock.
    pub(crate) fn check(self, holder: Peer, judge: Peer, clock: i64) -> Result<(), Fault> {
        let Validity { from, until } = self;
        if clock >= until {
            Err(Fault::Expired {
                holder,
                until,
                judge,
                clock,
            })
        } else if clock < from {
            Err(Fault::NotYetValid {
                holder,
                from,
                judge,
                clock,
            })
        } else {
            Ok(())
        }
    }

    fn within(self, other: Validity) -> Validity {
        Validity {
            from: self.from.max(other.from),
            until: self.until.min(other.until),
        }
    }
}

impl Enclave {
    const ALL: [Enclave; 5] = [
        Enclave::Hardware,
        Enclave::Node(Peer::Client),
        Enclave::Operator,
        Enclave::Node(Peer::Party0),
        Enclave::Node(Peer::Party1),
    ];

    /// Its folder, and its certificate's common name. SROS 2 would put a slash first, but Cyclone
    /// splits subject names at slashes.
    fn name(self) -> &'static str {
        match self {
            Enclave::Hardware => "hardware",
            Enclave::Node(peer) => peer.name(),
            Enclave::Operator => "operator",
        }
    }
}
