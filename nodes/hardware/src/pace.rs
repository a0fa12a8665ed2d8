//! When the next step is due. It is told the time, and reads no clock.

use std::time::{Duration, Instant};

/// How often an unanswered sample is published again in lockstep, for a client that came later.
const REPEAT: Duration = Duration::from_millis(100);
/// What waking a thread ordinarily takes, with margin.
const WAKE_UP: Duration = Duration::from_micros(250);

pub struct Pace {
    period: Duration,
    /// How long lockstep waits for a command; `None` in real time.
    timeout: Option<Duration>,
    commands: Commands,
    /// When the open step's sample was read; `None` before the first.
    sampled: Option<Instant>,
    due: Option<Instant>,
    late_wake_ups: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Commands {
    NoneYet,
    Coming,
    Stopped,
}

/// What to do when the time is up.
#[derive(Debug, PartialEq)]
pub enum Action {
    Step,
    Repeat,
}

impl Pace {
    pub fn real_time(period: Duration) -> Pace {
        Pace {
            period,
            timeout: None,
            commands: Commands::NoneYet,
            sampled: None,
            due: None,
            late_wake_ups: 0,
        }
    }

    /// Waits for the first command for ever, and for later ones until `timeout`. From then on steps
    /// follow at `period` until a command comes, so that the safety rules can be seen at work.
    pub fn lockstep(period: Duration, timeout: Duration) -> Pace {
        Pace {
            timeout: Some(timeout),
            ..Pace::real_time(period)
        }
    }

    pub fn period(&self) -> Duration {
        self.period
    }

    pub fn is_lockstep(&self) -> bool {
        self.timeout.is_some()
    }

    pub fn due(&self) -> Option<Instant> {
        self.due
    }

    /// Times that the node woke too late to keep to its schedule.
    pub fn late_wake_ups(&self) -> u64 {
        self.late_wake_ups
    }

    /// The time from the newest sample to `arrival`.
    pub fn on_command(&mut self, arrival: Instant) -> Duration {
        self.commands = Commands::Coming;
        self.sampled.map_or(Duration::ZERO, |at| arrival - at)
    }

    /// Call it once [`due`](Self::due) has passed.
    pub fn on_due(&mut self, now: Instant) -> Action {
        let (Some(timeout), Some(sampled)) = (self.timeout, self.sampled) else {
            return Action::Step;
        };
        if self.commands == Commands::Coming && now - sampled >= timeout {
            self.commands = Commands::Stopped;
        }
        if self.commands == Commands::Stopped {
            return Action::Step;
        }
        self.due = Some(now + REPEAT.min(timeout));
        Action::Repeat
    }

    pub fn on_sample(&mut self, now: Instant) {
        self.sampled = Some(now);
        self.due = Some(match (self.timeout, self.due) {
            (Some(timeout), _) if self.commands != Commands::Stopped => now + REPEAT.min(timeout),
            // Absolute deadlines, so that ordinary lateness does not add up.
            (None, Some(due)) if now - due <= self.tolerance() => due + self.period,
            // Catching up would rob the next commands of their time. The schedule slips instead.
            (None, Some(_)) => {
                self.late_wake_ups += 1;
                now + self.period
            }
            _ => now + self.period,
        });
    }

    pub fn stop(&mut self) {
        self.due = None;
    }

    /// How much shorter than the period a step may be.
    fn tolerance(&self) -> Duration {
        (self.period / 10).max(WAKE_UP.min(self.period / 2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PERIOD: Duration = Duration::from_millis(40);
    const MS: Duration = Duration::from_millis(1);

    #[test]
    fn small_delays_do_not_add_up() {
        let start = Instant::now();
        let mut pace = Pace::real_time(PERIOD);
        pace.on_sample(start);
        for _ in 0..1000 {
            let now = pace.due().unwrap() + 3 * MS;
            assert_eq!(pace.on_due(now), Action::Step);
            pace.on_sample(now);
        }
        assert_eq!(pace.due(), Some(start + 1001 * PERIOD));
        assert_eq!(pace.late_wake_ups(), 0);
    }

    #[test]
    fn the_step_after_a_stall_has_a_whole_period() {
        for stall in [5 * MS, 39 * MS, 1000 * MS] {
            let mut pace = Pace::real_time(PERIOD);
            pace.on_sample(Instant::now());
            let now = pace.due().unwrap() + stall;
            pace.on_sample(now);
            assert_eq!(pace.due(), Some(now + PERIOD));
            assert_eq!(pace.late_wake_ups(), 1);
            assert_eq!(pace.on_command(now + 7 * MS), 7 * MS);
        }
    }

    #[test]
    fn lockstep_runs_on_only_after_commands_have_stopped() {
        let mut pace = Pace::lockstep(PERIOD, 1000 * MS);
        let repeats_before_a_step = |pace: &mut Pace| {
            (0..1000).position(|_| pace.on_due(pace.due().unwrap()) == Action::Step)
        };
        pace.on_sample(Instant::now());
        assert_eq!(repeats_before_a_step(&mut pace), None);

        for _ in 0..2 {
            let now = pace.due().unwrap();
            pace.on_command(now);
            pace.on_sample(now);
            assert_eq!(repeats_before_a_step(&mut pace), Some(9));
            let now = pace.due().unwrap();
            pace.on_sample(now);
            assert_eq!(pace.due(), Some(now + PERIOD));
            assert_eq!(repeats_before_a_step(&mut pace), Some(0));
        }
    }
}
