# The colcon build. pip builds the same tree through setup.py.
cmake_minimum_required(VERSION 3.21)
project(p1ac_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(sensor_msgs REQUIRED)
find_package(std_msgs REQUIRED)

include(p1ac_ros/ros/rosidl/wheel_includes.cmake)
drop_missing_include_directories()

file(GLOB definitions CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${definitions}
  DEPENDENCIES geometry_msgs sensor_msgs std_msgs)
ament_export_dependencies(rosidl_default_runtime)

# rosidl has claimed the Python package's name, so ament_python_install_package would refuse it.
# It also installs an empty __init__.py: make that one ours, so that either may win.
configure_file(p1ac_ros/__init__.py rosidl_generator_py/${PROJECT_NAME}/__init__.py COPYONLY)
install(DIRECTORY p1ac_ros/ DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}"
  PATTERN "__pycache__" EXCLUDE)

# The scripts start this build's Python, which has the libraries, and not the first on the PATH.
# Through env, since a bare #! cannot quote a path with spaces.
file(GLOB scripts CONFIGURE_DEPENDS RELATIVE "${PROJECT_SOURCE_DIR}" scripts/p1ac*)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${scripts})
foreach(script IN LISTS scripts)
  file(READ ${script} text)
  string(REPLACE "/env python3" "/env -S '${Python3_EXECUTABLE}'" text "${text}")
  set(built "${PROJECT_BINARY_DIR}/${script}")
  file(GENERATE OUTPUT "${built}" CONTENT "${text}" FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  install(PROGRAMS "${built}" DESTINATION lib/${PROJECT_NAME})
endforeach()
install(PROGRAMS "${PROJECT_BINARY_DIR}/scripts/p1ac" DESTINATION bin)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "__pycache__" EXCLUDE)

if(BUILD_TESTING)
  find_package(ament_cmake_test REQUIRED)
  foreach(suite launch_files ros)
    set(results "${AMENT_TEST_RESULTS_DIR}/${PROJECT_NAME}/${suite}.xunit.xml")
    ament_add_test(${suite}
      COMMAND "${Python3_EXECUTABLE}" -m pytest "${PROJECT_SOURCE_DIR}/test/${suite}"
        # launch_testing would import the library's tests too, and with them the optional extras.
        "--ignore-glob=${PROJECT_SOURCE_DIR}/test/test_*.py"
        -p no:cacheprovider "--junit-xml=${results}"
      RESULT_FILE "${results}"
      WORKING_DIRECTORY "${PROJECT_BINARY_DIR}"
      TIMEOUT 900)
  endforeach()
endif()

ament_package()
