//! Work that ordinary threads leave for the timer thread, which never waits for any of them.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use crate::locks::lock;

type Request<M> = Box<dyn FnOnce(&mut M, Duration) + Send>;

/// The queue. It holds `None` once the driver has gone.
pub(super) struct Requests<M>(Mutex<Option<Vec<Request<M>>>>);

/// Where a request's result arrives. Only the waiting thread ever locks the mutex.
pub(super) struct Reply<T>(Arc<OnceLock<Mutex<Option<T>>>>);

/// Travels with a request, and ends the wait if the request is dropped without having run.
struct Promise<T>(Reply<T>);

impl<M> Requests<M> {
    pub fn new() -> Requests<M> {
        Requests(Mutex::new(Some(Vec::new())))
    }

    /// Queues `work`. The caller must wake the timer thread afterwards.
    pub fn push<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut M, Duration) -> T + Send + 'static,
    ) -> Reply<T> {
        let reply = Reply(Arc::default());
        let promise = Promise(Reply(Arc::clone(&reply.0)));
        let request = move |machine: &mut M, now| promise.keep(Some(work(machine, now)));
        if let Some(queue) = lock(&self.0).as_mut() {
            queue.push(Box::new(request));
        }
        reply
    }

    /// Everything that is queued, or nothing if a thread is in the middle of a push. That thread
    /// will wake the timer thread again.
    pub fn take(&self) -> Vec<Request<M>> {
        let mut queue = self.0.try_lock().ok();
        let queue = queue.as_mut().and_then(|queue| queue.as_mut());
        queue.map(std::mem::take).unwrap_or_default()
    }

    /// Drops what is queued, and all later requests.
    pub fn close(&self) {
        *lock(&self.0) = None;
    }
}

impl<T> Reply<T> {
    /// The result, or `None` if the request was dropped.
    pub fn wait(self) -> Option<T> {
        lock(self.0.wait()).take()
    }
}

impl<T> Promise<T> {
    fn keep(&self, result: Option<T>) {
        // Only the first result counts.
        let _ = self.0.0.set(Mutex::new(result));
    }
}

impl<T> Drop for Promise<T> {
    fn drop(&mut self) {
        self.keep(None);
    }
}
