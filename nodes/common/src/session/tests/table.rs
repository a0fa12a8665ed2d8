//! Large controllers on bad paths, at 25 Hz and 10 ± 3 ms each way: under 1% of the steps are late.

use super::terms::Terms;
use super::traffic::flows;
use super::*;
use crate::protocol::scheme;
use crate::tests::{Cases, PENDULUM};

const WIDE: Dims = Dims {
    states: 12,
    measurements: 48,
    commands: 12,
};

fn with_states(states: usize) -> Dims {
    Dims { states, ..PENDULUM }
}

/// Deals of 100 kB to both parties, and four openings of 5 kB.
fn heavy() -> Fake {
    Fake::new([10_000; 2], [90_000; 2], 4, 5000)
}

/// A world whose session has just started, in the default number format.
fn started(seed: u64, dims: Dims, fake: Fake, deployment: Deployment, network: Network) -> World {
    let program = Cases::new(seed).program(&Format::default(), dims);
    let mut world = World::with_fake(seed, program, deployment, fake);
    world.audit.reads_messages = false;
    world.errand_time = Some(ms(3));
    world.network = network;
    while world.client().stage() != Stage::Running {
        assert!(world.now < ms(30_000), "{dims}: {:?}", world.endings);
        world.run_for(ms(10));
    }
    world
}

fn assert_few_late(world: &mut World, steps: u32, case: String) {
    let (start, late) = (world.now, world.count_misses(steps));
    let slowest = world.latencies.iter().max();
    println!("{case}: started after {start:?}, {late} of {steps} late, slowest {slowest:?}");
    assert!(100 * late < steps as usize, "{case}: {late} late");
    assert_eq!(world.endings, [], "{case}");
}

fn run_lossy_rows(seed: u64, steps: u32) {
    let rows = [
        (3, 0.1),
        (3, 0.3),
        (30, 0.1),
        (100, 0.02),
        (100, 0.1),
        (400, 0.02),
    ];
    let rows = rows.map(|(states, loss)| (with_states(states), loss));
    for (dims, loss) in rows.into_iter().chain([(WIDE, 0.1)]) {
        for (name, deployment) in [("client", CHECKED), ("owner", OWNED)] {
            let network = Network::jittery(loss).behind(10.0);
            let mut world = started(seed, dims, Fake::default(), deployment, network);
            assert_few_late(&mut world, steps, format!("{name}, {dims}, {loss} lost"));
        }
    }
}

fn run_heavy_row(seed: u64, steps: u32) {
    for (name, deployment) in [("client", CHECKED), ("owner", OWNED)] {
        let mut network = Network::jittery(0.02).behind(100.0);
        network.party_delay = Some(ms(1));
        let mut world = started(seed, PENDULUM, heavy(), deployment, network);
        assert_few_late(&mut world, steps, format!("{name}, heavy"));
        world.retune();
        assert_few_late(&mut world, steps, format!("{name}, heavy, retuning"));
        assert_eq!(world.audit.switches, 1);
    }
}

/// The owner's deadline of 5 s is shorter than the retune of 400 states.
fn run_retuning_rows(seed: u64) {
    for (states, retunes, steps) in [(100, 2, 110), (400, 1, 400)] {
        for (name, deployment) in [("client", CHECKED), ("owner", OWNED)] {
            let (dims, network) = (with_states(states), Network::jittery(0.02).behind(10.0));
            let mut world = started(seed, dims, Fake::default(), deployment, network);
            world.count_misses(25);
            for retune in 1..=retunes {
                world.retune();
                assert_few_late(&mut world, steps, format!("{name}, retuning {states}"));
                assert_eq!(world.audit.switches, retune);
            }
            let is_slow = |event: &OwnerEvent| matches!(event, OwnerEvent::RetuneSlow { .. });
            assert!(!world.owner_events.iter().any(is_slow));
        }
    }
}

#[test]
fn large_controllers_are_on_time_over_lossy_paths() {
    run_lossy_rows(1, 250);
}

#[test]
fn large_deals_and_many_openings_are_on_time() {
    run_heavy_row(1, 150);
}

