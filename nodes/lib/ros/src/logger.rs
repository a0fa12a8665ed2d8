//! The node's log: the console, ROS's log file and `/rosout`.

use std::ffi::{CStr, CString};
use std::fmt::Display;
use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use r2r::rcl_interfaces::msg::Log;
use r2r::{LogSeverity, QosProfile};

use crate::{Publisher, context, now};

/// As rclcpp's, so that a console opened a moment late still gets the start-up messages.
const ROSOUT_QOS: QosProfile = QosProfile::default()
    .keep_last(1000)
    .transient_local()
    .lifespan(Duration::from_secs(10));

/// Cheap to clone, and usable from any thread: `log.warn(format_args!("…"))`.
#[derive(Clone)]
pub struct Logger {
    name: Arc<CStr>,
    /// In Jazzy the client library has to advertise `/rosout`, and r2r does not.
    rosout: Option<Publisher<Log>>,
}

impl Logger {
    #[track_caller]
    pub fn debug(&self, message: impl Display) {
        self.log(LogSeverity::Debug, Log::DEBUG as u8, &message);
    }

    #[track_caller]
    pub fn info(&self, message: impl Display) {
        self.log(LogSeverity::Info, Log::INFO as u8, &message);
    }

    #[track_caller]
    pub fn warn(&self, message: impl Display) {
        self.log(LogSeverity::Warn, Log::WARN as u8, &message);
    }

    #[track_caller]
    pub fn error(&self, message: impl Display) {
        self.log(LogSeverity::Error, Log::ERROR as u8, &message);
    }

    pub(crate) fn new(node: &mut r2r::Node, rosout: bool) -> Result<Logger> {
        Ok(Logger {
            name: CString::new(node.logger())?.into(),
            rosout: (rosout.then(|| Publisher::new(node, "/rosout", ROSOUT_QOS))).transpose()?,
        })
    }

    #[track_caller]
    fn log(&self, severity: LogSeverity, level: u8, message: &dyn Display) {
        if !context::log_enabled(&self.name, level) {
            return;
        }
        let (name, place) = (self.name.to_string_lossy(), Location::caller());
        let msg = ros_text(message);
        r2r::log(&msg, &name, place.file(), place.line(), severity);
        if let Some(rosout) = &self.rosout {
            rosout.publish(&Log {
                stamp: now(),
                level,
                name: name.into(),
                msg,
                file: place.file().into(),
                function: String::new(),
                line: place.line(),
            });
        }
    }
}

/// r2r panics on a string with a NUL in it, which a file or a peer can supply.
pub(crate) fn ros_text(text: impl Display) -> String {
    text.to_string().replace('\0', "\\0")
}
