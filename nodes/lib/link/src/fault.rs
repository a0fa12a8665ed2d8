//! Why a link is down, in words that tell a user what to look at.

use splitloop_common::{Peer, Role, WIRE_VERSION};

use crate::{Address, utc};

/// Why any link is down, the owner's included.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LinkFault {
    /// A cause that does not depend on there being an owner.
    #[error(transparent)]
    General(#[from] Fault),
    /// The party runs, but its bundle has nothing from the owner.
    #[error(
        "it has no keys for the owner's links: give it owner.signed for `splitloop keys accept`, and restart it"
    )]
    NoOwnerKeys,
    /// The link between the lab and the owner goes through party 0, and nothing comes back that way.
    #[error(
        "no answer through party0, which passes this link on: are party0 and the owner running and connected?"
    )]
    NoTunnel,
    /// The owner answered in place of another node, or the reverse.
    #[error("{found} answered in place of {expected}")]
    WrongRole {
        /// The node that was called.
        expected: Role,
        /// The node that answered.
        found: Role,
    },
    /// A certificate is outside its dates, and it or the clock is the owner's.
    #[error(
        "certificate outside its dates: {holder}'s is valid from {} until {}, and {judge}'s clock says {}; \
         set that clock, or renew it with `splitloop keys --renew`",
        utc(*from), utc(*until), utc(*clock)
    )]
    OutsideDates {
        /// Whose certificate it is.
        holder: Role,
        /// When it begins, in seconds since 1970.
        from: i64,
        /// When it ends.
        until: i64,
        /// Whose clock says so.
        judge: Role,
        /// The time by that clock.
        clock: i64,
    },
}

/// Why a link among the client and the parties is down.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// The two ends have not finished their handshake yet.
    #[error("connecting")]
    Connecting,
    /// This end listens, and the other has not called.
    #[error("waiting for it to connect")]
    NotCalled,
    /// The name of the peer's host cannot be looked up.
    #[error("unknown host: {host}: {cause}")]
    UnknownHost {
        /// The name.
        host: String,
        /// The operating system's reason.
        cause: String,
    },
    /// The network has no way to the peer's host.
    #[error("unreachable: {address}: {cause}")]
    Unreachable {
        /// Where the peer should be.
        address: Address,
        /// The operating system's reason.
        cause: String,
    },
    /// The host answers, but no program has the port open.
    #[error("closed port: nothing listens on UDP {0}; is the party running, and on that port?")]
    ClosedPort(Address),
    /// Nothing at all comes back.
    #[error("no answer from UDP {0}: the host is down, or a firewall drops the packets")]
    NoAnswer(Address),
    /// The peer speaks this other version of the wire format.
    #[error("another version: its links speak version {0}, and ours version {WIRE_VERSION}")]
    Version(u16),
    /// The wrong party answered.
    #[error(
        "two parties with one index, or swapped addresses: the host named for {expected} runs {found}"
    )]
    WrongIndex {
        /// The party that was called.
        expected: Peer,
        /// The party that answered.
        found: Peer,
    },
    /// The two ends trust different certificate authorities.
    #[error("wrong CA: its bundle and ours come from different keystores")]
    WrongAuthority,
    /// The two ends put the link in different DDS domains.
    #[error("wrong domain: it has this link on DDS domain {theirs}, and we on {ours}")]
    WrongDomain {
        /// This end's domain.
        ours: u8,
        /// The peer's domain.
        theirs: u8,
    },
    /// A certificate has ended.
    #[error(
        "expired certificate: {holder}'s ended {}, and {judge}'s clock says {}; renew it with `splitloop keys --renew`",
        utc(*until), utc(*clock)
    )]
    Expired {
        /// Whose certificate it is.
        holder: Peer,
        /// When it ended, in seconds since 1970.
        until: i64,
        /// Whose clock says so.
        judge: Peer,
        /// The time by that clock, in seconds since 1970.
        clock: i64,
    },
    /// A certificate has not begun, which usually means that a clock is wrong.
    #[error(
        "certificate not yet valid: {holder}'s starts {}, but {judge}'s clock says {}",
        utc(*from), utc(*clock)
    )]
    NotYetValid {
        /// Whose certificate it is.
        holder: Peer,
        /// When it begins, in seconds since 1970.
        from: i64,
        /// Whose clock says so.
        judge: Peer,
        /// The time by that clock, in seconds since 1970.
        clock: i64,
    },
    /// The greetings agree, yet DDS Security does not let the peer in. The text is Cyclone's.
    #[error("DDS Security refused the link: {0}")]
    HandshakeFailed(String),
    /// The link was up, and the peer no longer answers.
    #[error("it has stopped answering")]
    Silent,
    /// This host could not set up its own end.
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

impl LinkFault {
    /// Whether the peer's host answered, so that the trouble is not the network's.
    pub fn is_refusal(&self) -> bool {
        match self {
            LinkFault::General(fault) => fault.is_refusal(),
            LinkFault::NoTunnel => false,
            _ => true,
        }
    }

    /// Whether nothing is known to be wrong, and the link has only not formed yet.
    pub fn is_waiting(&self) -> bool {
        matches!(
            self,
            LinkFault::General(Fault::Connecting | Fault::NotCalled)
        )
    }

    /// The nearest [`Fault`].
    pub(crate) fn into_general(self) -> Fault {
        match self {
            LinkFault::General(fault) => fault,
            other => Fault::HandshakeFailed(other.to_string()),
        }
    }
}
