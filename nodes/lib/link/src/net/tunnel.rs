//! How the lab and the owner reach each other when neither has an open port.
//!
//! Both have a link to party 0. Their own link's datagrams, already encrypted from end to end,
//! travel as frames on those two links, and party 0 passes each frame on. It can delay or drop them,
//! as it can any step, but can neither read nor forge them. To the rest of the relay, each end of
//! the tunnel is a socket on loopback.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{iter, thread};

use splitloop_common::{Frame, MAX_PAYLOAD, Role};

use super::{LONGEST_SLEEP, socket};
use crate::Address;
use crate::hub::{Hub, TUNNEL};
use crate::locks::lock;

/// The pause after each frame. Frames that left together would overtake each other on the way, and
/// DDS drops one that has been overtaken.
const PAUSE: Duration = Duration::from_millis(4);
/// A frame crosses two networks, so it is sent this many times. DDS drops the copies.
const COPIES: usize = 2;
/// In a frame, each datagram follows its length.
const LENGTH_BYTES: usize = 2;

pub(crate) struct Tunnel {
    socket: UdpSocket,
    /// The socket on this host whose datagrams the tunnel carries.
    user: Mutex<Option<SocketAddr>>,
}

impl Tunnel {
    /// What arrives goes to `listener`, or with `None` to whoever sent the latest datagram.
    pub fn open(hub: &Hub, listener: Option<SocketAddr>) -> io::Result<Arc<Tunnel>> {
        let socket = socket::bind((Ipv4Addr::LOCALHOST, 0).into())?;
        if let Some(listener) = listener {
            socket.connect(listener)?;
        }
        let user = Mutex::new(listener);
        let tunnel = Arc::new(Tunnel { socket, user });
        let exit = tunnel.clone();
        hub.on_tunnel
            .get_or_init(|| Box::new(move |payload| exit.deliver(payload)));
        Ok(tunnel)
    }

    /// The address to send to.
    pub fn entrance(&self) -> io::Result<Address> {
        Ok(Address::loopback(self.socket.local_addr()?.port()))
    }

    /// Sends what enters to party 0, until the hub stops.
    pub fn run(&self, hub: &Hub) {
        let Some(link) = hub.link(Role::Party0) else {
            return;
        };
        let mut buffer = [0; MAX_PAYLOAD - LENGTH_BYTES];
        let mut frame = Frame {
            kind: TUNNEL,
            ..Frame::buffer()
        };
        let send = |frame: &mut Frame| {
            for _ in 0..COPIES {
                link.write_on(link.own_writer(), frame);
                thread::sleep(PAUSE);
            }
            frame.payload.clear();
        };
        while !hub.is_stopping() {
            // A frame takes all the datagrams that are waiting, as far as they fit.
            let is_empty = frame.payload.is_empty();
            let wait = if is_empty {
                LONGEST_SLEEP
            } else {
                Duration::ZERO
            };
            let Some((length, from)) = socket::receive(&self.socket, &mut buffer, wait) else {
                if !is_empty {
                    send(&mut frame);
                }
                continue;
            };
            *lock(&self.user) = Some(from);
            let datagram = &buffer[..length];
            if datagrams(&frame.payload).any(|earlier| earlier == datagram) {
                continue;
            }
            if frame.payload.len() + LENGTH_BYTES + length > MAX_PAYLOAD {
                send(&mut frame);
            }
            frame.payload.extend((length as u16).to_le_bytes());
            frame.payload.extend_from_slice(datagram);
        }
    }

    fn deliver(&self, payload: &[u8]) {
        let Some(user) = *lock(&self.user) else {
            return;
        };
        for datagram in datagrams(payload) {
            // Best effort, like any datagram.
            let _ = self.socket.send_to(datagram, user);
        }
    }
}

/// The whole datagrams in a frame's payload.
pub(crate) fn datagrams(mut payload: &[u8]) -> impl Iterator<Item = &[u8]> {
    iter::from_fn(move || {
        let (length, rest) = payload.split_first_chunk()?;
        let (datagram, rest) = rest.split_at_checked(u16::from_le_bytes(*length).into())?;
        payload = rest;
        Some(datagram)
    })
}
