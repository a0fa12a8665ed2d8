//! The bytes that a message puts on a long link, by the rules that the lanes follow.

use super::channel::PREAMBLE;
use super::code::{LONGEST_BLOCK, SHARD_HEADER, Shape};
use super::quality::{KEEP_ALIVE, repeats_for, spares_for};
use super::{HEADER, SEGMENT};

/// The bytes that IPv6, UDP, the relay and DDS Security add to a frame's payload.
const OVERHEAD: usize = 269;

#[derive(Clone, Copy, Default)]
pub(in crate::session) struct Cost {
    pub bytes: usize,
    /// Those of them that the receiver waits for, if none is lost.
    pub awaited: usize,
}

/// For this many bytes of the steps' stream.
pub(in crate::session) fn step_cost(length: usize, loss: f64) -> Cost {
    let mut cost = Cost::default();
    for start in (0..length).step_by(LONGEST_BLOCK) {
        let length = (length - start).min(LONGEST_BLOCK);
        let shards = Shape::shards_for(length);
        let (packet, more) = match shards {
            1 => (length, repeats_for(loss as f32, false) as usize),
            _ => (
                SHARD_HEADER + length.div_ceil(shards),
                spares_for(shards, loss as f32, false),
            ),
        };
        cost.awaited += shards * (OVERHEAD + HEADER + packet);
        cost.bytes += (shards + more) * (OVERHEAD + HEADER + packet);
    }
    cost
}

/// For this many bytes of the bulk stream, and for their receipts.
pub(in crate::session) fn bulk_cost(length: usize, loss: f64) -> (Cost, Cost) {
    let segments = length.div_ceil(SEGMENT);
    let cost = |bytes: usize| Cost {
        bytes: (bytes as f64 / (1.0 - loss)) as usize,
        awaited: 0,
    };
    // The longer a burst, the more segments each receipt covers.
    let receipts = (3 * segments.isqrt()).div_ceil(4) * (OVERHEAD + PREAMBLE);
    (
        cost(length + segments * (OVERHEAD + HEADER)),
        cost(receipts),
    )
}

/// What keeps a link alive.
pub(in crate::session) fn idle_bytes_per_second() -> f64 {
    (OVERHEAD + PREAMBLE) as f64 / KEEP_ALIVE.as_secs_f64()
}
