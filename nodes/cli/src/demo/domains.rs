//! Three ROS domains that nothing else on this machine is using.

use std::fs::File;
use std::net::{Ipv4Addr, UdpSocket};
use std::ops::RangeInclusive;

use anyhow::{Context, Result};

/// Above 101, a domain's ports reach those that the kernel hands out at random.
const FIRST_IDS: RangeInclusive<u32> = 10..=99;

/// RTPS uses a domain's ports 0 and 1, and those from 10 on.
const SPARE_PORT: u16 = 5;

/// The claim lasts as long as this value, or the process.
pub struct Domains {
    /// The lab's, party 0's and party 1's.
    pub ids: [u32; 3],
    _locks: Vec<File>,
}

impl Domains {
    /// `chosen` may hold other nodes, such as RViz, but never another demo.
    pub fn claim(chosen: Option<u32>) -> Result<Domains> {
        match chosen {
            Some(first) => Domains::lock(first).with_context(|| {
                format!(
                    "--domain {first}: another demo has one of the domains {first} to {}",
                    first + 2
                )
            }),
            None => (FIRST_IDS.step_by(3).filter_map(Domains::lock))
                .find(|domains| domains.ids.into_iter().all(is_quiet))
                .context("no three ROS domains from 10 to 101 are free: choose with --domain"),
        }
    }

    /// Each party listens among its own domain's ports, so that the claim covers the links too.
    pub fn party_ports(&self) -> [u16; 2] {
        [self.ids[1], self.ids[2]].map(|domain| first_port(domain) + SPARE_PORT)
    }

    fn lock(first: u32) -> Option<Domains> {
        let ids = [first, first + 1, first + 2];
        let _locks = ids.into_iter().map(lock).collect::<Option<_>>()?;
        Some(Domains { ids, _locks })
    }
}

/// The path ignores TMPDIR, as domains are shared by the whole machine. The tests lock the same files.
fn lock(domain: u32) -> Option<File> {
    let path = format!("/tmp/splitloop-domain-{domain}.lock");
    // Another user's file can be opened for reading, which is enough to lock it.
    let file = File::create_new(&path)
        .or_else(|_| File::open(&path))
        .ok()?;
    file.try_lock().ok().map(|()| file)
}

/// Nodes that take no lock, such as those of a real rig, still hold RTPS's discovery ports.
fn is_quiet(domain: u32) -> bool {
    let multicast = first_port(domain);
    let unicast = (0..32).map(|participant| multicast + 10 + 2 * participant);
    unicast
        .chain([multicast, multicast + SPARE_PORT])
        .all(|port| UdpSocket::bind((Ipv4Addr::LOCALHOST, port)).is_ok())
}

fn first_port(domain: u32) -> u16 {
    7400 + 250 * domain as u16
}