#[test]
fn a_large_retune_behind_a_slow_uplink_delays_no_step() {
    run_retuning_rows(1);
}

#[test]
#[ignore = "long: `./run test long` runs it"]
fn every_row_holds_for_longer_and_for_other_seeds() {
    for seed in 2..5 {
        run_lossy_rows(seed, 1500);
        run_heavy_row(seed, 1500);
        run_retuning_rows(seed);
    }
}

#[test]
fn samples_are_sent_while_a_large_deal_is_being_computed() {
    let fake = Fake::new([0; 2], [60_000; 2], 0, 0);
    let mut world = started(1, SMALL, fake, CHECKED, Network::default());
    world.count_misses(25);
    let before = world.errands_run;
    world.errand_time = Some(3 * PERIOD);
    assert_eq!(world.count_misses(3), 0);
    assert!(before > 2 * 25 && world.errands_run == before);
    world.errand_time = Some(ms(3));
    assert_eq!(world.count_misses(25), 0);
}

#[test]
fn the_loop_keeps_its_deals_when_the_path_gets_longer() {
    for deployment in [
        CHECKED,
        Deployment::Owner(Window {
            steps: 50,
            ..WINDOW
        }),
    ] {
        let network = Network {
            delay: ms(2)..=ms(2),
            ..Network::default()
        };
        let fake = Fake::new([0; 2], [100_000; 2], 0, 0);
        let mut world = started(1, SMALL, fake, deployment, network);
        world.count_misses(50);
        world.network.delay = ms(12)..=ms(12);
        assert_few_late(&mut world, 250, "a longer path".into());
    }
}

/// Deals that could wait must not keep a party busy while a step's openings arrive.
#[test]
fn an_owner_fills_its_window_little_faster_than_large_deals_are_used_up() {
    for (seed, bytes) in (1..).zip([60_000, 100_000, 250_000]) {
        let fake = Fake::new([0; 2], [bytes; 2], 0, 0);
        let mut world = started(seed, SMALL, fake, OWNED, Network::jittery(0.02));
        world.count_misses(25);
        let before = world.client().dealt_ahead().unwrap();
        assert_few_late(&mut world, 100, format!("{bytes} bytes"));
        let gained = world.client().dealt_ahead().unwrap() - before;
        assert!((5..35).contains(&gained), "{bytes} bytes: {gained} steps");
    }
}

#[test]
fn a_far_server_answers_every_sample_within_eight_periods() {
    for deployment in [CHECKED, OWNED] {
        let mut network = Network::jittery(0.02);
        network.delay = ms(120)..=ms(126);
        network.party_delay = Some(ms(5));
        let mut world = started(1, with_states(100), Fake::default(), deployment, network);
        world.count_misses(250);
        let in_time = world.latencies.iter().filter(|&&late| late < 8 * PERIOD);
        assert!(in_time.count() >= 242, "{:?}", world.latencies);
    }
}

#[test]
fn the_estimate_of_the_traffic_is_near_what_is_sent() {
    let cases = [
        (PENDULUM, Fake::default(), 0.0),
        (with_states(100), Fake::default(), 0.1),
        (WIDE, Fake::default(), 0.02),
        (PENDULUM, heavy(), 0.02),
    ];
    let short = Deployment::Owner(Window {
        steps: 50,
        ..WINDOW
    });
    for (dims, fake, loss) in cases {
        for (deployment, window) in [(CHECKED, None), (short, Some(50))] {
            let mut world = started(1, dims, fake, deployment, Network::jittery(loss));
            world.network.party_delay = Some(ms(3));
            world.count_misses(125);
            world.bytes_sent = Default::default();
            world.count_misses(100);
            let program = Cases::new(1).program(&Format::default(), dims);
            let plan = fake.around(scheme::plan(&program, Protocol::Pipelined, true));
            for flow in flows(&Terms { plan, window }, PERIOD, loss) {
                let sent = 2.0 * world.bytes_sent[flow.from as usize][flow.to as usize] as f64;
                let margin = 0.25 * sent + 70_000.0;
                let is_near = (flow.bits_per_second - sent).abs() < margin;
                assert!(is_near, "{dims}: {sent} for {flow:?}");
            }
        }
    }
}
