//! Finding a party: looking up its name, and exchanging cards at each of its addresses.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::thread;
use std::time::{Duration, Instant};

use splitloop_common::Peer;

use super::{TICK, socket};
use crate::card::{Card, Kind};
use crate::hub::Hub;
use crate::{Address, Fault, Settings};

/// How long one set of sockets is tried, and so the longest round trip that can connect.
const ROUND: Duration = Duration::from_secs(1);
const MAX_ADDRESSES: usize = 8;

/// Looks a name up again and again, since a cloud host's address may change when it restarts.
pub(super) struct Resolver {
    address: Address,
    known: Result<Vec<SocketAddr>, Fault>,
    pending: Option<Receiver<io::Result<Vec<SocketAddr>>>>,
}

impl Resolver {
    pub fn new(address: Address) -> Resolver {
        Resolver {
            known: address
                .literal()
                .map(|at| vec![at])
                .ok_or(Fault::Connecting),
            address,
            pending: None,
        }
    }

    /// The latest addresses. A name server that is slow or cut off holds up neither this nor exit.
    fn addresses(&mut self) -> Result<Vec<SocketAddr>, Fault> {
        if self.address.literal().is_some() {
            return self.known.clone();
        }
        let (host, port) = (self.address.host().to_owned(), self.address.port());
        let pending = self.pending.take().unwrap_or_else(|| {
            let (result, pending) = channel();
            let target = (host.clone(), port);
            thread::spawn(move || result.send(target.to_socket_addrs().map(Vec::from_iter)));
            pending
        });
        let unknown = |cause: String| Err(Fault::UnknownHost { host, cause });
        match pending.recv_timeout(TICK) {
            Ok(Ok(found)) => self.known = Ok(found),
            Ok(Err(error)) if self.known.is_err() => self.known = unknown(error.to_string()),
            Err(RecvTimeoutError::Timeout) => self.pending = Some(pending),
            _ => {}
        }
        self.known.clone()
    }
}

/// Greets every address of a party at once, for one round. Returns the first that fits, with its card.
pub(super) fn greet(
    hub: &Hub,
    peer: Peer,
    resolver: &mut Resolver,
) -> Result<(UdpSocket, Card), Fault> {
    let addresses = resolver.addresses()?;
    let hello = |port| hub.card(peer, port);
    exchange(&resolver.address, &addresses, hello, || hub.is_stopping())
}

/// Greets this host's own party, as the lab would.
pub(crate) fn check_listener(hub: &Hub, settings: &Settings) -> Result<(), Fault> {
    let Some(mut bound) = hub.me.index().map(|index| settings.listen(index)) else {
        return Ok(());
    };
    if bound.ip().is_unspecified() {
        bound.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let address = Address::new(&bound.ip().to_string(), bound.port()).map_err(Fault::Local)?;
    let hello = |port| Card {
        from: Peer::Client,
        to: hub.me,
        ..hub.card(Peer::Client, port)
    };
    exchange(&address, &[bound], hello, || false).map(drop)
}

fn exchange(
    address: &Address,
    addresses: &[SocketAddr],
    hello: impl Fn(u16) -> Card,
    is_stopping: impl Fn() -> bool,
) -> Result<(UdpSocket, Card), Fault> {
    let unreachable = |error: io::Error| match error.kind() {
        ErrorKind::ConnectionRefused => Fault::ClosedPort(address.clone()),
        _ => Fault::Unreachable {
            address: address.clone(),
            cause: error.to_string(),
        },
    };
    let mut faults = Vec::new();
    let mut calls = Vec::new();
    for &address in addresses.iter().take(MAX_ADDRESSES) {
        match socket::connect(address).and_then(|socket| Ok((socket.local_addr()?, socket))) {
            Ok((own, socket)) => calls.push((socket, hello(own.port()))),
            Err(error) => faults.push(unreachable(error)),
        }
    }
    let (start, mut due) = (Instant::now(), Instant::now());
    let mut buffer = [0; 256];
    while !calls.is_empty() && start.elapsed() < ROUND && !is_stopping() {
        let is_due = Instant::now() >= due;
        if is_due {
            due = Instant::now() + TICK;
        }
        for index in (0..calls.len()).rev() {
            let (socket, ours) = &calls[index];
            let sent = if is_due {
                socket.send(&ours.encode())
            } else {
                Ok(0)
            };
            let fault = match sent.and_then(|_| socket.recv(&mut buffer)) {
                Ok(length) => {
                    match Card::decode(&buffer[..length]).filter(|card| card.kind == Kind::Answer) {
                        Some(theirs) => match ours.check(&theirs) {
                            Ok(()) => return Ok((calls.swap_remove(index).0, theirs)),
                            Err(fault) => fault,
                        },
                        None => continue,
                    }
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => continue,
                Err(error) => unreachable(error),
            };
            faults.push(fault);
            calls.swap_remove(index);
        }
        if !calls.is_empty() {
            let sockets = calls.iter().map(|(socket, _)| socket);
            socket::ready(sockets, due.saturating_duration_since(Instant::now()));
        }
    }
    let silence = Fault::NoAnswer(address.clone());
    faults.extend(calls.first().map(|_| silence.clone()));
    // Of several addresses, the one that got furthest says most.
    let progress = |fault: &Fault| match fault {
        Fault::Unreachable { .. } => 0,
        Fault::NoAnswer(_) => 1,
        Fault::ClosedPort(_) => 2,
        _ => 3,
    };
    Err(faults.into_iter().max_by_key(progress).unwrap_or(silence))
}
