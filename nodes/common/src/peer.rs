//! Who talks over the links.

use std::fmt;

/// The version of everything that crosses a link. Nodes of different versions refuse each other.
pub const WIRE_VERSION: u16 = 2;

/// One of the three nodes that take part in every step. [`Role`] names the owner too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Peer {
    /// The trusted node in the lab.
    Client,
    /// The paper's P₀.
    Party0,
    /// The paper's P₁.
    Party1,
}

/// One end of a link, in either deployment: a [`Peer`], or the controller's owner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    /// The trusted node in the lab.
    Client,
    /// The paper's P₀.
    Party0,
    /// The paper's P₁.
    Party1,
    /// The node that holds the gains and deals, where the lab does not.
    Owner,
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

impl Role {
    /// Every role. A role's position here is `role as usize`, and its code on the wire.
    pub const ALL: [Role; 4] = [Role::Client, Role::Party0, Role::Party1, Role::Owner];
    /// Both parties, by index.
    pub const PARTIES: [Role; 2] = [Role::Party0, Role::Party1];

    /// The same node as a [`Peer`]. The owner is none.
    pub fn peer(self) -> Option<Peer> {
        match self {
            Role::Client => Some(Peer::Client),
            Role::Party0 => Some(Peer::Party0),
            Role::Party1 => Some(Peer::Party1),
            Role::Owner => None,
        }
    }

    /// The party's index. The client and the owner have none.
    pub fn index(self) -> Option<usize> {
        self.peer()?.index()
    }

    /// The name of its ROS node, its enclave and its certificate.
    pub fn name(self) -> &'static str {
        self.peer().map_or("owner", Peer::name)
    }

    /// The three other roles, in the order of [`Role::ALL`].
    pub fn others(self) -> [Role; 3] {
        std::array::from_fn(|at| Role::ALL[if at < self as usize { at } else { at + 1 }])
    }
}

impl From<Peer> for Role {
    fn from(peer: Peer) -> Role {
        Role::ALL[peer as usize]
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
