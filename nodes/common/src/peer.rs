//! Who talks over the links.

use std::fmt;

/// The version of everything that crosses a link. Nodes of different versions refuse each other.
pub const WIRE_VERSION: u16 = 1;

/// One end of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Peer {
    /// The trusted node in the lab.
    Client,
    /// The paper's P₀.
    Party0,
    /// The paper's P₁.
    Party1,
}

impl Peer {
    /// Both parties, by index.
    pub const PARTIES: [Peer; 2] = [Peer::Party0, Peer::Party1];

    /// The party's index; the client has none.
    pub fn index(self) -> Option<usize> {
        Self::PARTIES.iter().position(|&party| party == self)
    }

    /// The name of its ROS node, its enclave and its certificate.
    pub fn name(self) -> &'static str {
        match self {
            Peer::Client => "client",
            Peer::Party0 => "party0",
            Peer::Party1 => "party1",
        }
    }

    /// The two peers that it has a link to.
    pub fn others(self) -> [Peer; 2] {
        match self {
            Peer::Client => Self::PARTIES,
            Peer::Party0 => [Peer::Client, Peer::Party1],
            Peer::Party1 => [Peer::Client, Peer::Party0],
        }
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
