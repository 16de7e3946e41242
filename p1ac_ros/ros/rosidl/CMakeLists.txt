# Builds one package's interfaces for Python alone. interface_build.py copies this folder beside
# msg/, srv/ and a package.xml, and sets PACKAGE and DEPENDENCIES.
cmake_minimum_required(VERSION 3.21)
project(${PACKAGE} C CXX)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(dependency IN LISTS DEPENDENCIES)
  find_package(${dependency} REQUIRED)
endforeach()

include(wheel_includes.cmake)
drop_missing_include_directories()

# rclpy reads only the C type support, and that for C++ would double the time to build.
list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "^[a-z_]+_cpp:")

file(GLOB definitions RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${definitions} DEPENDENCIES ${DEPENDENCIES})

ament_package()
