//! Runs a state machine of `splitloop-common` on the secured links.
//!
//! Whichever thread brings the machine something also sends what it answers, so the timed path has
//! no hand-over between threads. One more thread sleeps until the machine's deadline.

use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use splitloop_common::Peer;
use splitloop_common::session::{Action, Machine};
use splitloop_params::Params;

use crate::{Links, Sender};

/// A running machine. Dropping it drops the machine, and so wipes its secrets, and closes the links.
pub struct Driver<M: Machine> {
    handle: Handle<M>,
    timer: Option<JoinHandle<()>>,
    links: Arc<Links>,
}

/// A way to the machine from any thread.
pub struct Handle<M: Machine>(Arc<Shared<M>>);

struct Shared<M: Machine> {
    start: Instant,
    /// `None` before the links are open, and after the driver has gone.
    running: Mutex<Option<Running<M>>>,
    earlier_deadline: Condvar,
}

struct Running<M: Machine> {
    machine: M,
    sender: Sender,
    on_event: Box<dyn FnMut(M::Event) + Send>,
    /// When the timer thread will wake by itself.
    alarm: Duration,
}

impl<M: Machine + Send + 'static> Driver<M> {
    /// Opens the links. `on_event` runs with the machine locked, so it must not use a [`Handle`].
    pub fn start(
        params: &Params,
        me: Peer,
        machine: M,
        on_event: impl FnMut(M::Event) + Send + 'static,
    ) -> anyhow::Result<Driver<M>> {
        let handle = Handle::<M>(Arc::new(Shared {
            start: Instant::now(),
            running: Mutex::new(None),
            earlier_deadline: Condvar::new(),
        }));
        let receiver = handle.clone();
        let links = Links::open(params, me, move |from, frame| {
            receiver.with(|machine, now| machine.handle(now, from, &frame));
        })?;
        *handle.lock() = Some(Running {
            machine,
            sender: links.sender(),
            on_event: Box::new(on_event),
            alarm: Duration::ZERO,
        });
        let mut driver = Driver {
            handle: handle.clone(),
            timer: None,
            links: Arc::new(links),
        };
        let timer = thread::Builder::new().name("session-timer".into());
        driver.timer = Some(timer.spawn(move || handle.keep_time())?);
        Ok(driver)
    }

    pub fn handle(&self) -> Handle<M> {
        self.handle.clone()
    }

    /// They stay open until the driver and every clone of this have gone.
    pub fn links(&self) -> &Arc<Links> {
        &self.links
    }
}

impl<M: Machine> Drop for Driver<M> {
    fn drop(&mut self) {
        let running = self.handle.lock().take();
        drop(running);
        self.handle.0.earlier_deadline.notify_one();
        if let Some(timer) = self.timer.take() {
            // A panic there has been printed already.
            let _ = timer.join();
        }
    }
}

impl<M: Machine> Handle<M> {
    /// Calls `work` with the machine and its time, then does all that the machine asks.
    /// `None` once the driver has gone.
    pub fn with<T>(&self, work: impl FnOnce(&mut M, Duration) -> T) -> Option<T> {
        let mut guard = self.lock();
        let running = guard.as_mut()?;
        let result = work(&mut running.machine, self.0.start.elapsed());
        let deadline = running.drain(self.0.start);
        if deadline < running.alarm {
            running.alarm = deadline;
            drop(guard);
            self.0.earlier_deadline.notify_one();
        }
        Some(result)
    }

    fn keep_time(&self) {
        let mut guard = self.lock();
        while let Some(running) = guard.as_mut() {
            running.alarm = running.drain(self.0.start);
            let wait = running.alarm.saturating_sub(self.0.start.elapsed());
            guard = match self.0.earlier_deadline.wait_timeout(guard, wait) {
                Ok((guard, _)) => guard,
                Err(poisoned) => {
                    drop(poisoned);
                    self.lock()
                }
            };
        }
    }

    fn lock(&self) -> MutexGuard<'_, Option<Running<M>>> {
        self.0.running.lock().unwrap_or_else(|poisoned| {
            // A machine that panicked half-way cannot be trusted to spend each mask once.
            *poisoned.into_inner() = None;
            std::process::abort()
        })
    }
}

impl<M: Machine> Clone for Handle<M> {
    fn clone(&self) -> Handle<M> {
        Handle(self.0.clone())
    }
}

impl<M: Machine> Running<M> {
    /// Returns the machine's next deadline.
    fn drain(&mut self, start: Instant) -> Duration {
        while let Some(action) = self.machine.poll(start.elapsed()) {
            match action {
                // A frame that cannot leave is as good as lost, which the machine expects.
                Action::Send(to, frame) => _ = self.sender.send(to, &frame),
                Action::Report(event) => (self.on_event)(event),
            }
        }
        self.machine.deadline().unwrap_or(Duration::MAX)
    }
}
