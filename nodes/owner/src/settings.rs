//! The owner's parameters.

use std::time::Duration;

use serde::Deserialize;
use splitloop_common::session::{MAX_IN_FLIGHT, MAX_WINDOW_BYTES, Tuning, Window};
use splitloop_controller::Checked;
use splitloop_engine::{Announcement, retune_deadline};
use splitloop_params::Spec;

const MEGABYTE: usize = 1 << 20;

#[derive(Clone, Copy, Deserialize)]
pub struct OwnerSettings {
    pub period: f64,
    delay_steps: u8,
    window: WindowSettings,
}

#[derive(Clone, Copy, Deserialize)]
struct WindowSettings {
    time: f64,
    megabytes: usize,
}

impl OwnerSettings {
    pub fn window(self, checked: &Checked) -> Window {
        // The lab switches only as it takes steps, however slowly it takes them.
        let switching = Duration::from_secs_f64(self.period * 2.0 * MAX_IN_FLIGHT as f64);
        Window {
            steps: self
                .steps_in(self.window.time)
                .max(2 * MAX_IN_FLIGHT as u64),
            bytes: self.window.megabytes * MEGABYTE,
            ready_steps: self.steps_in(1.0),
            retune_deadline: retune_deadline(checked.program().dims()) + switching,
        }
    }

    pub fn tuning(self, checked: &Checked) -> Tuning {
        Tuning {
            program: checked.program().clone(),
            announcement: Announcement::new(checked, self.period, self.delay_steps).to_bytes(),
            horizon: checked.horizon(),
        }
    }

    pub fn steps_in(self, seconds: f64) -> u64 {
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
            "The most memory that those steps may take at party 1. It shortens the window if need be.",
        )
        .range(1, (MAX_WINDOW_BYTES / MEGABYTE) as u32),
    ];
    [splitloop_controller::specs(), own, splitloop_link::specs()].concat()
}
