//! Ordered, exactly-once delivery over links that lose, repeat and reorder frames.
//!
//! A [`Channel`] has two lanes, each a [`stream`] of messages. [`steps`] cuts its stream into
//! blocks, which an erasure [`code`] repairs with no round trip. [`bulk`] cuts its own into
//! segments, which are sent as fast as [`congestion`] allows. Both go by the link's [`quality`].

mod bulk;
mod bytes;
mod channel;
mod channels;
mod code;
mod congestion;
mod cost;
mod quality;
mod steps;
mod stream;

pub use channel::{Channel, Lane};
pub(super) use channels::{Channels, Urgency};
pub(super) use code::prepare_code;
pub(super) use cost::{Cost, bulk_cost, idle_bytes_per_second, step_cost};
pub(super) use stream::PREFIX;

/// The most payload that a session puts in a frame. With the links' 269 bytes of headers over IPv6,
/// the packet then has at most 1200 bytes.
#[doc(hidden)]
pub const FRAME_PAYLOAD: usize = 928;
/// A frame has only these low bytes of a block's or a segment's number. The receiver knows the rest.
pub(super) const NUMBER: usize = 4;
/// The bytes of a frame before its part of a stream: the receipts, the stamp, the flags and a number.
pub(super) const HEADER: usize = channel::PREAMBLE + NUMBER;
/// The most bytes of a stream that one frame holds.
pub(super) const SEGMENT: usize = FRAME_PAYLOAD - HEADER;
