//! One open port, which serves everyone who calls it.

use std::io::{self, IoSlice};
use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, RwLock};
use std::time::{Duration, Instant};

use splitloop_common::{Frame, Role};

use super::route::{Endpoint, Route};
use super::{LONGEST_SLEEP, MAX_DATAGRAM, handshake_failed, socket};
use crate::dds::{self, FIRST_ROUTE, Participant};
use crate::error::OpenError;
use crate::greeting::{Greeting, Kind};
use crate::hub::Hub;
use crate::link::calls;
use crate::locks::{read, write};
use crate::status::Status;

const MAX_CALLERS: usize = 32;
/// A caller that has sent nothing for this long has gone, or has called again from another port.
const FORGET_AFTER: Duration = Duration::from_secs(6);
/// A caller that is still not in after this long has failed the handshake.
const HANDSHAKE: Duration = Duration::from_millis(1200);

pub(crate) struct Listener {
    socket: Arc<UdpSocket>,
    served: Vec<Served>,
    callers: Vec<Caller>,
    /// The number of the newest route.
    last_route: u16,
    frame: Frame,
}

/// A link that is called from its other end. Its participant lasts as long as the node.
struct Served {
    peer: Role,
    participant: Arc<Participant>,
    /// The routes of this link's callers, for whichever thread sends.
    routes: Arc<RwLock<Vec<Arc<Route>>>>,
    /// When to blame the handshake, if the link is not up by then.
    verdict_due: Option<Instant>,
}

struct Caller {
    address: SocketAddr,
    /// Its link's place in `served`.
    served: usize,
    route: Arc<Route>,
    heard_at: Instant,
}

impl Listener {
    pub fn open(hub: &Hub, address: SocketAddr) -> Result<Listener, OpenError> {
        let me = hub.me;
        let socket =
            socket::bind(address).map_err(|cause| OpenError::Listen { me, address, cause })?;
        let mut served = Vec::new();
        for link in hub.links.iter().filter(|link| !calls(me, link.peer)) {
            let routes = Arc::<RwLock<Vec<Arc<Route>>>>::default();
            let known = routes.clone();
            let send = move |number, parts: &[IoSlice]| {
                if let Some(route) = read(&known).iter().find(|route| route.number == number) {
                    route.send(parts);
                }
            };
            let participant = Arc::new(Participant::open(&link.plan(), Box::new(send))?);
            link.attach(participant.clone());
            served.push(Served {
                peer: link.peer,
                participant,
                routes,
                verdict_due: None,
            });
        }
        Ok(Listener {
            socket: Arc::new(socket),
            served,
            callers: Vec::new(),
            last_route: FIRST_ROUTE,
            frame: Frame::buffer(),
        })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    /// Relays until the hub stops.
    pub fn run(mut self, hub: &Hub) {
        let mut buffer = vec![0; MAX_DATAGRAM];
        while !hub.is_stopping() {
            let wait = self.keep_time(hub);
            if let Some((length, from)) = socket::receive(&self.socket, &mut buffer, wait) {
                self.receive(hub, from, &mut buffer[..length]);
            }
        }
    }

    /// Does what is due, and says how long nothing else is.
    fn keep_time(&mut self, hub: &Hub) -> Duration {
        let now = Instant::now();
        while let Some(gone) = self
            .callers
            .iter()
            .position(|caller| now - caller.heard_at > FORGET_AFTER)
        {
            self.forget(gone);
        }
        let mut wait = LONGEST_SLEEP;
        for (index, served) in self.served.iter_mut().enumerate() {
            let Some(link) = hub.link(served.peer) else {
                continue;
            };
            if served.verdict_due.take_if(|due| now >= *due).is_some() && !link.look(Status::is_up)
            {
                link.update(|status| status.fault = handshake_failed(link.domain));
            }
            if self.callers.iter().any(|caller| caller.served == index) {
                if hub.until_ping(link).is_zero() {
                    hub.ping(link, &mut self.frame);
                }
                wait = wait.min(hub.until_ping(link));
            }
        }
        wait
    }

    fn receive(&mut self, hub: &Hub, from: SocketAddr, datagram: &mut [u8]) {
        match Greeting::decode(datagram) {
            Some(theirs) if theirs.kind == Kind::Answer => {}
            Some(theirs) => {
                let ours = Greeting {
                    kind: Kind::Answer,
                    ..hub.greeting(theirs.from)
                };
                self.admit(hub, from, &ours, &theirs);
                // Best effort: the caller asks again.
                let _ = self.socket.send_to(&ours.encode(), from);
            }
            None => {
                let Some(caller) = self
                    .callers
                    .iter_mut()
                    .find(|caller| caller.address == from)
                else {
                    return;
                };
                caller.heard_at = Instant::now();
                let Served {
                    peer, participant, ..
                } = &self.served[caller.served];
                if let Some(link) = hub.link(*peer) {
                    let endpoint = Endpoint {
                        hub,
                        link,
                        participant,
                    };
                    caller.route.deliver(datagram, &endpoint, &mut self.frame);
                }
            }
        }
    }

    /// Gives a caller a route to its link's participant, where DDS Security decides the rest.
    fn admit(&mut self, hub: &Hub, from: SocketAddr, ours: &Greeting, theirs: &Greeting) {
        let served = self
            .served
            .iter()
            .position(|served| served.peer == theirs.from);
        let (Some(served), Some(link)) = (served, hub.link(theirs.from)) else {
            return;
        };
        let is_news = theirs.kind == Kind::Call && !link.look(Status::is_up);
        match ours.check(theirs) {
            Err(fault) if is_news => return link.update(|status| status.fault = fault),
            Err(_) => return,
            Ok(()) => {}
        }
        match self
            .callers
            .iter()
            .position(|caller| caller.address == from)
        {
            Some(known) if self.callers[known].served == served => return,
            Some(known) => self.forget(known),
            None => {}
        }
        if self.callers.len() == MAX_CALLERS {
            // Strangers push out each other, and never a peer that is in.
            match self
                .callers
                .iter()
                .position(|caller| !caller.route.is_authenticated())
            {
                Some(oldest) => self.forget(oldest),
                None => return,
            }
        }
        let route = Arc::new(Route::new(self.unused_route(), self.socket.clone(), from));
        write(&self.served[served].routes).push(route.clone());
        self.callers.push(Caller {
            address: from,
            served,
            route,
            heard_at: Instant::now(),
        });
        let verdict_due = &mut self.served[served].verdict_due;
        if is_news && verdict_due.is_none() {
            dds::take_complaint(link.domain);
            link.update(Status::note_attempt);
            *verdict_due = Some(Instant::now() + HANDSHAKE);
        }
    }

    fn forget(&mut self, index: usize) {
        let caller = self.callers.remove(index);
        let mut routes = write(&self.served[caller.served].routes);
        routes.retain(|route| route.number != caller.route.number);
    }

    /// Numbers come round again as late as possible, since DDS remembers one for its lease.
    fn unused_route(&mut self) -> u16 {
        loop {
            self.last_route = self.last_route.wrapping_add(1);
            let number = self.last_route;
            if number > FIRST_ROUTE
                && self
                    .callers
                    .iter()
                    .all(|caller| caller.route.number != number)
            {
                return number;
            }
        }
    }
}
