//! The secured links' health as ROS diagnostics, for the client and the parties.

use std::time::Duration;

use splitloop_common::Peer;
use splitloop_link::{Fault, Health, Links, expires_soon, utc};
use splitloop_ros::{Level, Logger, Status};

/// Makes the links' statuses, and logs what has changed since the last time.
pub struct Monitor {
    me: Peer,
    log: Logger,
    logged: [String; 3],
}

impl Monitor {
    pub fn new(me: Peer, log: Logger) -> Monitor {
        Monitor {
            me,
            log,
            logged: Default::default(),
        }
    }

    /// One for each link and one for the certificate. The client adds what each party says of itself.
    pub fn statuses(&mut self, links: &Links) -> Vec<Status> {
        let health = links.health();
        let mut statuses = Vec::new();
        for (slot, link) in health.iter().enumerate() {
            let name = format!("link to {}", link.peer);
            let (level, message) = match &link.fault {
                None => (Level::Ok, "up".into()),
                Some(fault @ (Fault::Connecting | Fault::NotCalled)) => {
                    (Level::Warn, fault.to_string())
                }
                Some(fault) => (Level::Error, fault.to_string()),
            };
            self.log_change(slot, level == Level::Error, format!("{name}: {message}"));
            let status = with_link(Status::new(level, name, message), link.up, link.round_trip);
            statuses.push(status.with("refused_frames", link.refused));
        }
        let (level, message) = match links.expiry_warning() {
            Some(warning) => (Level::Warn, warning),
            None => (Level::Ok, format!("valid until {}", utc(links.expires()))),
        };
        self.log_change(2, level != Level::Ok, format!("certificate: {message}"));
        statuses
            .push(Status::new(level, "certificate", message).with("expires", utc(links.expires())));
        if self.me == Peer::Client {
            statuses.extend(health.iter().map(relayed));
        }
        statuses
    }

    fn log_change(&mut self, slot: usize, trouble: bool, line: String) {
        if self.logged[slot] != line {
            if trouble {
                self.log.warn(&line);
            } else {
                self.log.info(&line);
            }
            self.logged[slot] = line;
        }
    }
}

/// A party's own diagnostics stay in its ROS domain, so the lab gets them this way.
fn relayed(link: &Health) -> Status {
    let Some(far) = &link.far else {
        return Status::new(Level::Warn, link.peer, "no report has come from it");
    };
    let (level, message) = if !far.up {
        (
            Level::Error,
            format!("its link to {} is down: {}", far.peer, far.fault),
        )
    } else if expires_soon(far.expires) {
        (Level::Warn, "its certificate expires soon".into())
    } else {
        (Level::Ok, format!("its link to {} is up", far.peer))
    };
    let status = with_link(
        Status::new(level, link.peer, message),
        far.up,
        far.round_trip,
    );
    status.with("certificate_expires", utc(far.expires))
}

fn with_link(status: Status, up: bool, round_trip: Option<Duration>) -> Status {
    let milliseconds = round_trip.map(|time| format!("{:.3}", time.as_secs_f64() * 1e3));
    let status = status.with("link", if up { "up" } else { "down" });
    status.with("round_trip_ms", milliseconds.unwrap_or_default())
}
