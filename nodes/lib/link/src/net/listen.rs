//! A party's one open port, which serves everyone who dials it.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;

use super::route::{Route, start_participant};
use super::{MAX_DATAGRAM, TICK, handshake_failed, socket};
use crate::card::{Card, Kind};
use crate::hub::{Hub, dials};
use crate::{Fault, dds};

const MAX_CALLERS: usize = 32;
/// A caller that has sent nothing for this long has gone, or has dialled again from another port.
const FORGET_AFTER: Duration = Duration::from_secs(6);
/// A caller that is still not in after this long has failed the handshake.
const HANDSHAKE: Duration = Duration::from_millis(1200);

pub(crate) struct Listener {
    outer: UdpSocket,
    port: u16,
    served: Vec<Served>,
    callers: Vec<Caller>,
}

/// A link that is dialled from its other end. Its participant lasts as long as the node.
struct Served {
    slot: usize,
    cyclone: SocketAddr,
    /// Never read again. It is kept so that no other program gets the announcements.
    _announcements: UdpSocket,
    ping_due: Instant,
    /// When to blame the handshake, if the link is not up by then.
    verdict_due: Option<Instant>,
}

struct Caller {
    address: SocketAddr,
    slot: usize,
    route: Route,
    is_direct: bool,
    heard_at: Instant,
}

impl Listener {
    pub fn open(hub: &Arc<Hub>, address: SocketAddr) -> anyhow::Result<Listener> {
        let outer = socket::bind(address)
            .with_context(|| format!("{} cannot listen on UDP {address}", hub.me))?;
        let mut served = Vec::new();
        for slot in (0..2).filter(|&slot| !dials(hub.me, hub.links[slot].peer)) {
            let announcements = start_participant(hub, slot)?;
            served.push(Served {
                slot,
                cyclone: announcements.peer_addr()?,
                _announcements: announcements,
                ping_due: Instant::now(),
                verdict_due: None,
            });
        }
        Ok(Listener {
            outer,
            port: address.port(),
            served,
            callers: Vec::new(),
        })
    }

    /// Relays until the hub stops.
    pub fn run(mut self, hub: &Hub) {
        let mut buffer = vec![0; MAX_DATAGRAM];
        while !hub.is_stopping() {
            let wait = self.keep_time(hub);
            let inner = self.callers.iter().map(|caller| &caller.route.inner);
            let ready = socket::ready([&self.outer].into_iter().chain(inner), wait);
            for (caller, _) in self
                .callers
                .iter_mut()
                .zip(&ready[1..])
                .filter(|(_, is)| **is)
            {
                let address = caller.address;
                let send = |datagram: &[u8]| self.outer.send_to(datagram, address);
                caller.route.forward(&mut buffer, send);
            }
            if ready[0]
                && let Ok((length, from)) = self.outer.recv_from(&mut buffer)
            {
                self.receive(hub, from, &mut buffer[..length]);
            }
        }
    }

    /// Does what is due, and says how long nothing else is.
    fn keep_time(&mut self, hub: &Hub) -> Duration {
        let now = Instant::now();
        self.callers
            .retain(|caller| now - caller.heard_at < FORGET_AFTER);
        let mut wait = TICK;
        for served in &mut self.served {
            let link = &hub.links[served.slot];
            if now >= served.ping_due {
                served.ping_due = now + hub.ping(served.slot);
            }
            if served.verdict_due.take_if(|due| now >= *due).is_some() && !link.is_up() {
                link.note_fault(handshake_failed(link.domain));
            }
            wait = wait.min(served.ping_due - now);
        }
        wait
    }

    fn receive(&mut self, hub: &Hub, from: SocketAddr, datagram: &mut [u8]) {
        match Card::decode(datagram) {
            Some(theirs) if theirs.kind == Kind::Answer => {}
            Some(theirs) => {
                let ours = Card {
                    kind: Kind::Answer,
                    ..hub.card(theirs.from, self.port)
                };
                self.admit(hub, from, &ours, &theirs);
                // Best effort: the caller asks again.
                let _ = self.outer.send_to(&ours.encode(), from);
            }
            None => {
                if let Some(caller) = self.callers.iter_mut().find(|c| c.address == from) {
                    caller.heard_at = Instant::now();
                    caller.route.deliver(datagram, caller.is_direct);
                }
            }
        }
    }

    /// Gives a caller a route to its link's participant, where DDS Security decides the rest.
    fn admit(&mut self, hub: &Hub, from: SocketAddr, ours: &Card, theirs: &Card) {
        let slot = hub.slot(theirs.from);
        let Some(served) = self.served.iter_mut().find(|s| Some(s.slot) == slot) else {
            return;
        };
        let link = &hub.links[served.slot];
        let is_news = theirs.kind == Kind::Call && !link.is_up();
        match ours.check(theirs) {
            Err(fault) if is_news => return link.note_fault(fault),
            Err(_) => return,
            Ok(()) => {}
        }
        let is_known = |caller: &Caller| (caller.address, caller.slot) == (from, served.slot);
        if self.callers.iter().any(is_known) {
            return;
        }
        self.callers.retain(|caller| caller.address != from);
        if self.callers.len() == MAX_CALLERS {
            // Strangers push out each other, and never a peer that is in.
            let is_idle = |c: &Caller| !c.route.is_authenticated;
            let Some(oldest) = self.callers.iter().position(is_idle) else {
                return;
            };
            self.callers.remove(oldest);
        }
        match Route::to(served.cyclone) {
            Ok(route) => self.callers.push(Caller {
                address: from,
                slot: served.slot,
                route,
                is_direct: from.ip().to_canonical().is_loopback() && from.port() == theirs.port,
                heard_at: Instant::now(),
            }),
            Err(error) => return link.note_fault(Fault::Local(error.to_string())),
        }
        if is_news && served.verdict_due.is_none() {
            dds::take_complaint(link.domain);
            link.note_attempt();
            served.verdict_due = Some(Instant::now() + HANDSHAKE);
        }
    }
}
