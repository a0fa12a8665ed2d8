//! The source of every share and mask.

use std::fmt;
use std::hint::black_box;

use rand::rngs::OsRng;
use rand::{RngCore, SeedableRng, TryRngCore};
use rand_chacha::ChaCha20Rng;
use zeroize::Zeroizing;

/// A ChaCha20 key.
pub(crate) type Key = Zeroizing<[u8; 32]>;

/// ChaCha20, seeded by the operating system. It cannot be cloned, and only this crate's tests can
/// seed it.
pub struct Random {
    stream: ChaCha20Rng,
    #[cfg(test)]
    pub(crate) stuck_at_zero: bool,
    /// Whether keys come from the stream too, so that a test can be repeated.
    #[cfg(test)]
    pub(crate) repeatable: bool,
}

impl Random {
    /// A generator with a fresh key.
    ///
    /// # Panics
    ///
    /// If the operating system has no randomness to give: nothing may be shared then.
    pub fn from_os() -> Random {
        Random::new(ChaCha20Rng::from_os_rng())
    }

    #[cfg(test)]
    pub(crate) fn seeded(seed: u64) -> Random {
        let mut random = Random::new(ChaCha20Rng::seed_from_u64(seed));
        random.repeatable = true;
        random
    }

    /// The stream that a key has for one label. No two labels' streams overlap, provided that each
    /// is used for at most 1 GiB: the step is ChaCha20's nonce, and the purpose and the revision
    /// are the top 40 bits of its block counter.
    pub(crate) fn labelled(key: &Key, purpose: u8, revision: u32, step: u64) -> Random {
        const WORDS_PER_BLOCK: u128 = 16;
        let first_block = u128::from(purpose) << 56 | u128::from(revision) << 24;
        let mut stream = ChaCha20Rng::from_seed(**key);
        stream.set_stream(step);
        stream.set_word_pos(first_block * WORDS_PER_BLOCK);
        Random::new(stream)
    }

    /// A key straight from the operating system. It owes nothing to this generator, so whoever
    /// reads a node's memory during one session learns nothing of the next.
    pub(crate) fn fresh_key(&mut self) -> Key {
        let mut key = Key::default();
        #[cfg(test)]
        if self.repeatable {
            self.stream.fill_bytes(&mut *key);
            return key;
        }
        OsRng.unwrap_err().fill_bytes(&mut *key);
        key
    }

    /// An independent stream.
    pub(crate) fn fork(&mut self) -> Random {
        #[cfg(test)]
        if self.stuck_at_zero {
            let mut random = Random::seeded(0);
            random.stuck_at_zero = true;
            return random;
        }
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
            #[cfg(test)]
            repeatable: false,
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
