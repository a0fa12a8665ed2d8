//! The relay that carries DDS's datagrams between hosts.
//!
//! Cyclone sends to the addresses that a peer announces, from a port of its own choosing. Neither
//! survives a NAT. So Cyclone talks only to sockets on loopback, and the relay passes each datagram
//! on through one outer socket. The datagrams stay as DDS Security made them: the relay holds no key.

mod dial;
mod greet;
mod listen;
mod route;
mod rtps;
mod socket;

pub(crate) use dial::dial;
pub(crate) use greet::check_listener;
pub(crate) use listen::Listener;

use std::time::Duration;

use crate::{Fault, dds};

/// No thread sleeps longer, so that none delays the node's exit.
const TICK: Duration = Duration::from_millis(100);
const MAX_DATAGRAM: usize = 1 << 16;

fn handshake_failed(domain: u8) -> Fault {
    let complaint = dds::take_complaint(domain);
    Fault::HandshakeFailed(complaint.unwrap_or("the handshake did not finish".into()))
}
