<?xml version="1.0"?>
<package format="3">
  <name>sparse_tracking</name>
  <version>0.3.0</version>
  <description>Detect, track and classify in thermal and visible video, on a CPU.</description>
  <maintainer email="maintainers@sparse-tracking.invalid">The sparse_tracking project</maintainer>
  <license>Apache-2.0</license>

  <buildtool_depend>ament_cmake</buildtool_depend>
  <buildtool_depend>ament_cmake_python</buildtool_depend>
  <buildtool_depend>rosidl_default_generators</buildtool_depend>

  <depend>builtin_interfaces</depend>
  <depend>geometry_msgs</depend>
  <depend>std_msgs</depend>

  <exec_depend>ament_index_python</exec_depend>
  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>lifecycle_msgs</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>ros2launch</exec_depend>
  <exec_depend>rosgraph_msgs</exec_depend>
  <exec_depend>rosidl_default_runtime</exec_depend>
  <exec_depend>sensor_msgs</exec_depend>
  <exec_depend>tf2_ros_py</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>

  <!-- JAX, PyAV, ONNX Runtime and the other Python dependencies are those of pyproject.toml. They
       go into a virtual environment, since a system-wide pip would replace the NumPy that the
       distribution was built with. See docs/robot.md. cv_bridge, vision_msgs, foxglove_msgs and
       ffmpeg_image_transport_msgs are used where they are installed. -->
  <exec_depend>python3-venv</exec_depend>

  <test_depend>launch_testing</test_depend>
  <test_depend>launch_testing_ament_cmake</test_depend>
  <test_depend>python3-pytest</test_depend>
  <test_depend>vision_msgs</test_depend>

  <member_of_group>rosidl_interface_packages</member_of_group>

  <export>
    <build_type>ament_cmake</build_type>
  </export>
</package>
