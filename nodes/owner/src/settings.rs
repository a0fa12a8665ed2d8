//! The owner's parameters.

use std::time::Duration;

use serde::Deserialize;
use splitloop_common::session::{MAX_IN_FLIGHT, MAX_WINDOW_BYTES, Window};
use splitloop_params::Spec;

const MEGABYTE: usize = 1 << 20;

#[derive(Clone, Copy, Deserialize)]
pub struct OwnerSettings {
    pub period: f64,
    pub delay_steps: u8,
    window: WindowSettings,
}

#[derive(Clone, Copy, Deserialize)]
struct WindowSettings {
    time: f64,
    megabytes: usize,
}

impl OwnerSettings {
    pub fn window(self) -> Window {
        let least = 2 * MAX_IN_FLIGHT as u64;
        Window {
            steps: self.steps_in(self.window.time).max(least),
            bytes: self.window.megabytes * MEGABYTE,
            ready_steps: self.steps_in(1.0),
            // The engine does not use this.
            retune_deadline: Duration::MAX,
        }
    }

    fn steps_in(self, seconds: f64) -> u64 {
        (seconds / self.period).ceil() as u64
    }
}

/// Every parameter of the owner node, apart from those that all nodes have.
pub fn specs() -> Vec<Spec> {
    let own = vec![
        Spec::number(
            "window.time",
            30.0,
            "How far ahead steps are dealt, in s: the loop outlasts an outage of the owner that is shorter.",
        )
        .range(1, 3600),
        Spec::integer(
            "window.megabytes",
            128,
            "The most memory that those steps may take at each party. It shortens the window if need be.",
        )
        .range(1, (MAX_WINDOW_BYTES / MEGABYTE) as u32),
    ];
    // The lab's signals serve only to close the loop with a plant's model, as the client would.
    let mut signals = splitloop_engine::specs();
    signals.retain(|spec| spec.name.starts_with("io."));
    let controller = splitloop_controller::specs();
    [controller, own, splitloop_link::specs(), signals].concat()
}
