<?xml version="1.0"?>
<package format="3">
  <name>sidestep_bridge</name>
  <version>0.1.0</version>
  <description>Joins a robot's ROS 2 LiDAR and base to the Sidestep daemon.</description>
  <maintainer email="maintainers@sidestep.invalid">Sidestep</maintainer>
  <license>MIT</license>

  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>launch_xml</exec_depend>
  <exec_depend>nav_msgs</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>std_srvs</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
