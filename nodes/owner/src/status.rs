//! The owner's progress as ROS diagnostics and log lines.

use std::time::Duration;

use splitloop_common::session::{OwnerEvent, Progress, SILENCE};
use splitloop_ros::{Level, Logger, Status};

pub fn log(logger: &Logger, event: OwnerEvent) {
    match event {
        OwnerEvent::Joined { session } => {
            logger.info(format_args!("dealing for session {session:016x}"));
        }
        OwnerEvent::Switched { revision, step } => logger.info(format_args!(
            "the lab runs revision {revision} of the gains, as of its step {step}"
        )),
        OwnerEvent::RetuneSlow { revision } => logger.warn(format_args!(
            "revision {revision} of the gains is not in use yet; a new session will start with it if that lasts"
        )),
        OwnerEvent::Ended(cause) => logger.warn(format_args!("the session ended: {cause}")),
        _ => {}
    }
}

pub fn session(progress: Option<Progress>, now: Duration, period: f64) -> Status {
    let Some(progress) = progress else {
        return Status::new(Level::Warn, "session", "waiting for the lab")
            .with("session", "calling");
    };
    let (level, state, message) = if now > progress.lab_heard + SILENCE {
        (Level::Warn, "up", "the lab cannot be heard")
    } else if progress.revision == 0 {
        (Level::Warn, "sharing", "sharing the controller")
    } else if progress.pending.is_some() {
        (
            Level::Warn,
            "up",
            "the lab has not switched to the new gains yet",
        )
    } else {
        (Level::Ok, "up", "dealing")
    };
    let seconds = progress.dealt_ahead as f64 * period;
    Status::new(level, "session", message)
        .with("session", state)
        .with("revision", progress.revision)
        .with("steps", progress.step)
        .with("dealt_ahead_s", format_args!("{seconds:.3}"))
}
