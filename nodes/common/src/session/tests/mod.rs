//! Whole conversations in virtual time. [`world::World`] asserts the invariants at every event.

mod audit;
mod world;

use std::time::Duration;

use rand::Rng;

use super::control::DATA;
use super::*;
use crate::tests::Cases;
use crate::{Dims, Format, Modulus, Protocol, Tampering};
use world::{Network, PERIOD, World};

const SMALL: Dims = Dims {
    states: 2,
    measurements: 2,
    commands: 1,
};
const PEERS: [Peer; 3] = [Peer::Client, Peer::Party0, Peer::Party1];

fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

fn format() -> Format {
    Format::new(32, 20, 40, Modulus::with_bits(128).unwrap()).unwrap()
}

fn running(seed: u64, dims: Dims, protocol: Protocol) -> World {
    let mut world = World::new(seed, format(), dims, protocol, true);
    world.run_until_answered(ms(5000));
    world
}

#[test]
fn ten_thousand_fault_schedules_keep_the_invariants_and_recover() {
    let format = format();
    let (mut endings, mut revisions) = (0, 0);
    for seed in 0..10_000 {
        let mut cases = Cases::new(seed);
        let protocol = if seed % 4 == 0 {
            Protocol::Paper
        } else {
            Protocol::Pipelined
        };
        let mut world = World::new(seed, format.clone(), cases.dims(2), protocol, seed % 4 != 1);
        let random = &mut cases.0;
        for _ in 0..random.random_range(1..8) {
            let peer = PEERS[random.random_range(0..3)];
            let other = peer.others()[random.random_range(0..2)];
            match random.random_range(0..9) {
                0 => world.kill(peer),
                1 => world.revive(peer),
                2 => {
                    world.kill(peer);
                    world.revive(peer);
                }
                3 => world.network.cuts.push((peer, other)),
                4 => world.network.cuts.extend([(peer, other), (other, peer)]),
                5 | 6 => world.retune(),
                7 => world.replay_old_frames(),
                _ => {
                    world.network = Network {
                        loss: random.random_range(0.0..0.5),
                        duplicates: random.random_range(0.0..0.3),
                        stragglers: random.random_range(0.0..0.1),
                        delay: ms(0)..=ms(random.random_range(0..60)),
                        cuts: Vec::new(),
                    }
                }
            }
            let longest = [20, 150, 400, 2600][random.random_range(0..4)];
            world.run_for(ms(random.random_range(0..longest)));
        }
        world.network = Network::default();
        PEERS.into_iter().for_each(|peer| world.revive(peer));
        world.run_until_answered(ms(3000));
        endings += world.endings.len();
        revisions += world.audit.switches;
    }
    assert!(
        endings > 1000 && revisions > 1000,
        "too tame: {endings} {revisions}"
    );
}

#[test]
fn a_command_takes_two_hops_where_the_paper_takes_three() {
    for (protocol, hops) in [(Protocol::Pipelined, 2), (Protocol::Paper, 3)] {
        let mut world = running(1, SMALL, protocol);
        world.latencies.clear();
        world.run_for(ms(1000));
        assert_eq!(world.latencies, [ms(10 * hops); 25]);
    }
}

#[test]
fn any_one_lost_frame_is_repaired_within_the_period() {
    for lost in 0..60 {
        let mut world = running(2, SMALL, Protocol::Pipelined);
        world.latencies.clear();
        let mut count = 0;
        world.meddler = Box::new(move |_, _, _| {
            count += 1;
            count != lost + 1
        });
        world.run_for(ms(400));
        assert_eq!(world.latencies.len(), 10);
        assert!(
            world.latencies.iter().all(|&latency| latency <= ms(24)),
            "frame {lost}"
        );
    }
}

#[test]
fn a_minute_of_jitter_and_loss_misses_no_step() {
    let mut world = running(3, SMALL, Protocol::Pipelined);
    (world.network.loss, world.network.delay) = (0.02, ms(7)..=ms(13));
    world.latencies.clear();
    world.run_for(ms(60_000));
    assert!(world.latencies.len() >= 1499);
    assert!(world.latencies.iter().all(|&latency| latency < PERIOD));
}

#[test]
fn a_retune_keeps_the_state_and_delays_no_step() {
    // Large enough that the share takes several round trips to send.
    let dims = Dims {
        states: 100,
        measurements: 3,
        commands: 2,
    };
    for (dims, protocol) in [(dims, Protocol::Pipelined), (SMALL, Protocol::Paper)] {
        let mut world = running(4, dims, protocol);
        world.latencies.clear();
        for _ in 0..3 {
            world.retune();
            world.run_for(ms(400));
        }
        assert_eq!((world.audit.switches, world.latencies.len()), (3, 30));
        assert!(world.latencies.iter().all(|&latency| latency <= ms(30)));
        assert_eq!(world.endings, []);
    }
}

