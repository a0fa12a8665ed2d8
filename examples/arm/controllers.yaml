# ros2_control's side: it publishes joint_states, and applies the torques on effort_controller/commands.
controller_manager:
  ros__parameters:
    update_rate: 200  # Hz
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    effort_controller:
      type: forward_command_controller/ForwardCommandController

effort_controller:
  ros__parameters:
    joints: [shoulder, elbow]
    interface_name: effort
