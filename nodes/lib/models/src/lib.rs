//! What the hardware node and a controller must agree on: the plants' models, and the timing.
//!
//! It drives nothing, so the proofs and the engine use it without the rigs' drivers. Programs get
//! the same items from `splitloop-plant`.

mod linear;
mod pendulum;

use splitloop_params::Spec;

pub use linear::LinearModel;
pub use pendulum::{MODELS, Motion, Pendulum, linear_model};

/// The session of a command that answers its sample but is not to be applied, because a controller
/// that has restarted is still settling. The motor waits at zero.
pub const SETTLING_SESSION: u64 = u64::MAX;

/// The longest `delay_steps`.
#[doc(hidden)]
pub const MOST_DELAY_STEPS: u8 = 8;

/// The default of `safety.hold_time`: how long the hardware node holds its last command, in s.
#[doc(hidden)]
pub const HOLD_TIME: f64 = 0.2;

/// The parameters `period`, `delay_steps` and `plant.*`.
pub fn specs() -> Vec<Spec> {
    vec![
        Spec::number("period", 0.04, "Sampling period, in s").range(1e-5, 3600),
        Spec::integer(
            "delay_steps",
            1,
            "The samples after which a command is applied; 0 applies it on its arrival",
        )
        .range(0, MOST_DELAY_STEPS),
        Spec::numbers("plant.A", &[], "Discrete linear plant: A, row after row"),
        Spec::numbers("plant.B", &[], "Discrete linear plant: B, row after row"),
        Spec::numbers("plant.C", &[], "Discrete linear plant: C, row after row"),
        Spec::numbers(
            "plant.x0",
            &[],
            "Discrete linear plant: initial state; empty is zero",
        ),
    ]
}
