//! Stamps, from the system clock.

use std::time::{SystemTime, UNIX_EPOCH};

use r2r::builtin_interfaces::msg::Time;
use r2r::std_msgs::msg::Header;

/// The system clock's time.
pub fn now() -> Time {
    let since = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap_or_default();
    Time {
        sec: since.as_secs() as i32,
        nanosec: since.subsec_nanos(),
    }
}

/// A header stamped now, with no frame.
pub fn header() -> Header {
    Header {
        stamp: now(),
        frame_id: String::new(),
    }
}
