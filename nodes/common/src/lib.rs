//! Secret-share arithmetic and the protocols' state machines: no ROS, socket or clock.

mod frame;
mod peer;
pub mod session;

pub use frame::{Frame, MAX_PAYLOAD};
pub use peer::{Peer, WIRE_VERSION};
