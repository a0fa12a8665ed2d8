//! The client's parameters.

use splitloop_common::Protocol;
use splitloop_params::Spec;

pub fn specs() -> Vec<Spec> {
    let own = vec![
        Spec::text(
            "protocol",
            Protocol::default().name(),
            "How the parties compute: pipelined (one round trip a command) or paper (three hops).",
        )
        .one_of(&Protocol::NAMES),
        Spec::boolean(
            "tamper_check",
            true,
            "Verify each command before it is used. The paper's protocol has no such check.",
        ),
        Spec::number("setpoint.limit", 1.0, "The largest arm set-point that is taken, in rad.")
            .range(0, 1000)
            .tunable(),
        Spec::number(
            "setpoint.time_constant",
            14.4,
            "Of the low-pass filter on the arm's set-point, in s; 0 is no filter. The default cancels \
             the zero of the paper's controller, which would overshoot almost threefold.",
        )
        .range(0, 1e6)
        .tunable(),
        Spec::text(
            "io.input",
            "encoders",
            "Where measurements come from: encoders (the hardware node), joint_state (the topic \
             joint_states) or array (the topic measurements). The last two answer on commands.",
        )
        .one_of(&["encoders", "joint_state", "array"]),
        Spec::texts("io.joints", &[], "With joint_state: the joints that are measured, in order."),
        Spec::texts(
            "io.fields",
            &["position"],
            "With joint_state: what is read of the joints. y has the first field of every joint, then the next.",
        )
        .one_of(&["position", "velocity", "effort"]),
        Spec::text(
            "io.trigger",
            "message",
            "With joint_state or array: step on every message, or once a period on the newest one.",
        )
        .one_of(&["message", "period"]),
        Spec::number(
            "io.limit",
            0.0,
            "With joint_state or array: commands are clipped to plus or minus this. 0 is no limit.",
        )
        .range(0, 1e300),
        Spec::number(
            "io.timeout",
            0.2,
            "With joint_state or array: io.safe_command is published after this many s without a \
             command (at least three periods), on a fault and at shutdown. 0 never publishes it.",
        )
        .range(0, 3600),
        Spec::numbers(
            "io.safe_command",
            &[],
            "With joint_state or array: the command that leaves the plant safe. Empty is all zeros.",
        ),
    ];
    [splitloop_controller::specs(), own, splitloop_link::specs()].concat()
}
