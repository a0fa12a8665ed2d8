//! The gains of ros_control and ros2_control, against the formulas of control_toolbox's `Pid`.

mod common;

use common::{assert_commands, assert_says, noise, parse, secure};

/// With p = 6, i = 5 and d = 0.2 at 100 Hz, for an error of −1 from the first step.
const STEP: [f64; 3] = [-26.05, -6.1, -6.15];

fn ros2(gains: &str) -> String {
    format!(
        "controller_manager:\n  ros__parameters:\n    update_rate: 100\n\
         wrist:\n  ros__parameters:\n    dof_names: [roll]\n    command_interface: effort\n    \
         reference_and_state_interfaces: [position]\n    gains:\n      roll: {{{gains}}}\n"
    )
}

#[test]
fn gains_are_a_pid_on_the_error_wherever_they_stand() {
    for (name, text) in [
        ("c.yaml", "{p: 6, i: 5, d: 0.2}"),
        ("c.json", r#"{"p": 6, "i": 5, "d": 0.2}"#),
        ("c.yaml", "pid: {p: 6.0, i: 5.0, d: 0.2}"),
        (
            "c.yaml",
            "gazebo_ros_control:\n  pid_gains:\n    roll: {p: 6, i: 5, d: 0.2}",
        ),
        (
            "c.yaml",
            "wrist:\n  ros__parameters:\n    gains:\n      roll: {p: 6, i: 5, d: 0.2}",
        ),
        (
            "c.yaml",
            "/**:\n  wrist:\n    ros__parameters:\n      gains.roll: {p: 6, i: 5, d: 0.2, i_clamp_max: .inf}",
        ),
    ] {
        assert_commands(name, text, "--period 0.01", &STEP);
        assert_says(parse(name, text, ""), "needs a sampling period");
    }
    assert_commands("c.yaml", ros2("p: 6, i: 5, d: 0.2"), "", &STEP);
    assert_commands("c.yaml", ros2("d: 0.2"), "", &[-20.0, 0.0]);
    assert_commands(
        "c.yaml",
        ros2("p: 6, i: 5, d: 0.2, antiwindup_strategy: none"),
        "",
        &[-26.0, -6.05],
    );
    assert_commands(
        "c.yaml",
        ros2("p: 6, i: 5, i_clamp: 0.0"),
        "",
        &[-6.0, -6.0],
    );
    assert_commands(
        "c.yaml",
        ros2("p: 6, i: 0, i_clamp: 1.0, antiwindup: true, feedforward_gain: 0.0"),
        "",
        &[-6.0, -6.0],
    );
}

#[test]
fn a_trajectory_controller_damps_the_measured_velocities_of_its_joints_in_order() {
    let text = "controller_manager:\n  ros__parameters:\n    update_rate: 500\n    arm:\n      type: joint_trajectory_controller/JointTrajectoryController\n\
                arm:\n  ros__parameters:\n    joints: [shoulder, elbow]\n    command_interfaces: [effort]\n    state_interfaces: [position, velocity]\n    \
                gains:\n      elbow: {p: 30, d: 4}\n      shoulder: {p: 10, d: 2}\n";
    let params = parse("c.yaml", text, "").unwrap().params;
    assert_eq!(
        params.numbers("controller.D"),
        [-10.0, 0.0, -2.0, 0.0, 0.0, -30.0, 0.0, -4.0]
    );
    assert_eq!(params.texts("io.joints"), ["shoulder", "elbow"]);
    assert_eq!(params.texts("io.fields"), ["position", "velocity"]);
    assert_eq!(
        (params.text("io.input"), params.number("period")),
        ("joint_state", 0.002)
    );
    assert_says(
        parse("c.yaml", text.replace("[effort]", "[position]"), ""),
        "never uses these gains",
    );
}

#[test]
fn controllers_of_different_joints_become_one() {
    let text = "bot:\n  left:\n    type: effort_controllers/JointVelocityController\n    joint: l\n    pid: &gains {p: 2}\n  \
                right:\n    type: effort_controllers/JointVelocityController\n    joint: r\n    pid: {<<: *gains, p: 3}\n";
    let params = parse("c.yaml", text, "").unwrap().params;
    assert_eq!(params.numbers("controller.D"), [-2.0, 0.0, 0.0, -3.0]);
    assert_eq!(params.texts("io.fields"), ["velocity"]);
    assert_commands("c.yaml", text, "--take bot.right", &[-3.0]);
    assert_says(
        parse("c.yaml", text.replace("joint: r", "joint: l"), ""),
        "one of: bot.left, bot.right",
    );
}

#[test]
fn a_setting_that_cannot_be_honoured_is_refused_until_it_is_ignored() {
    for (setting, name) in [
        ("i_clamp: 2.0", "i_clamp"),
        ("i_clamp_min: -2.0, i_clamp_max: 2.0", "i_clamp"),
        ("feedforward_gain: 0.9", "feedforward_gain"),
        ("ff_velocity_scale: 1.0", "ff_velocity_scale"),
        ("angle_wraparound: true", "angle_wraparound"),
        ("error_deadband: 0.1", "error_deadband"),
        (
            "u_clamp_max: 90.0, antiwindup_strategy: conditional_integration",
            "antiwindup_strategy",
        ),
        ("friction: 0.3", "friction"),
    ] {
        let text = ros2(&format!("p: 6, i: 5, d: 0.2, {setting}"));
        assert_says(parse("c.yaml", &text, ""), &format!("add --ignore {name}"));
        assert_commands("c.yaml", &text, &format!("--ignore {name}"), &STEP);
    }
}

/// Each step is computed here as control_toolbox does, and there through the client and both parties.
#[test]
fn clamped_commands_are_those_of_control_toolbox() {
    for (strategy, tracking_time) in [
        ("back_calculation, tracking_time_constant: 0.05", 0.05),
        ("back_calculation", (0.02f64 / 50.0).sqrt()),
        ("none", f64::INFINITY),
    ] {
        let text = ros2(&format!(
            "p: 2, i: 50, d: 0.02, u_clamp_min: -1.5, u_clamp_max: 3.0, antiwindup_strategy: {strategy}"
        ));
        let mut secure = secure(&parse("c.yaml", text, "").unwrap());
        let (mut random, mut integral, mut last_error, mut clamped) = (noise(3), 0.0, 0.0, 0);
        for step in 0..200 {
            let error = random() * 0.2 + if step / 25 % 2 == 0 { 1.0 } else { -1.0 };
            let wanted: f64 = 2.0 * error + integral + 0.02 * (error - last_error) / 0.01;
            let expected = wanted.clamp(-1.5, 3.0);
            integral += 0.01 * (50.0 * error + (expected - wanted) / tracking_time);
            last_error = error;
            clamped += usize::from(expected != wanted);
            let command = secure.step(&[-error]).unwrap()[0];
            assert!(
                (command - expected).abs() < 1e-5,
                "{strategy}, step {step}: {command} is not {expected}"
            );
        }
        assert!((20..190).contains(&clamped), "{clamped}");
    }
}
