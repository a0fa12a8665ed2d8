//! Memory for secrets.

use std::fmt;
use std::ops::{Deref, DerefMut};

use zeroize::{DefaultIsZeroes, Zeroize};

/// A buffer that is wiped when dropped and never printed. Its size is fixed, since growing would
/// leave a copy behind.
#[derive(Clone, Default)]
pub struct Secret<T: DefaultIsZeroes = u64>(Box<[T]>);

impl<T: DefaultIsZeroes> Secret<T> {
    /// A buffer of this many zeros.
    pub fn zeros(length: usize) -> Self {
        Secret(vec![T::default(); length].into())
    }

    /// The parts, one after another.
    pub fn join(parts: &[&[T]]) -> Self {
        Secret(parts.concat().into())
    }
}

impl<T: DefaultIsZeroes> Deref for Secret<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0
    }
}

impl<T: DefaultIsZeroes> DerefMut for Secret<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0
    }
}

impl<T: DefaultIsZeroes> Drop for Secret<T> {
    fn drop(&mut self) {
        self.0[..].zeroize();
    }
}

impl<T: DefaultIsZeroes> fmt::Debug for Secret<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Secret({} words)", self.0.len())
    }
}
