//! Who talks over the links.

use std::fmt;

/// The version of everything that crosses a link. Nodes of different versions refuse each other.
pub const WIRE_VERSION: u16 = 4;

/// One end of a link.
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

impl Role {
    /// Every role. A role's position here is `role as usize`, and its code on the wire.
    pub const ALL: [Role; 4] = [Role::Client, Role::Party0, Role::Party1, Role::Owner];
    /// Both parties, by index.
    pub const PARTIES: [Role; 2] = [Role::Party0, Role::Party1];

    /// The party's index. The client and the owner have none.
    pub fn index(self) -> Option<usize> {
        Role::PARTIES.iter().position(|&party| party == self)
    }

    /// The name of its ROS node, its enclave and its certificate.
    pub fn name(self) -> &'static str {
        match self {
            Role::Client => "client",
            Role::Party0 => "party0",
            Role::Party1 => "party1",
            Role::Owner => "owner",
        }
    }

    /// The three other roles, in the order of [`Role::ALL`].
    pub fn others(self) -> [Role; 3] {
        std::array::from_fn(|at| Role::ALL[if at < self as usize { at } else { at + 1 }])
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
