cmake_minimum_required(VERSION 3.16)
project(sparse_tracking)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

file(GLOB interfaces RELATIVE "${PROJECT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces}
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# The generated messages are a Python package of our name already, and before Lyrical a second
# ament_python_install_package() clashes with theirs. So ours is laid over it. From Lyrical on,
# theirs is installed last unless ours is registered after it.
ament_get_python_install_dir(python_dir)
if(ament_cmake_python_VERSION VERSION_GREATER_EQUAL 2.8)
  ament_python_install_package(${PROJECT_NAME})
else()
  install(DIRECTORY ${PROJECT_NAME} DESTINATION "${python_dir}" PATTERN "__pycache__" EXCLUDE)
endif()
install(DIRECTORY msg/ DESTINATION "${python_dir}/${PROJECT_NAME}/definitions")
install(DIRECTORY config examples launch DESTINATION share/${PROJECT_NAME}
  PATTERN "__pycache__" EXCLUDE)

function(add_program name module argument)
  configure_file(scripts/program.py.in "programs/${name}" @ONLY)
  install(PROGRAMS "${PROJECT_BINARY_DIR}/programs/${name}" DESTINATION lib/${PROJECT_NAME})
endfunction()

add_program(sparse-tracking tools.cli.main "")
foreach(node tracker detector locator counter composed player vision_bridge)
  add_program(${node}_node nodes.programs "'${node}_node'")
endforeach()
install(PROGRAMS "${PROJECT_BINARY_DIR}/programs/sparse-tracking" DESTINATION bin)

if(BUILD_TESTING)
  find_package(launch_testing_ament_cmake QUIET)
  if(launch_testing_ament_cmake_FOUND)
    add_launch_test(test/launch/tracking_launch.py TIMEOUT 300)
  endif()
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
