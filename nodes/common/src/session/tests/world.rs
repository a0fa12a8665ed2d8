//! A client, two parties and a faulty network, in virtual time.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use rand::Rng;

use super::audit::Audit;
use super::{PEERS, ms};
use crate::session::*;
use crate::tests::Cases;
use crate::{Dims, Format, Frame, Peer, Program, Protocol, Random};

pub const PERIOD: Duration = Duration::from_millis(40);

pub struct Network {
    pub delay: RangeInclusive<Duration>,
    pub loss: f64,
    pub duplicates: f64,
    /// The share of frames that are held for up to 3 s.
    pub stragglers: f64,
    /// From, to.
    pub cuts: Vec<(Peer, Peer)>,
}

impl Default for Network {
    fn default() -> Network {
        Network {
            delay: ms(10)..=ms(10),
            loss: 0.0,
            duplicates: 0.0,
            stragglers: 0.0,
            cuts: Vec::new(),
        }
    }
}

/// Sees each frame with its sender and addressee, may alter it, and says whether it goes on.
type Meddler = Box<dyn FnMut(Peer, Peer, &mut Frame) -> bool>;
type Packet = (Peer, Peer, Frame);

pub struct World {
    pub now: Duration,
    pub network: Network,
    pub meddler: Meddler,
    pub audit: Audit,
    pub latencies: Vec<Duration>,
    pub endings: Vec<Ending>,
    seed: u64,
    cases: Cases,
    program: Program,
    protocol: (Protocol, bool),
    /// The revision that the client was last given, and that of its last command.
    revisions: (u32, u32),
    client: Option<Client>,
    parties: [Option<Party>; 2],
    /// By arrival, then by order of sending.
    packets: BTreeMap<(Duration, u64), Packet>,
    posted: u64,
    history: Vec<Packet>,
    samples: u32,
}

impl World {
    pub fn new(seed: u64, format: Format, dims: Dims, protocol: Protocol, check: bool) -> World {
        let mut cases = Cases::new(!seed);
        let mut world = World {
            now: ms(0),
            network: Network::default(),
            meddler: Box::new(|_, _, _| true),
            audit: Audit::new(format.clone()),
            latencies: Vec::new(),
            endings: Vec::new(),
            seed,
            program: cases.program(&format, dims),
            cases,
            protocol: (protocol, check),
            revisions: (0, 0),
            client: None,
            parties: [None, None],
            packets: BTreeMap::new(),
            posted: 0,
            history: Vec::new(),
            samples: 0,
        };
        PEERS.into_iter().for_each(|peer| world.revive(peer));
        world
    }

    pub fn client(&mut self) -> &mut Client {
        self.client.as_mut().unwrap()
    }

    pub fn kill(&mut self, peer: Peer) {
        match peer.index() {
            Some(index) => self.parties[index] = None,
            None => self.client = None,
        }
    }

    /// Starts a node afresh, unless it is running.
    pub fn revive(&mut self, peer: Peer) {
        let random = Random::seeded(self.cases.0.random());
        if let Some(index) = peer.index() {
            self.parties[index].get_or_insert_with(|| Party::new(index, random));
        } else if self.client.is_none() {
            let (protocol, check) = self.protocol;
            self.client = Some(Client::new(self.program.clone(), protocol, check, random));
            self.audit.programs = vec![self.program.clone()];
            self.revisions = (1, 0);
        }
    }

    pub fn retune(&mut self) {
        if let Some(client) = &mut self.client {
            self.program = self
                .cases
                .program(self.program.format(), self.program.dims());
            self.revisions.0 = client.retune(self.program.clone()).unwrap();
            self.audit.programs.push(self.program.clone());
            self.drain(Peer::Client);
        }
    }

    /// Delivers some frames again, of this session or of earlier ones.
    pub fn replay_old_frames(&mut self) {
        for _ in 0..self.history.len().min(30) {
            let packet = self.history[self.cases.0.random_range(0..self.history.len())].clone();
            self.post(ms(0), packet);
        }
    }

