# Many of ROS's packages look for Python, and CMake's own module starts it several times for each.
foreach(_component IN LISTS Python3_FIND_COMPONENTS ITEMS Interpreter)
  if(NOT Python3_${_component}_FOUND)
    include("${CMAKE_ROOT}/Modules/FindPython3.cmake")
    break()
  endif()
endforeach()
