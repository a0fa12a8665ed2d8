<?xml version="1.0"?>
<!-- A rotary pendulum with the arm (0.216 m) and the pendulum (0.337 m) of Quanser's SRV02. It is
     for display: the simulator has its own model. -->
<robot name="rotary_pendulum">
  <material name="grey"><color rgba="0.35 0.35 0.38 1"/></material>
  <material name="silver"><color rgba="0.75 0.76 0.78 1"/></material>
  <material name="blue"><color rgba="0.12 0.4 0.85 1"/></material>

  <link name="base_link">
    <visual>
      <origin xyz="0 0 0.18"/>
      <geometry><box size="0.15 0.15 0.36"/></geometry>
      <material name="grey"/>
    </visual>
  </link>

  <!-- Counter-clockwise, seen from above. The base is tall enough for the pendulum to hang. -->
  <joint name="arm" type="continuous">
    <parent link="base_link"/>
    <child link="arm_link"/>
    <origin xyz="0 0 0.39"/>
    <axis xyz="0 0 1"/>
  </joint>

  <link name="arm_link">
    <visual>
      <origin xyz="0 0 -0.01"/>
      <geometry><cylinder radius="0.018" length="0.04"/></geometry>
      <material name="silver"/>
    </visual>
    <visual>
      <origin xyz="0.108 0 0" rpy="0 1.5708 0"/>
      <geometry><cylinder radius="0.006" length="0.216"/></geometry>
      <material name="silver"/>
    </visual>
  </link>

  <!-- Zero is upright. Counter-clockwise, seen from the arm's tip. -->
  <joint name="pendulum" type="continuous">
    <parent link="arm_link"/>
    <child link="pendulum_link"/>
    <origin xyz="0.216 0 0"/>
    <axis xyz="1 0 0"/>
  </joint>

  <link name="pendulum_link">
    <visual>
      <origin xyz="0 0 0.1685"/>
      <geometry><cylinder radius="0.006" length="0.337"/></geometry>
      <material name="blue"/>
    </visual>
  </link>
</robot>
