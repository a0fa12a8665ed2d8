//! Why a session ends.

use super::Violation;
use crate::{Peer, Tampering};

/// Why a session ended. A party's account is taken at its word: it only ever explains.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Ending {
    /// It has stopped, or the link is down.
    #[error("{listener} has heard nothing from {speaker} for 2 s")]
    Silence { listener: Peer, speaker: Peer },
    #[error("{listener} refused {violation} from {speaker}")]
    Violation {
        listener: Peer,
        speaker: Peer,
        violation: Violation,
    },
    /// It was restarted.
    #[error("{0} no longer knows the session")]
    Forgotten(Peer),
    #[error("the parties left a step unanswered for 10 s")]
    Stalled,
    #[error("tampering detected: {0}")]
    Tampering(Tampering),
    /// [`Client::restart`](super::Client::restart) or [`Client::halt`](super::Client::halt).
    #[error("the client ended it")]
    Requested,
}

const VIOLATIONS: [Violation; 4] = [
    Violation::Malformed,
    Violation::Oversized,
    Violation::OutOfTurn,
    Violation::Flood,
];

impl Ending {
    /// The payload of a party's abort.
    pub(super) fn to_bytes(self) -> Vec<u8> {
        match self {
            Ending::Silence { speaker, .. } => vec![speaker as u8],
            Ending::Violation {
                speaker, violation, ..
            } => vec![speaker as u8, violation as u8],
            _ => Vec::new(),
        }
    }

    pub(super) fn from_bytes(listener: Peer, bytes: &[u8]) -> Ending {
        let mut codes = bytes.iter().copied();
        let speaker = codes.next().and_then(|code| {
            listener
                .others()
                .into_iter()
                .find(|&peer| peer as u8 == code)
        });
        let violation = codes
            .next()
            .and_then(|code| VIOLATIONS.get(usize::from(code)));
        match (speaker, violation) {
            (Some(speaker), Some(&violation)) => Ending::Violation {
                listener,
                speaker,
                violation,
            },
            (Some(speaker), None) => Ending::Silence { listener, speaker },
            (None, _) => Ending::Forgotten(listener),
        }
    }
}

impl Violation {
    pub(super) fn between(self, listener: Peer, speaker: Peer) -> Ending {
        Ending::Violation {
            listener,
            speaker,
            violation: self,
        }
    }
}
