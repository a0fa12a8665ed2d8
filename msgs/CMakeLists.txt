cmake_minimum_required(VERSION 3.16)
project(splitloop_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Encoders.msg
  msg/LinkFrame.msg
  msg/MotorCommand.msg
  msg/StepTiming.msg
  srv/Push.srv
  DEPENDENCIES std_msgs
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
