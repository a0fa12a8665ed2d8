//! The thread that takes the samples on time.
//!
//! It sleeps on the kernel's high-resolution timer; tokio's has a resolution of 1 ms.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::anyhow;
use splitloop_plant::RigError;
use splitloop_ros::Logger;
use tokio::sync::oneshot;

use crate::station::Shared;

/// r2r reports no event for a new subscriber, so the wait before step 0 has to ask.
const MATCH_INTERVAL: Duration = Duration::from_millis(10);

/// Dropping it stops the samples and sets the motor to zero.
pub struct Clock {
    station: Shared,
    logger: Logger,
    alarm: Alarm,
    thread: Option<JoinHandle<()>>,
    ended: oneshot::Receiver<Result<(), RigError>>,
}

#[derive(Clone, Default)]
struct Alarm {
    cancelled: Arc<AtomicBool>,
}

impl Clock {
    /// The first sample waits until `has_subscribers` is true.
    pub fn start(
        station: Shared,
        period: Duration,
        has_subscribers: impl Fn() -> bool + Send + 'static,
        logger: Logger,
    ) -> io::Result<Clock> {
        let alarm = Alarm::default();
        let (report, ended) = oneshot::channel();
        let (shared, sleeper) = (station.clone(), alarm.clone());
        let thread = thread::Builder::new().name("clock".into()).spawn(move || {
            let _ = report.send(keep_time(&shared, period, has_subscribers, &sleeper));
        })?;
        Ok(Clock {
            station,
            logger,
            alarm,
            thread: Some(thread),
            ended,
        })
    }

    /// Waits for the thread to fail. If it has only run out of steps, the node stays up.
    pub async fn failure(&mut self) -> anyhow::Error {
        match (&mut self.ended).await {
            Ok(Ok(())) => std::future::pending().await,
            Ok(Err(error)) => error.into(),
            Err(_) => anyhow!("the clock's thread has died"),
        }
    }
}

impl Drop for Clock {
    fn drop(&mut self) {
        if let Some(thread) = self.thread.take() {
            self.alarm.cancelled.store(true, Ordering::SeqCst);
            thread.thread().unpark();
            // A panic has already been printed.
            let _ = thread.join();
        }
        let stopped = self.station.lock().stop();
        match stopped {
            Ok(()) => self.logger.info("stopped with the motor at zero"),
            Err(error) => self.logger.error(format_args!(
                "cannot set the motor to zero, which is left to the card's watchdog: {error}"
            )),
        }
    }
}

impl Alarm {
    /// Returns false, at once, when the clock is to stop.
    fn sleep_until(&self, due: Instant) -> bool {
        while !self.cancelled.load(Ordering::SeqCst) {
            match due.checked_duration_since(Instant::now()) {
                Some(left) => thread::park_timeout(left),
                None => return true,
            }
        }
        false
    }
}

fn keep_time(
    station: &Shared,
    period: Duration,
    has_subscribers: impl Fn() -> bool,
    alarm: &Alarm,
) -> Result<(), RigError> {
    while !has_subscribers() {
        if !alarm.sleep_until(Instant::now() + MATCH_INTERVAL) {
            return Ok(());
        }
    }
    while !station.lock().try_start()? {
        if !alarm.sleep_until(Instant::now() + period) {
            return Ok(());
        }
    }
    loop {
        let due = station.lock().on_clock(Instant::now());
        if !due.is_some_and(|due| alarm.sleep_until(due)) {
            return Ok(());
        }
    }
}
