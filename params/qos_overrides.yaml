# The topics that record:=true records, and the QoS that `ros2 bag record` subscribes with. Left to
# itself, rosbag2 guesses from the publishers that it has discovered so far, and can guess wrong.
/encoders: &every_message
  reliability: reliable
  durability: volatile
  history: keep_last
  depth: 2000
/motor_command: *every_message
/timing: *every_message
/joint_states: *every_message
/diagnostics: *every_message
/parameter_events: *every_message
