//! One link by itself: the erasure code, and how the bulk lane shares a path.

use std::collections::BTreeMap;

use rand::Rng;
use rand::seq::SliceRandom;

use super::path::{OVERHEAD, Uplink};
use super::*;
use crate::Secret;
use crate::tests::Cases;

const SECOND: Duration = Duration::from_secs(1);
const TCP_PACKET: usize = 1500;

/// An endless transfer in the bulk lane, over 10 ms each way and through an uplink.
struct Transfer {
    now: Duration,
    ends: [Channel; 2],
    uplink: Uplink,
    loss: f64,
    jitter: Duration,
    tcp: Option<Reno>,
    events: BTreeMap<(Duration, u64), Event>,
    posted: u64,
    cases: Cases,
    /// The messages that have been queued and have not arrived.
    backlog: usize,
    tally: Tally,
}

enum Event {
    /// A frame arrives at this end.
    Frame(usize, Frame),
    /// TCP learns whether a packet got through.
    Tcp(bool),
}

/// TCP's congestion control (RFC 5681), for a sender that always has more.
struct Reno {
    window: f64,
    threshold: f64,
    in_flight: usize,
    last_cut: Duration,
}

#[derive(Default)]
struct Tally {
    /// The bytes of ours that arrived, with their headers, and TCP's.
    ours: usize,
    tcp: usize,
    dropped: usize,
    /// The queue that each of our packets found.
    queues: Vec<Duration>,
}

impl Transfer {
    fn new(uplink: Uplink, loss: f64, jitter: Duration) -> Transfer {
        Transfer {
            now: ms(0),
            ends: [(); 2].map(|()| Channel::new(ms(0), 1, usize::MAX)),
            uplink,
            loss,
            jitter,
            tcp: None,
            events: BTreeMap::new(),
            posted: 0,
            cases: Cases::new(1),
            backlog: 0,
            tally: Tally::default(),
        }
    }

    fn start_tcp(&mut self) {
        self.tcp = Some(Reno {
            window: 10.0,
            threshold: f64::INFINITY,
            in_flight: 0,
            last_cut: self.now,
        });
    }

    fn run_for(&mut self, duration: Duration) -> Tally {
        let end = self.now + duration;
        while self.now < end {
            self.send();
            let timer = self.ends[0].deadline().min(self.ends[1].deadline());
            match self.events.first_entry().filter(|e| e.key().0 <= timer) {
                Some(entry) => {
                    let ((time, _), event) = entry.remove_entry();
                    self.now = time;
                    self.receive(event);
                }
                None => self.now = timer,
            }
        }
        self.tally.queues.sort();
        std::mem::take(&mut self.tally)
    }

    fn send(&mut self) {
        let now = self.now;
        while self.backlog < 100 {
            (self.ends[0].push(Lane::Bulk, 0, Secret::zeros(10_000))).unwrap();
            self.backlog += 1;
        }
        while let Some(frame) = self.ends[0].poll_segment(now, Lane::Bulk) {
            self.tally.queues.push(self.uplink.queue(now));
            match self.uplink.pass(now, frame.payload.len() + OVERHEAD) {
                Some(wait) => self.post_frame(wait, 1, frame),
                None => self.tally.dropped += 1,
            }
        }
        for end in 0..2 {
            if let Some(frame) = self.ends[end].poll_receipt(now) {
                self.post_frame(ms(0), 1 - end, frame);
            }
        }
        while let Some(tcp) = self.tcp.as_mut()
            && tcp.in_flight < tcp.window as usize
        {
            tcp.in_flight += 1;
            let has_passed = self.uplink.pass(now, TCP_PACKET).is_some();
            self.post(self.uplink.queue(now) + ms(20), Event::Tcp(has_passed));
        }
    }

    fn receive(&mut self, event: Event) {
        match (event, &mut self.tcp) {
            (Event::Frame(end, frame), _) => {
                let arrived = self.ends[end].receive(self.now, &frame).unwrap().len();
                self.backlog -= arrived;
                self.tally.ours += arrived * 10_000 * (FRAME_PAYLOAD + OVERHEAD) / SEGMENT;
            }
            (Event::Tcp(has_passed), Some(tcp)) => {
                self.tally.tcp += usize::from(has_passed) * TCP_PACKET;
                tcp.learn(self.now, has_passed);
            }
            (Event::Tcp(_), None) => {}
        }
    }

    fn post_frame(&mut self, wait: Duration, to: usize, frame: Frame) {
        let delays = ms(10) - self.jitter..=ms(10) + self.jitter;
        let delay = self.cases.0.random_range(delays);
        if !self.cases.0.random_bool(self.loss) {
            self.post(wait + delay, Event::Frame(to, frame));
        }
    }

    fn post(&mut self, delay: Duration, event: Event) {
        self.posted += 1;
        self.events.insert((self.now + delay, self.posted), event);
    }
}

impl Reno {
    fn learn(&mut self, now: Duration, has_passed: bool) {
        self.in_flight -= 1;
        if has_passed && self.window < self.threshold {
            self.window += 1.0;
        } else if has_passed {
            self.window += 1.0 / self.window;
        } else if self.last_cut + ms(120) <= now {
            self.last_cut = now;
            self.threshold = (self.window / 2.0).max(2.0);
            self.window = self.threshold;
        }
    }
}

impl Tally {
    fn queue_at(&self, percentile: usize) -> Duration {
        self.queues[self.queues.len() * percentile / 100]
    }
}