#[test]
fn long_messages_survive_loss_and_reordering() {
    let dims = Dims {
        states: 20,
        measurements: 20,
        commands: 20,
    };
    for protocol in Protocol::ALL {
        let mut world = World::new(5, format(), dims, protocol, true);
        (world.network.loss, world.network.delay) = (0.2, ms(0)..=ms(10));
        world.run_for(ms(4000));
        assert!(world.latencies.len() > 10 && world.endings.is_empty());
    }
}

#[test]
fn stale_frames_do_not_disturb_a_running_session() {
    let mut world = running(6, SMALL, Protocol::Pipelined);
    world.kill(Peer::Client);
    world.revive(Peer::Client);
    world.run_until_answered(ms(1000));
    world.latencies.clear();
    for _ in 0..25 {
        world.replay_old_frames();
        world.run_for(PERIOD);
    }
    assert_eq!((world.latencies.len(), world.endings.len()), (25, 0));
}

#[test]
fn the_client_learns_which_link_was_cut() {
    let mut world = running(7, SMALL, Protocol::Pipelined);
    world.network.cuts.push((Peer::Party0, Peer::Party1));
    world.run_for(ms(5000));
    assert_eq!(
        world.endings,
        [Ending::Silence {
            listener: Peer::Party1,
            speaker: Peer::Party0
        }]
    );
    assert_eq!(world.client().state(), ClientState::Sharing);
}

#[test]
fn tampering_halts_the_client_until_it_is_restarted() {
    let mut world = running(8, SMALL, Protocol::Pipelined);
    // The last element of a reply is a tag of the state. Its lowest bit is flipped.
    world.meddler = Box::new(|from, to, frame| {
        if (from, to, frame.kind) == (Peer::Party1, Peer::Client, DATA) && frame.payload.len() > 80
        {
            let at = frame.payload.len() - 16;
            frame.payload[at] ^= 1;
        }
        true
    });
    world.audit.tapping = false;
    world.run_for(ms(5000));
    assert_eq!(world.endings, [Ending::Tampering(Tampering::State)]);
    assert_eq!(world.client().state(), ClientState::Halted);

    world.meddler = Box::new(|_, _, _| true);
    let now = world.now;
    world.client().restart(now);
    world.run_until_answered(ms(1000));
}

/// Whatever one party sends, nothing panics and no wrong command comes out. The client's frames
/// are mangled too, for the parties' decoders, though a wrong command is then its own doing.
#[test]
fn mangled_frames_cause_no_panic_and_no_wrong_command() {
    let (format, mut violations) = (format(), 0);
    for seed in 0..3000 {
        let villain = PEERS[seed as usize % 3];
        let protocol = if seed % 6 == 0 {
            Protocol::Paper
        } else {
            Protocol::Pipelined
        };
        let mut world = World::new(seed, format.clone(), SMALL, protocol, true);
        world.audit.tapping = false;
        world.audit.checking = villain != Peer::Client;
        let mut random = Cases::new(seed).0;
        world.meddler = Box::new(move |from, _, frame| {
            if from != villain || !random.random_bool(0.1) {
                return true;
            }
            let length = frame.payload.len();
            match random.random_range(0..8) {
                0 => frame.kind = random.random_range(0..5),
                1 => frame.payload.truncate(random.random_range(0..=length)),
                2 => frame
                    .payload
                    .resize(random.random_range(0..20_000), random.random()),
                3 => frame.payload.fill_with(|| random.random()),
                _ if length == 0 => {}
                4 | 5 => frame.payload[random.random_range(0..length)] ^= 1,
                _ => frame.payload[random.random_range(0..length.min(48))] = random.random(),
            }
            true
        });
        world.run_for(ms(600));
        let refused = |ending: &&Ending| matches!(ending, Ending::Violation { .. });
        violations += world.endings.iter().filter(refused).count();
    }
    assert!(violations > 500, "{violations}");
}

#[test]
fn an_oversized_message_is_refused_at_its_first_frame() {
    let [mut sender, mut receiver] = [(); 2].map(|()| Channel::new(ms(0), 1, 1000));
    sender
        .push(Lane::Steps, 0, crate::Secret::zeros(1 << 20))
        .unwrap();
    let frame = sender.poll_segment(ms(0), Lane::Steps).unwrap();
    assert_eq!(
        receiver.receive(ms(0), &frame).unwrap_err(),
        Violation::Oversized
    );
}
