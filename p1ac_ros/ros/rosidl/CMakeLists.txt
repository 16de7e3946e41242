# Builds one package's interfaces for Python alone. interface_build.py copies this folder beside
# msg/, srv/ and a package.xml, and sets PACKAGE and DEPENDENCIES.
cmake_minimum_required(VERSION 3.21)
project(${PACKAGE} C CXX)

list(PREPEND CMAKE_MODULE_PATH "${PROJECT_SOURCE_DIR}")
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(dependency IN LISTS DEPENDENCIES)
  find_package(${dependency} REQUIRED)
endforeach()

include(wheel_includes.cmake)
drop_missing_include_directories()

# rclpy reads only the C type support, and that for C++ would double the time to build.
list(FILTER AMENT_EXTENSIONS_rosidl_generate_idl_interfaces EXCLUDE REGEX "^[a-z_]+_cpp:")

# It also imports only one of the three extension modules, and needs no egg.
macro(rosidl_generator_py_get_typesupports result)
  set(${result} rosidl_typesupport_c)
endmacro()
function(ament_python_install_package name _keyword folder)
  install(DIRECTORY "${folder}/" DESTINATION "${PYTHON_INSTALL_DIR}/${name}")
endfunction()

file(GLOB definitions RELATIVE "${PROJECT_SOURCE_DIR}" msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${definitions} DEPENDENCIES ${DEPENDENCIES})

# Headers take longer than the code, so these read them once. The other libraries' names would clash.
foreach(library typesupport_fastrtps_c typesupport_c generator_py)
  if(TARGET ${PROJECT_NAME}__rosidl_${library})
    set_target_properties(${PROJECT_NAME}__rosidl_${library} PROPERTIES UNITY_BUILD ON)
  endif()
endforeach()

ament_package()
