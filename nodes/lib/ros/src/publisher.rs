//! A publisher that any thread may use.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use r2r::WrappedTypesupport;

use crate::Logger;

/// Publishes on one topic, and does nothing once the node has gone. It is cheap to clone. Clones
/// share a lock, so keep a timed topic's publisher away from threads of ordinary priority.
pub struct Publisher<T: WrappedTypesupport>(Arc<Shared<T>>);

struct Shared<T: WrappedTypesupport> {
    publisher: Mutex<r2r::Publisher<T>>,
    topic: String,
    logger: Logger,
    failing: AtomicBool,
}

impl<T: WrappedTypesupport + 'static> Publisher<T> {
    /// Sends on the calling thread. A failure is logged once, as no caller could do more about it.
    pub fn publish(&self, message: &T) {
        let Shared {
            topic,
            logger,
            failing,
            ..
        } = &*self.0;
        match self.lock().publish(message) {
            Ok(()) => failing.store(false, Ordering::Relaxed),
            Err(r2r::Error::RCL_RET_PUBLISHER_INVALID) => {}
            Err(_) if failing.swap(true, Ordering::Relaxed) => {}
            Err(error) => logger.error(format_args!("cannot publish on {topic}: {error}")),
        }
    }

    /// How many subscriptions are matched with it.
    pub fn subscribers(&self) -> usize {
        self.lock()
            .get_inter_process_subscription_count()
            .unwrap_or(0)
    }

    pub(crate) fn new(publisher: r2r::Publisher<T>, topic: &str, logger: Logger) -> Self {
        Publisher(Arc::new(Shared {
            publisher: Mutex::new(publisher),
            topic: topic.into(),
            logger,
            failing: AtomicBool::new(false),
        }))
    }

    fn lock(&self) -> MutexGuard<'_, r2r::Publisher<T>> {
        self.0
            .publisher
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T: WrappedTypesupport> Clone for Publisher<T> {
    fn clone(&self) -> Self {
        Publisher(self.0.clone())
    }
}