    /// Runs until the latest controller has answered three samples that were taken from now on.
    pub fn run_until_answered(&mut self, limit: Duration) {
        let (start, mut streak) = (self.now, 0);
        while streak < 3 {
            assert!(
                self.now - start < limit,
                "seed {}: {:?}",
                self.seed,
                self.endings
            );
            let before = self.latencies.len();
            self.run_for(PERIOD);
            let fresh = self.latencies[before..]
                .iter()
                .any(|&latency| latency < PERIOD);
            streak = if fresh && self.revisions.0 == self.revisions.1 {
                streak + 1
            } else {
                0
            };
        }
    }

    pub fn run_for(&mut self, duration: Duration) {
        let end = self.now + duration;
        loop {
            let sample = PERIOD * self.samples;
            let arrival = self
                .packets
                .keys()
                .next()
                .map_or(Duration::MAX, |key| key.0);
            let (timer, peer) = PEERS
                .map(|peer| (self.deadline(peer), peer))
                .into_iter()
                .min()
                .unwrap();
            let next = sample.min(arrival).min(timer);
            if next >= end {
                self.now = end;
                return;
            }
            self.now = self.now.max(next);
            if next == arrival {
                self.deliver();
            } else if next == sample {
                self.sample();
            } else {
                self.drain(peer);
            }
        }
    }

    fn deadline(&self, peer: Peer) -> Duration {
        let deadline = match peer.index() {
            Some(index) => self.parties[index].as_ref().and_then(Party::deadline),
            None => self.client.as_ref().and_then(Client::deadline),
        };
        deadline.unwrap_or(Duration::MAX)
    }

    fn sample(&mut self) {
        let (label, y) = (
            self.samples.into(),
            self.cases.floats(self.program.dims().measurements, 9.0),
        );
        self.samples += 1;
        if self
            .client
            .as_mut()
            .is_some_and(|client| client.measure(self.now, label, &y).is_ok())
        {
            self.audit.measured(label, y);
        }
        self.drain(Peer::Client);
    }

    fn deliver(&mut self) {
        let (from, to, frame) = self.packets.pop_first().unwrap().1;
        match to.index() {
            Some(index) => self.parties[index]
                .iter_mut()
                .for_each(|p| p.handle(self.now, from, &frame)),
            None => self
                .client
                .iter_mut()
                .for_each(|client| client.handle(self.now, from, &frame)),
        }
        self.drain(to);
    }

    fn drain(&mut self, peer: Peer) {
        if let Some(index) = peer.index() {
            while let Some(action) = self.parties[index].as_mut().and_then(|p| p.poll(self.now)) {
                if let Action::Send(to, frame) = action {
                    self.send(peer, to, frame);
                }
            }
        } else {
            while let Some(action) = self
                .client
                .as_mut()
                .and_then(|client| client.poll(self.now))
            {
                match action {
                    Action::Send(to, frame) => self.send(peer, to, frame),
                    Action::Report(event) => self.observe(event),
                }
            }
        }
        assert!(self.deadline(peer) > self.now, "{peer} would spin");
    }

    fn observe(&mut self, event: ClientEvent) {
        self.audit.observe(&event);
        match event {
            ClientEvent::Command {
                label, revision, ..
            } => {
                self.latencies.push(self.now - PERIOD * label as u32);
                self.revisions.1 = revision;
            }
            ClientEvent::Ended(ending) => self.endings.push(ending),
            ClientEvent::Started { .. } => {}
        }
    }

    fn send(&mut self, from: Peer, to: Peer, mut frame: Frame) {
        self.audit.tap(from, to, &frame);
        if !(self.meddler)(from, to, &mut frame) || self.network.cuts.contains(&(from, to)) {
            return;
        }
        for _ in 0..1 + u8::from(self.cases.0.random_bool(self.network.duplicates)) {
            let random = &mut self.cases.0;
            let delay = match random.random_bool(self.network.stragglers) {
                true => ms(random.random_range(0..3000)),
                false => random.random_range(self.network.delay.clone()),
            };
            if !random.random_bool(self.network.loss) {
                self.post(delay, (from, to, frame.clone()));
            }
        }
        self.history.push((from, to, frame));
    }

    fn post(&mut self, delay: Duration, packet: Packet) {
        self.posted += 1;
        self.packets.insert((self.now + delay, self.posted), packet);
    }
}
