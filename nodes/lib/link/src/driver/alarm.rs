//! What the timer thread sleeps on. Any thread can move the alarm without waking the sleeper.

use std::io;
use std::os::fd::OwnedFd;
use std::time::Duration;

use rustix::event::{EventfdFlags, PollFd, PollFlags, eventfd, poll};
use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create,
    timerfd_settime,
};

const ZERO: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 0,
};

pub(super) struct Alarm {
    timer: OwnedFd,
    bell: OwnedFd,
}

impl Alarm {
    pub fn new() -> io::Result<Alarm> {
        let flags = TimerfdFlags::CLOEXEC | TimerfdFlags::NONBLOCK;
        Ok(Alarm {
            timer: timerfd_create(TimerfdClockId::Monotonic, flags)?,
            bell: eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?,
        })
    }

    /// Makes it go off after this long, or never, in place of the last setting.
    pub fn set(&self, after: Option<Duration>) {
        // To the kernel, zero means never.
        let after = after.map(|after| after.max(Duration::from_nanos(1)));
        let setting = Itimerspec {
            it_interval: ZERO,
            it_value: after.and_then(|time| time.try_into().ok()).unwrap_or(ZERO),
        };
        // It fails only for a bad descriptor or a malformed time.
        let _ = timerfd_settime(&self.timer, TimerfdTimerFlags::empty(), &setting);
    }

    /// Ends the current wait, or the next one.
    pub fn ring(&self) {
        // It fails only if it has been rung 2⁶⁴ times already.
        let _ = rustix::io::write(&self.bell, &1u64.to_ne_bytes());
    }

    /// Sleeps until it goes off or is rung. A signal may end the wait early.
    pub fn wait(&self) {
        let sources = [&self.timer, &self.bell];
        let mut watched = sources.map(|source| PollFd::new(source, PollFlags::IN));
        let _ = poll(&mut watched, None);
        for (source, watched) in sources.into_iter().zip(watched) {
            if !watched.revents().is_empty() {
                // Reading resets it. The timer may have been moved since, and have nothing to read.
                let _ = rustix::io::read(source, &mut [0; 8]);
            }
        }
    }
}
