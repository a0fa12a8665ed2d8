//! What a node's link threads share, and the frames that belong to the link itself.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use splitloop_common::{Frame, Peer, WIRE_VERSION};

use crate::card::{Card, Kind};
use crate::dds::{LANES, Participant, Plan};
use crate::keystore::{Credentials, link_topic};
use crate::link::Link;
use crate::{Deployment, Far, Fault, Settings, cdr, now};

/// A ping's session is its sender's instance, its step the sender's time, and its payload a lane.
/// The pong repeats all three, and adds a [`Far`].
const PING: u8 = 128;
const PONG: u8 = 129;

pub(crate) type OnFrame = Box<dyn Fn(Peer, Frame) + Send + Sync>;

pub(crate) struct Hub {
    pub me: Peer,
    pub deployment: Deployment,
    pub credentials: Credentials,
    /// In the order of `me.others()`.
    pub links: [Link; 2],
    /// `None` for an observer, which pings but does not answer: it must not pass for the node.
    on_frame: Option<OnFrame>,
    instance: u64,
    epoch: Instant,
    stopping: AtomicBool,
}

/// No code here panics while it holds a lock, so a poisoned one still guards sound data.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Whether `me` is the end that calls. The lab may be behind NAT, so it calls both parties; party 1
/// calls party 0.
pub fn dials(me: Peer, peer: Peer) -> bool {
    me == Peer::Client || (me, peer) == (Peer::Party1, Peer::Party0)
}

impl Hub {
    pub fn new(settings: &Settings, me: Peer, on_frame: Option<OnFrame>) -> anyhow::Result<Hub> {
        let deployment = settings.deployment.clone();
        let credentials = Credentials::load(&settings.keystore, me)?;
        credentials.check_domains(&deployment)?;
        let links = me.others().map(|peer| {
            let fault = if dials(me, peer) {
                Fault::Connecting
            } else {
                Fault::NotCalled
            };
            Link::new(peer, deployment.link_domain(me, peer), fault)
        });
        Ok(Hub {
            me,
            deployment,
            credentials,
            links,
            on_frame,
            instance: rand::random(),
            epoch: Instant::now(),
            stopping: AtomicBool::new(false),
        })
    }

    pub fn slot(&self, peer: Peer) -> Option<usize> {
        self.links.iter().position(|link| link.peer == peer)
    }

    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
    }

    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    /// The card to call with. `port` is the caller's own.
    pub fn card(&self, to: Peer, port: u16) -> Card {
        Card {
            version: WIRE_VERSION,
            kind: self.on_frame.as_ref().map_or(Kind::Probe, |_| Kind::Call),
            from: self.me,
            to,
            domain: self.deployment.link_domain(self.me, to),
            port,
            instance: self.instance,
            authority: self.credentials.authority,
            validity: self.credentials.validity,
            clock: now(),
        }
    }

    pub fn plan(&self, slot: usize, relay: SocketAddr) -> Plan<'_> {
        let Link { peer, domain, .. } = self.links[slot];
        let listener = if dials(self.me, peer) { peer } else { self.me };
        let address = listener
            .index()
            .map(|index| &self.deployment.parties[index]);
        Plan {
            domain,
            relay,
            is_local: address.is_some_and(|address| address.is_loopback()),
            credentials: &self.credentials.properties,
            outgoing: link_topic(self.me, peer),
            incoming: link_topic(peer, self.me),
        }
    }

    /// Gives a link a new participant. It holds the hub until the link is detached.
    pub fn attach(self: &Arc<Hub>, slot: usize, relay: SocketAddr) -> anyhow::Result<()> {
        let hub = Arc::clone(self);
        let on_sample = Box::new(move |sample: &[u8]| hub.receive(slot, sample));
        self.links[slot].attach(Participant::open(&self.plan(slot, relay), on_sample)?);
        Ok(())
    }

    /// Pings, and says how long to wait before the next one.
    pub fn ping(&self, slot: usize) -> Duration {
        let link = &self.links[slot];
        let is_up = link.is_up();
        for lane in 0..if is_up { 1 } else { LANES } {
            let sent = self.epoch.elapsed().as_nanos() as u64;
            link.write_on(
                lane,
                &Frame::new(PING, self.instance, sent, vec![lane as u8]),
            );
        }
        Duration::from_millis(if is_up && self.on_frame.is_some() {
            200
        } else {
            50
        })
    }

    pub fn receive(&self, slot: usize, sample: &[u8]) {
        let (link, other) = (&self.links[slot], &self.links[1 - slot]);
        let Ok(mut frame) = cdr::decode(sample) else {
            return link.note_refusal(None);
        };
        match (frame.kind, frame.payload.first(), &self.on_frame) {
            _ if frame.version != WIRE_VERSION => link.note_refusal(Some(frame.version)),
            (..PING, _, Some(on_frame)) => on_frame(link.peer, frame),
            (..=PING, _, None) => {}
            (PING, Some(&lane), _) => {
                frame.kind = PONG;
                *frame.payload = [vec![lane], self.report(other).encode()].concat();
                link.write_on(lane.into(), &frame);
            }
            // An answer to `splitloop doctor`, which shares this node's identity, or the reverse.
            (PONG, ..) if frame.session != self.instance => {}
            (PONG, Some(&lane), _) => {
                let sent = Duration::from_nanos(frame.step);
                let round_trip = self.epoch.elapsed().saturating_sub(sent);
                let far = Far::decode(other.peer, &frame.payload[1..]);
                link.note_answer(lane.into(), round_trip, far);
            }
            _ => link.note_refusal(None),
        }
    }

    fn report(&self, link: &Link) -> Far {
        let health = link.health();
        Far {
            peer: health.peer,
            up: health.up,
            round_trip: health.round_trip,
            fault: health
                .fault
                .map_or(String::new(), |fault| fault.to_string()),
            expires: self.credentials.validity.until,
        }
    }
}