fn megabits(bytes: usize, seconds: u32) -> f64 {
    8e-6 * bytes as f64 / f64::from(seconds)
}

#[test]
fn the_bulk_lane_fills_a_path_and_keeps_its_queue_short_whatever_the_loss() {
    for (rate, loss, jitter) in [
        (2.0, 0.0, 3),
        (10.0, 0.0, 0),
        (10.0, 0.0, 3),
        (10.0, 0.0, 8),
        (10.0, 0.02, 3),
        (10.0, 0.05, 3),
        (10.0, 0.1, 3),
        (10.0, 0.3, 3),
        (50.0, 0.02, 3),
    ] {
        let mut transfer = Transfer::new(Uplink::new(rate, ms(100)), loss, ms(jitter));
        transfer.run_for(5 * SECOND);
        let tally = transfer.run_for(5 * SECOND);
        let used = megabits(tally.ours, 5) / rate / (1.0 - loss);
        let queue = tally.queue_at(99);
        println!("{rate} Mbit/s, {loss} lost, ±{jitter} ms: {used:.2} used, queue {queue:?}");
        assert!(used > 0.65, "{rate}, {loss}, {jitter}: {used}");
        assert!(rate < 10.0 || queue < ms(12 + jitter), "{loss}: {queue:?}");
    }
}

#[test]
fn a_tcp_transfer_on_the_same_uplink_gets_most_of_it_and_the_lane_takes_it_back() {
    let mut transfer = Transfer::new(Uplink::new(10.0, ms(100)), 0.0, ms(3));
    transfer.run_for(3 * SECOND);
    transfer.start_tcp();
    let shared = transfer.run_for(20 * SECOND);
    println!("TCP: {} Mbit/s", megabits(shared.tcp, 20));
    assert!(megabits(shared.tcp, 20) > 9.0 && shared.ours > 0);

    transfer.tcp = None;
    transfer.run_for(SECOND);
    assert!(megabits(transfer.run_for(2 * SECOND).ours, 2) > 8.0);
}

#[test]
fn a_path_that_drops_packets_without_queueing_them_is_not_flooded() {
    let mut transfer = Transfer::new(Uplink::new(10.0, ms(2)), 0.0, ms(0));
    transfer.run_for(3 * SECOND);
    let tally = transfer.run_for(30 * SECOND);
    let dropped = tally.dropped as f64 / tally.queues.len() as f64;
    println!("{dropped} dropped, {} Mbit/s", megabits(tally.ours, 30));
    assert!(dropped < 0.2 && megabits(tally.ours, 30) > 6.0);
}

#[test]
fn a_path_that_is_cut_is_sent_next_to_nothing_and_is_soon_full_again() {
    let mut transfer = Transfer::new(Uplink::new(10.0, ms(100)), 0.0, ms(3));
    transfer.run_for(3 * SECOND);
    transfer.loss = 1.0;
    transfer.run_for(SECOND);
    assert!(transfer.run_for(10 * SECOND).queues.len() < 80);
    transfer.loss = 0.0;
    transfer.run_for(SECOND);
    assert!(megabits(transfer.run_for(2 * SECOND).ours, 2) > 8.0);
}

#[test]
fn any_of_a_blocks_frames_give_it_back_if_they_are_as_many_as_it_was_cut_into() {
    let mut cases = Cases::new(2);
    let edges = [1, 897, 898, 1788, 1789, 28_667, 28_668];
    let others: Vec<usize> = (0..40).map(|_| cases.0.random_range(1..28_668)).collect();
    let [mut sender, mut receiver] = [(); 2].map(|()| Channel::new(ms(0), 1, usize::MAX));
    for length in edges.into_iter().chain(others) {
        let message: Vec<u8> = (0..length).map(|_| cases.0.random()).collect();
        (sender.push(Lane::Steps, 0, Secret::join(&[&message]))).unwrap();
        let poll = || sender.poll_segment(ms(0), Lane::Steps);
        let mut frames: Vec<Frame> = std::iter::from_fn(poll).collect();
        let needed = match length + 4 {
            ..=SEGMENT => 1,
            length => length.div_ceil(896),
        };
        assert!(needed == 1 || frames.len() > needed);
        frames.shuffle(&mut cases.0);
        for frame in &frames[1..needed] {
            assert!(receiver.receive(ms(0), frame).unwrap().is_empty());
        }
        assert_eq!(*receiver.receive(ms(0), &frames[0]).unwrap()[0], *message);
        // A receipt with no echo, so that the link never counts as short.
        let mut receipt = receiver.poll_receipt(SECOND).unwrap();
        receipt.payload[16..20].fill(0);
        sender.receive(ms(0), &receipt).unwrap();
    }
}

#[test]
fn an_oversized_message_is_refused_at_its_first_block() {
    for (lane, most_frames) in [(Lane::Steps, 32), (Lane::Bulk, 1)] {
        let [mut sender, mut receiver] = [(); 2].map(|()| Channel::new(ms(0), 1, 1000));
        sender.push(lane, 0, Secret::zeros(1 << 20)).unwrap();
        let frames = std::iter::from_fn(|| sender.poll_segment(ms(0), lane));
        let mut results = (frames.take(most_frames)).map(|frame| receiver.receive(ms(0), &frame));
        assert_eq!(results.find_map(Result::err), Some(Violation::Oversized));
    }
}
