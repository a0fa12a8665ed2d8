//! The envelope of everything that crosses a link.

use std::fmt;

use zeroize::Zeroizing;

use crate::WIRE_VERSION;

/// The largest payload of one frame, in bytes. Longer messages travel in pieces.
pub const MAX_PAYLOAD: usize = 8192;

/// One datagram: `splitloop_msgs/LinkFrame` without ROS. A link may lose, repeat or reorder it.
#[derive(Clone, PartialEq, Eq)]
pub struct Frame {
    /// The sender's [`WIRE_VERSION`].
    pub version: u16,
    /// Says how to read the payload. Kinds from 128 up belong to the link itself.
    pub kind: u8,
    /// The random id of the session that it belongs to.
    pub session: u64,
    /// The sender's latest step. It is there for people who read a capture.
    pub step: u64,
    /// At most [`MAX_PAYLOAD`] bytes, wiped when dropped.
    pub payload: Zeroizing<Vec<u8>>,
}

impl Frame {
    /// A frame of this version.
    pub fn new(kind: u8, session: u64, step: u64, payload: Vec<u8>) -> Frame {
        Frame {
            version: WIRE_VERSION,
            kind,
            session,
            step,
            payload: Zeroizing::new(payload),
        }
    }

    /// An empty frame with room for the largest payload, so that filling it never allocates.
    pub fn buffer() -> Frame {
        Frame::new(0, 0, 0, Vec::with_capacity(MAX_PAYLOAD))
    }

    /// Makes this a frame of this version whose payload is the parts, one after another.
    pub(crate) fn fill(&mut self, kind: u8, session: u64, step: u64, parts: &[&[u8]]) {
        self.version = WIRE_VERSION;
        self.kind = kind;
        self.session = session;
        self.step = step;
        let length = parts.iter().map(|part| part.len()).sum();
        if self.payload.capacity() < length {
            // Growing the vector would free the old payload without wiping it.
            self.payload = Zeroizing::new(Vec::with_capacity(length));
        }
        self.payload.clear();
        for part in parts {
            self.payload.extend_from_slice(part);
        }
    }
}

/// The payload holds shares, so only its length shows.
impl fmt::Debug for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Frame")
            .field("version", &self.version)
            .field("kind", &self.kind)
            .field("session", &self.session)
            .field("step", &self.step)
            .field("bytes", &self.payload.len())
            .finish()
    }
}
