//! What a node knows about its links.

use std::time::Duration;

use splitloop_common::{Peer, WIRE_VERSION};

use crate::{Address, utc};

/// The state of one link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Health {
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
    /// What the peer says of its other link, while this one is up.
    pub far: Option<Far>,
}

/// A peer's report on its other link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Far {
    /// Who is at the far end of that link.
    pub peer: Peer,
    pub up: bool,
    pub round_trip: Option<Duration>,
    /// Why that link is down; empty while it is up.
    pub fault: String,
    /// When the reporting peer's own certificate expires, in seconds since 1970.
    pub expires: i64,
}

/// Why a link is down.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    #[error("connecting")]
    Connecting,
    /// This end listens, and the other has not dialled.
    #[error("no call from it has arrived")]
    NotCalled,
    #[error("unknown host: {host}: {cause}")]
    UnknownHost { host: String, cause: String },
    #[error("unreachable: {address}: {cause}")]
    Unreachable { address: Address, cause: String },
    #[error("closed port: nothing listens on UDP {0}; is the party running, and on that port?")]
    ClosedPort(Address),
    #[error("no answer from UDP {0}: the host is down, or a firewall drops the packets")]
    NoAnswer(Address),
    #[error("another version: its links speak version {0}, and ours version {WIRE_VERSION}")]
    Version(u16),
    #[error(
        "two parties with one index, or swapped addresses: the host named for {expected} runs {found}"
    )]
    WrongIndex { expected: Peer, found: Peer },
    #[error("wrong CA: its bundle and ours come from different keystores")]
    WrongAuthority,
    #[error("wrong domain: it has this link on DDS domain {theirs}, and we on {ours}")]
    WrongDomain { ours: u8, theirs: u8 },
    #[error(
        "expired certificate: {holder}'s ended {}, and {judge}'s clock says {}; renew it with `splitloop keys --renew`",
        utc(*until), utc(*clock)
    )]
    Expired {
        holder: Peer,
        until: i64,
        judge: Peer,
        clock: i64,
    },
    #[error(
        "certificate not yet valid: {holder}'s starts {}, but {judge}'s clock says {}",
        utc(*from), utc(*clock)
    )]
    NotYetValid {
        holder: Peer,
        from: i64,
        judge: Peer,
        clock: i64,
    },
    /// The cards agree, yet DDS Security does not let the peer in. The text is Cyclone's.
    #[error("DDS Security refused the link: {0}")]
    HandshakeFailed(String),
    #[error("it has stopped answering")]
    Silent,
    #[error("this end cannot start: {0}")]
    Local(String),
}

impl Fault {
    /// Whether the peer's host answered, so that the trouble is not the network's.
    pub fn is_refusal(&self) -> bool {
        matches!(
            self,
            Fault::Version(_)
                | Fault::WrongIndex { .. }
                | Fault::WrongAuthority
                | Fault::WrongDomain { .. }
                | Fault::Expired { .. }
                | Fault::NotYetValid { .. }
                | Fault::HandshakeFailed(_)
        )
    }
}

impl Far {
    const MAX_FAULT: usize = 240;

    pub(crate) fn encode(&self) -> Vec<u8> {
        let micros = self.round_trip.map_or(0, |time| time.as_micros().max(1));
        let fault = &self.fault.as_bytes()[..self.fault.len().min(Far::MAX_FAULT)];
        let micros = u32::try_from(micros).unwrap_or(u32::MAX).to_le_bytes();
        [&micros[..], &self.expires.to_le_bytes(), fault].concat()
    }

    /// The text comes from an untrusted host and ends up on terminals, so only plain ASCII stays.
    pub(crate) fn decode(peer: Peer, bytes: &[u8]) -> Option<Far> {
        let (micros, bytes) = bytes.split_first_chunk()?;
        let (expires, fault) = bytes.split_first_chunk()?;
        let micros = u32::from_le_bytes(*micros);
        let printable = fault.iter().filter(|byte| (b' '..=b'~').contains(byte));
        Some(Far {
            peer,
            up: micros > 0,
            round_trip: (micros > 0).then(|| Duration::from_micros(micros.into())),
            fault: printable.take(Far::MAX_FAULT).map(|&b| b as char).collect(),
            expires: i64::from_le_bytes(*expires),
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::{SeedableRng, rngs::StdRng};

    use super::*;
    use crate::testing::mutate;

    #[test]
    fn a_fuzzed_report_holds_no_control_characters() {
        let far = Far {
            peer: Peer::Party1,
            up: false,
            round_trip: None,
            fault: "wrong CA".into(),
            expires: 1 << 31,
        };
        assert_eq!(Far::decode(far.peer, &far.encode()), Some(far.clone()));
        let mut rng = StdRng::seed_from_u64(3);
        for _ in 0..20_000 {
            if let Some(far) = Far::decode(far.peer, &mutate(&mut rng, far.encode())) {
                assert!(!far.fault.contains(char::is_control));
            }
        }
    }
}
