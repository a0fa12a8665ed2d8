//! A publisher that any thread may use.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::{Context, Result};
use r2r::{QosProfile, WrappedTypesupport};

/// Cheap to clone, `Send` and `Sync`. Once the node has gone it publishes nothing.
pub struct Publisher<T: WrappedTypesupport>(Arc<Shared<T>>);

struct Shared<T: WrappedTypesupport> {
    publisher: Mutex<r2r::Publisher<T>>,
    topic: String,
    logger: String,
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
            Err(error) => r2r::log_error!(logger, "cannot publish on {topic}: {error}"),
        }
    }

    /// How many subscriptions are matched with it.
    pub fn subscribers(&self) -> usize {
        self.lock()
            .get_inter_process_subscription_count()
            .unwrap_or(0)
    }

    pub(crate) fn new(node: &mut r2r::Node, topic: &str, qos: QosProfile) -> Result<Self> {
        let publisher = (node.create_publisher(topic, qos))
            .with_context(|| format!("cannot advertise the topic {topic}"))?;
        Ok(Publisher(Arc::new(Shared {
            publisher: Mutex::new(publisher),
            topic: topic.into(),
            logger: node.logger().into(),
            failing: AtomicBool::new(false),
        })))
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
