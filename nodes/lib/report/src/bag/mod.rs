//! rosbag2's folder of MCAP files.

mod definition;
mod error;
mod metadata;
mod read;
mod write;

pub use definition::Definition;
pub use error::BagError;
pub use read::{Bag, Samples};
pub use write::{BagWriter, Channel};

/// An MCAP metadata record of ours, with what the topics do not say about a run.
const SETTINGS_RECORD: &str = "splitloop";
