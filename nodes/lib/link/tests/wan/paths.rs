//! Decides each packet's fate.

use rand::{Rng, SeedableRng, rngs::StdRng};
use serde::Deserialize;

/// The seconds from one outage to the next.
const OUTAGE_EVERY: f64 = 5.0;
const BEHIND_AN_UPLINK: [&str; 2] = ["lab", "owner"];

/// Times are in seconds, and each way.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Conditions {
    delay: f64,
    jitter: f64,
    /// A fraction of the packets.
    loss: f64,
    /// For this long in every [`OUTAGE_EVERY`], nothing passes.
    outage: f64,
    /// Between the two parties, whose jitter is scaled in proportion. `None` is as `delay`.
    party_delay: Option<f64>,
    /// The bits a second that the lab can send, and the owner too. `None` is no limit.
    uplink: Option<f64>,
    /// How much an uplink queues before it drops packets.
    queue: f64,
    /// Larger packets are dropped, and no error comes back.
    largest: usize,
}

pub struct Paths {
    conditions: Conditions,
    random: StdRng,
    /// When each uplink will have sent all that it has queued.
    idle_at: [f64; 2],
}

impl Default for Conditions {
    fn default() -> Conditions {
        Conditions {
            delay: 0.010,
            jitter: 0.003,
            loss: 0.02,
            outage: 0.0,
            party_delay: None,
            uplink: None,
            queue: 0.1,
            largest: 1500,
        }
    }
}

impl Paths {
    pub fn new(conditions: Conditions) -> Paths {
        Paths {
            conditions,
            random: StdRng::seed_from_u64(1),
            idle_at: [0.0; 2],
        }
    }

    /// When a packet between two hosts arrives, unless it is lost.
    pub fn arrival(&mut self, now: f64, [from, to]: [&str; 2], bytes: usize) -> Option<f64> {
        let asked = &self.conditions;
        if bytes > asked.largest || now % OUTAGE_EVERY < asked.outage {
            return None;
        }
        let mut leaves_at = now;
        let uplink = BEHIND_AN_UPLINK.iter().position(|&host| host == from);
        if let (Some(rate), Some(uplink)) = (asked.uplink, uplink) {
            let idle_at = &mut self.idle_at[uplink];
            if *idle_at > now + asked.queue {
                return None;
            }
            *idle_at = idle_at.max(now) + 8.0 * bytes as f64 / rate;
            leaves_at = *idle_at;
        }
        if self.random.random_bool(asked.loss) {
            return None;
        }
        let mut delay = asked.delay + self.random.random_range(-asked.jitter..=asked.jitter);
        let is_between_parties = from.starts_with("party") && to.starts_with("party");
        if let Some(party_delay) = asked.party_delay.filter(|_| is_between_parties) {
            delay *= party_delay / asked.delay;
        }
        Some(leaves_at + delay)
    }
}
