# GNU Radio imports in one interpreter only, often not the first on PATH: prefer that one.
if(NOT SKBUILD AND NOT Python_EXECUTABLE)
  string(REPLACE ":" ";" search_path "$ENV{PATH}:/usr/bin")
  foreach(directory IN LISTS search_path)
    execute_process(COMMAND ${directory}/python3 -c "import gnuradio.gr"
                    RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
    if(failed EQUAL 0)
      set(Python_EXECUTABLE ${directory}/python3 CACHE FILEPATH "The Python to build for")
      break()
    endif()
  endforeach()
endif()

macro(require_package name debian_package)
  find_package(${name} ${ARGN} QUIET)
  if(NOT ${name}_FOUND)
    message(FATAL_ERROR "${name} was not found, or is older than docs/install.md asks. "
                        "On Debian: sudo apt install ${debian_package}")
  endif()
endmacro()

require_package(Python python3-dev 3.10 COMPONENTS Interpreter Development.Module)
require_package(pybind11 pybind11-dev CONFIG)
require_package(hwy libhwy-dev 1.0.1 CONFIG)
require_package(Eigen3 libeigen3-dev CONFIG)
list(APPEND CMAKE_MODULE_PATH ${CMAKE_CURRENT_LIST_DIR})
require_package(FFTW libfftw3-dev)
find_package(Threads REQUIRED)
message(STATUS "Building for ${Python_EXECUTABLE}")
