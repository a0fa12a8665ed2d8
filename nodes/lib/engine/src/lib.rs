//! The lab's rules around the secure computation, as a state machine with no ROS, clock or logger.
//!
//! An [`Engine`] takes measurements and gives commands. On the way it checks ranges, counts the
//! horizon, switches gains, tells the controller what the plant really got, and holds the safe
//! command after a restart. The client node drives one over the secured links. [`InProcess`] joins
//! one to both parties in a single process, for `splitloop replay`, notebooks and simulations:
//!
//! ```
#![doc = include_str!("../examples/secure_loop.rs")]
//! ```

mod announcement;
mod engine;
mod event;
mod gains;
mod health;
mod in_process;
mod ports;
mod reference;
mod rules;
mod settings;

pub use announcement::Announcement;
pub use engine::Engine;
pub use event::{Event, Fault, Notice, Restart};
pub use gains::{QUIET, retune_deadline};
pub use health::{Health, Phase};
pub use in_process::InProcess;
pub use ports::{Direct, Pacing, Port, Rig, Sample};
pub use reference::ReferenceError;
pub use settings::{IoSettings, MinimumSettings, SetpointSettings, Settings, Trigger, specs};
