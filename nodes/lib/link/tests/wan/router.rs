//! `wan CONDITIONS SITES [CAPTURE]`: the internet of the tests in network namespaces. It routes
//! packets between tun devices, late or not at all.
//!
//! It stands in for netem, which not every kernel has. Each packet gets a delay of its own, so
//! packets overtake each other as they do under netem. CONDITIONS has the fields of
//! [`paths::Conditions`], and SITES lists each host's name and IPv4 address, both as JSON. Site `n`
//! gets the device `wanN` and the IPv6 addresses `2001:db8:n::/48`. The file CAPTURE gets every
//! packet that leaves a site, behind two bytes of length.

mod paths;
mod tun;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::io::{Read, Write};
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use rustix::event::{PollFd, PollFlags, poll};

use paths::Paths;

/// A site is read this many packets at a time, so that its flood holds up no other.
const BATCH: usize = 16;

struct Router {
    sites: Vec<(String, Ipv4Addr)>,
    paths: Paths,
    capture: Option<File>,
    start: Instant,
    /// Each packet behind its time of arrival and its site.
    in_flight: BinaryHeap<Reverse<(Duration, usize, Vec<u8>)>>,
}

fn main() -> Result<()> {
    let args: Vec<String> = std::env::args().collect();
    let [_, conditions, sites, capture @ ..] = &args[..] else {
        bail!("usage: wan CONDITIONS SITES [CAPTURE]");
    };
    let mut router = Router {
        sites: serde_json::from_str(sites)?,
        paths: Paths::new(serde_json::from_str(conditions)?),
        capture: capture.first().map(File::create).transpose()?,
        start: Instant::now(),
        in_flight: BinaryHeap::new(),
    };
    let open = |site| tun::open(&format!("wan{site}"));
    let devices: Vec<File> = (0..router.sites.len())
        .map(open)
        .collect::<Result<_, _>>()?;
    let watch = |device| PollFd::new(device, PollFlags::IN);
    let mut watched: Vec<PollFd> = devices.iter().map(watch).collect();
    let mut buffer = vec![0; 1 << 16];
    println!("ready");
    loop {
        let wait = router.deliver(&devices);
        poll(
            &mut watched,
            wait.map(TryInto::try_into).transpose()?.as_ref(),
        )?;
        for (site, mut device) in devices.iter().enumerate() {
            let events = watched[site].revents();
            // A device goes with its site's namespace, at the end of a test.
            if events.contains(PollFlags::ERR) {
                return Ok(());
            }
            if events.is_empty() {
                continue;
            }
            for _ in 0..BATCH {
                let Ok(length) = device.read(&mut buffer) else {
                    break;
                };
                router.take(site, &buffer[..length])?;
            }
        }
    }
}

impl Router {
    fn take(&mut self, from: usize, packet: &[u8]) -> Result<()> {
        let Some(to) = self.addressee(packet) else {
            return Ok(());
        };
        if let Some(capture) = &mut self.capture {
            let length = (packet.len() as u16).to_le_bytes();
            capture.write_all(&[&length, packet].concat())?;
        }
        let hosts = [from, to].map(|site| self.sites[site].0.as_str());
        let now = self.start.elapsed().as_secs_f64();
        if let Some(due) = self.paths.arrival(now, hosts, packet.len()) {
            let due = Duration::from_secs_f64(due);
            self.in_flight.push(Reverse((due, to, packet.to_vec())));
        }
        Ok(())
    }

    fn addressee(&self, packet: &[u8]) -> Option<usize> {
        let is_for = |(site, (_, address)): (usize, &(String, Ipv4Addr))| match packet[0] >> 4 {
            4 => packet[16..20] == address.octets(),
            _ => packet[24..30] == [0x20, 0x01, 0x0d, 0xb8, 0, site as u8],
        };
        self.sites.iter().enumerate().position(is_for)
    }

    /// Hands over the packets that are due, and says how long it is until the next.
    fn deliver(&mut self, devices: &[File]) -> Option<Duration> {
        loop {
            let Reverse((due, site, packet)) = self.in_flight.peek()?;
            if let Some(wait) = due.checked_sub(self.start.elapsed()) {
                return Some(wait);
            }
            // A site whose device is down loses it.
            let _ = (&devices[*site]).write(packet);
            self.in_flight.pop();
        }
    }
}
