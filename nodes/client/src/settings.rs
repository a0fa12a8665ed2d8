//! The client's own parameters. The engine and the links declare the rest.

use serde::Deserialize;
use splitloop_params::Spec;

/// Who holds the gains, and which topics the client uses.
#[derive(Deserialize)]
pub struct ClientSettings {
    pub owner: bool,
    pub io: InputSettings,
    pub wait_for_subscribers: Audience,
}

#[derive(Deserialize)]
pub struct InputSettings {
    pub input: Input,
    pub joints: Vec<String>,
    pub fields: Vec<Field>,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Input {
    Encoders,
    JointState,
    Array,
}

/// A list of `sensor_msgs/JointState`.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Field {
    Position,
    Velocity,
    Effort,
}

#[derive(Deserialize)]
pub struct Audience {
    pub motor_command: usize,
}

impl Field {
    const NAMES: [&str; 3] = ["position", "velocity", "effort"];

    pub fn name(self) -> &'static str {
        Field::NAMES[self as usize]
    }
}

/// Every parameter of the client node, apart from those that all nodes have.
pub fn specs() -> Vec<Spec> {
    let own = vec![
        Spec::boolean(
            "owner",
            false,
            "An owner node holds the controller, and this node is given no gains.",
        ),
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
        .one_of(&Field::NAMES),
        Spec::integer(
            "wait_for_subscribers.motor_command",
            0,
            "Samples are ignored until motor_command has this many subscribers, so that a recorder misses no command.",
        )
        .range(0, 100),
    ];
    let shared = [splitloop_ros::lifecycle::specs(), splitloop_link::specs()];
    [splitloop_engine::specs(), own, shared.concat()].concat()
}
