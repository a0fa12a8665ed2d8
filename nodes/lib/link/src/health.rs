//! What a node knows about its links.

use std::io::Write;
use std::time::Duration;

use splitloop_common::{Peer, Role};

use crate::fault::{Fault, LinkFault};

/// The state of one link, from [`Links::states`](crate::Links::states).
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LinkState {
    /// Who is at the other end.
    pub to: Role,
    /// Why the link is down. With `None` it is up: the peer is authenticated, and has answered a
    /// ping within the last second.
    pub fault: Option<LinkFault>,
    /// The median of the recent round trips, while the link is up.
    pub round_trip: Option<Duration>,
    /// The 90th percentile of the same.
    pub slow_round_trip: Option<Duration>,
    /// The fraction of about the last 50 pings that got no answer.
    pub ping_loss: f64,
    /// Samples that were malformed, oversized or of another version.
    pub refused: u64,
    /// What the peer says of itself, while the link is up.
    pub report: Option<PeerReport>,
}

/// What a peer says of itself. It is for people to read: a party that cheats can say anything.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PeerReport {
    /// When its certificate expires, in seconds since 1970.
    pub expires: i64,
    links: [Option<ReportedLink>; Role::ALL.len()],
}

/// One of a peer's other links.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ReportedLink {
    /// It is up, with this round trip.
    Up(Duration),
    /// It is down, for this reason.
    Down(String),
}

/// The state of a link among the client and the parties. [`LinkState`] covers the owner's too.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Health {
    /// Who is at the other end.
    pub peer: Peer,
    /// Whether the peer is authenticated, and has answered within the last second.
    pub up: bool,
    /// The median of the recent round trips, while the link is up.
    pub round_trip: Option<Duration>,
    /// The 90th percentile of the same.
    pub slow_round_trip: Option<Duration>,
    /// Why the link is down. It is `None` exactly when the link is up.
    pub fault: Option<Fault>,
    /// Samples that were malformed, oversized or of another version.
    pub refused: u64,
    /// What the peer says of its link to the third node, while this one is up.
    pub far: Option<ThirdLink>,
}

/// A peer's report on its link to the third node, in a [`Health`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ThirdLink {
    /// The third node.
    pub peer: Peer,
    /// Whether that link is up.
    pub up: bool,
    /// Its round trip, while it is up.
    pub round_trip: Option<Duration>,
    /// Why that link is down; empty while it is up.
    pub fault: String,
    /// When the reporting peer's own certificate expires, in seconds since 1970.
    pub expires: i64,
}

impl LinkState {
    /// Whether frames can cross the link.
    pub fn is_up(&self) -> bool {
        self.fault.is_none()
    }

    pub(crate) fn into_health(self, peer: Peer, third: Peer) -> Health {
        let far = self.report.as_ref().and_then(|report| {
            let (round_trip, fault) = match report.link(third.into())? {
                ReportedLink::Up(time) => (Some(*time), String::new()),
                ReportedLink::Down(fault) => (None, fault.clone()),
            };
            Some(ThirdLink {
                peer: third,
                up: round_trip.is_some(),
                round_trip,
                fault,
                expires: report.expires,
            })
        });
        Health {
            peer,
            up: self.is_up(),
            round_trip: self.round_trip,
            slow_round_trip: self.slow_round_trip,
            fault: self.fault.map(LinkFault::into_general),
            refused: self.refused,
            far,
        }
    }
}

impl PeerReport {
    /// The peer's link to that role, if it has one.
    pub fn link(&self, to: Role) -> Option<&ReportedLink> {
        self.links[to as usize].as_ref()
    }

    /// Appends the date, and for each link its role, its round trip in microseconds (zero while it
    /// is down) and up to 255 bytes of text.
    pub(crate) fn encode(expires: i64, links: impl Iterator<Item = LinkState>, out: &mut Vec<u8>) {
        out.extend(expires.to_le_bytes());
        for link in links {
            let micros = link.round_trip.map_or(0, |time| time.as_micros().max(1));
            out.push(link.to as u8);
            out.extend(u32::try_from(micros).unwrap_or(u32::MAX).to_le_bytes());
            out.push(0);
            let start = out.len();
            if let Some(fault) = link.fault {
                // Writing to a vector cannot fail.
                let _ = write!(out, "{fault}");
            }
            out.truncate(start + usize::from(u8::MAX));
            out[start - 1] = (out.len() - start) as u8;
        }
    }

    /// The text comes from an untrusted host and ends up on terminals, so only plain ASCII stays.
    pub(crate) fn decode(bytes: &[u8]) -> Option<PeerReport> {
        let (expires, mut rest) = bytes.split_first_chunk()?;
        let mut report = PeerReport {
            expires: i64::from_le_bytes(*expires),
            ..PeerReport::default()
        };
        while let Some((&[role, a, b, c, d, length], tail)) = rest.split_first_chunk() {
            let (text, tail) = tail.split_at_checked(length.into())?;
            let printable = text.iter().filter(|byte| (b' '..=b'~').contains(byte));
            let link = match u32::from_le_bytes([a, b, c, d]) {
                0 => ReportedLink::Down(printable.map(|&byte| byte as char).collect()),
                micros => ReportedLink::Up(Duration::from_micros(micros.into())),
            };
            *report.links.get_mut(usize::from(role))? = Some(link);
            rest = tail;
        }
        Some(report)
    }
}
