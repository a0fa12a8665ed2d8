//! The source of every share and mask.

use std::fmt;
use std::hint::black_box;

use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha20Rng;

/// ChaCha20, seeded by the operating system. It cannot be cloned, and only this crate's tests can
/// seed it.
pub struct Random {
    stream: ChaCha20Rng,
    #[cfg(test)]
    pub(crate) stuck_at_zero: bool,
}

impl Random {
    /// # Panics
    ///
    /// If the operating system has no randomness to give: nothing may be shared then.
    pub fn from_os() -> Random {
        Random::new(ChaCha20Rng::from_os_rng())
    }

    #[cfg(test)]
    pub(crate) fn seeded(seed: u64) -> Random {
        Random::new(ChaCha20Rng::seed_from_u64(seed))
    }

    /// An independent stream.
    pub(crate) fn fork(&mut self) -> Random {
        Random::new(ChaCha20Rng::from_rng(&mut self.stream))
    }

    #[inline]
    pub(crate) fn word(&mut self) -> u64 {
        #[cfg(test)]
        if self.stuck_at_zero {
            return 0;
        }
        self.stream.next_u64()
    }

    fn new(stream: ChaCha20Rng) -> Random {
        Random {
            stream,
            #[cfg(test)]
            stuck_at_zero: false,
        }
    }
}

/// The key would give every mask back, so it is overwritten along with the buffered output.
impl Drop for Random {
    fn drop(&mut self) {
        self.stream = ChaCha20Rng::from_seed([0; 32]);
        black_box(&mut self.stream);
    }
}

impl fmt::Debug for Random {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Random")
    }
}
