//! Secret-share arithmetic and the protocols' state machines: no ROS, socket or clock.

mod peer;
pub mod session;

pub use peer::{Peer, WIRE_VERSION};
