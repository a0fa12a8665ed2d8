//! The way between a local participant and one remote socket.

use std::io::IoSlice;
use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};

use socket2::{SockAddr, SockRef};
use splitloop_common::Frame;

use super::rtps;
use crate::dds::Participant;
use crate::hub::Hub;
use crate::link::Link;

/// Cyclone waits a fixed second before it repeats a lost handshake message, so a route sends this
/// many of its first datagrams twice. DDS drops the copies.
const DOUBLED: u32 = 100;

pub(super) struct Route {
    /// How the participant refers to it.
    pub number: u16,
    socket: Arc<UdpSocket>,
    to: SockAddr,
    is_authenticated: AtomicBool,
    sent: AtomicU32,
}

impl Route {
    pub fn new(number: u16, socket: Arc<UdpSocket>, to: SocketAddr) -> Route {
        Route {
            number,
            socket,
            to: to.into(),
            is_authenticated: AtomicBool::new(false),
            sent: AtomicU32::new(0),
        }
    }

    /// Whether DDS Security has let somebody in by this route.
    pub fn is_authenticated(&self) -> bool {
        self.is_authenticated.load(Ordering::Relaxed)
    }

    /// Sends a datagram of the participant's. One that does not leave is one more that was lost.
    pub fn send(&self, parts: &[IoSlice]) {
        if !self.is_authenticated() && rtps::is_encrypted(parts) {
            self.is_authenticated.store(true, Ordering::Relaxed);
        }
        let socket = SockRef::from(&*self.socket);
        let _ = socket.send_to_vectored(parts, &self.to);
        if self.sent.load(Ordering::Relaxed) < DOUBLED {
            self.sent.fetch_add(1, Ordering::Relaxed);
            let _ = socket.send_to_vectored(parts, &self.to);
        }
    }

    /// Hands a datagram from the network to the participant, and its samples to the hub.
    pub fn deliver(&self, datagram: &mut [u8], to: &Endpoint, frame: &mut Frame) {
        if rtps::is_rtps(datagram) {
            rtps::blank_locators(datagram);
            let on_sample = |sample: &[u8]| to.hub.receive(to.link, sample, frame);
            to.participant.receive(self.number, datagram, on_sample);
        }
    }
}

/// Where a route's datagrams go on this host.
pub(super) struct Endpoint<'a> {
    pub hub: &'a Hub,
    pub link: &'a Link,
    pub participant: &'a Participant,
}
