//! The path between the local participant and one remote socket.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;

use super::{rtps, socket};
use crate::hub::Hub;

/// Cyclone waits a fixed second before it repeats a lost handshake message, so a route sends this
/// many of its first datagrams twice. DDS drops the copies.
const DOUBLED: u32 = 100;

/// Sending is best effort throughout: a datagram that does not leave is one more that was lost.
pub(super) struct Route {
    /// To Cyclone, this socket is the peer.
    pub inner: UdpSocket,
    pub is_authenticated: bool,
    sent: u32,
}

/// Gives a link a participant. Returns the socket that it announces itself to, connected to it.
pub(super) fn start_participant(hub: &Arc<Hub>, slot: usize) -> anyhow::Result<UdpSocket> {
    let inner = socket::loopback().context("cannot open a socket on 127.0.0.1")?;
    hub.attach(slot, inner.local_addr()?)?;
    // Cyclone picks its own port, which its first announcement shows.
    socket::ready([&inner], Duration::from_secs(5));
    let (_, cyclone) = inner
        .peek_from(&mut [0])
        .context("DDS did not announce itself")?;
    inner.connect(cyclone)?;
    Ok(inner)
}

impl Route {
    pub fn new(inner: UdpSocket) -> Route {
        Route {
            inner,
            is_authenticated: false,
            sent: 0,
        }
    }

    pub fn to(cyclone: SocketAddr) -> io::Result<Route> {
        let inner = socket::loopback()?;
        inner.connect(cyclone)?;
        Ok(Route::new(inner))
    }

    /// Hands a datagram from the network to Cyclone. If `is_direct`, the sender is on this machine
    /// and keeps its addresses, so that the two participants go on without the relay.
    pub fn deliver(&self, datagram: &mut [u8], is_direct: bool) {
        if rtps::is_rtps(datagram) {
            if !is_direct {
                rtps::blank_locators(datagram);
            }
            let _ = self.inner.send(datagram);
        }
    }

    /// Passes on one datagram from Cyclone, and says whether there was one.
    pub fn forward(
        &mut self,
        buffer: &mut [u8],
        send: impl Fn(&[u8]) -> io::Result<usize>,
    ) -> bool {
        let Ok(length) = self.inner.recv(buffer) else {
            return false;
        };
        let datagram = &buffer[..length];
        self.is_authenticated |= rtps::is_encrypted(datagram);
        let _ = send(datagram);
        if self.sent < DOUBLED {
            self.sent += 1;
            let _ = send(datagram);
        }
        true
    }
}
