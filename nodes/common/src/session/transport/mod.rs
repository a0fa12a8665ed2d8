//! Ordered, exactly-once delivery over links that lose, repeat and reorder frames.

mod bytes;
mod channel;
mod channels;
mod quality;
mod segments;

#[cfg(test)]
pub(super) use channel::HEADER;
pub use channel::{Channel, Lane};
pub(super) use channels::{Channels, Urgency};
