//! The end that calls. It also decides when a connection is lost, and starts a fresh one.

use std::net::UdpSocket;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use super::greet::{Resolver, greet};
use super::route::{Route, start_participant};
use super::{MAX_DATAGRAM, TICK, handshake_failed, socket};
use crate::card::Card;
use crate::hub::Hub;
use crate::{Address, Fault};

/// After this silence, ask whether the peer has restarted.
const ASK_AFTER: Duration = Duration::from_millis(500);
/// After this silence, start afresh. It must be shorter than DDS's lease.
const GIVE_UP_AFTER: Duration = Duration::from_secs(2);
/// The time that a handshake gets. It grows with each failure, for slow networks and busy hosts.
const FIRST_PATIENCE: Duration = Duration::from_millis(1500);
const MAX_PATIENCE: Duration = Duration::from_secs(8);

/// Keeps one link connected until the hub stops.
pub(crate) fn dial(hub: &Arc<Hub>, slot: usize, address: Address) {
    let link = &hub.links[slot];
    let mut resolver = Resolver::new(address);
    let mut patience = FIRST_PATIENCE;
    while !hub.is_stopping() {
        let fault = match greet(hub, link.peer, &mut resolver) {
            Ok((outer, theirs)) => {
                link.note_attempt();
                let ended = connect(hub, slot, &outer, theirs.instance, patience);
                link.detach();
                ended.unwrap_or_else(|error| Fault::Local(format!("{error:#}")))
            }
            Err(fault) => fault,
        };
        patience = match fault {
            Fault::HandshakeFailed(_) => MAX_PATIENCE.min(patience * 3 / 2),
            _ => FIRST_PATIENCE,
        };
        link.note_fault(fault);
        if !hub.is_stopping() {
            thread::sleep(TICK);
        }
    }
}

/// Relays for one participant, and returns why that ended.
fn connect(
    hub: &Arc<Hub>,
    slot: usize,
    outer: &UdpSocket,
    instance: u64,
    patience: Duration,
) -> anyhow::Result<Fault> {
    let link = &hub.links[slot];
    let port = outer.local_addr()?.port();
    let mut route = Route::new(start_participant(hub, slot)?);
    let mut buffer = vec![0; MAX_DATAGRAM];
    let (start, mut due) = (Instant::now(), Instant::now());
    while !hub.is_stopping() {
        if Instant::now() >= due {
            match link.silence() {
                None if start.elapsed() > patience => return Ok(handshake_failed(link.domain)),
                Some(silence) if silence > GIVE_UP_AFTER => return Ok(Fault::Silent),
                Some(silence) if silence > ASK_AFTER => {
                    // Best effort, as everything on this socket is.
                    let _ = outer.send(&hub.card(link.peer, port).encode());
                }
                _ => {}
            }
            due = Instant::now() + hub.ping(slot);
        }
        let wait = TICK.min(due.saturating_duration_since(Instant::now()));
        let ready = socket::ready([outer, &route.inner], wait);
        if ready[1] {
            route.forward(&mut buffer, |datagram| outer.send(datagram));
        }
        if ready[0]
            && let Ok(length) = outer.recv(&mut buffer)
        {
            match Card::decode(&buffer[..length]) {
                // A card proves nothing, so it cannot end a connection that works.
                Some(card) if card.instance != instance && link.silence() > Some(ASK_AFTER) => {
                    return Ok(Fault::Silent);
                }
                Some(_) => {}
                None => route.deliver(&mut buffer[..length], false),
            }
        }
    }
    // Pass on the participant's goodbye, so that the peer need not wait out its lease.
    link.detach();
    while route.forward(&mut buffer, |datagram| outer.send(datagram)) {}
    Ok(Fault::Silent)
}
