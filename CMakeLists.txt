cmake_minimum_required(VERSION 3.18)
project(gr-quantest LANGUAGES CXX)

option(QUANTEST_WERROR "Treat compiler warnings as errors" OFF)
option(QUANTEST_SANITIZE "Build with AddressSanitizer and UBSan" OFF)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

include(cmake/Dependencies.cmake)

# One extension module with the kernels linked in: there is no shared library for ldconfig to find.
file(GLOB_RECURSE kernels CONFIGURE_DEPENDS lib/*.cc)
file(GLOB_RECURSE bindings CONFIGURE_DEPENDS python/quantest/bindings/*.cc)
pybind11_add_module(_kernels NO_EXTRAS ${kernels} ${bindings})
# Each folder of bindings compiles as one unit, since pybind11 costs far more than their own code.
set_target_properties(_kernels PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
foreach(binding IN LISTS bindings)
  get_filename_component(folder ${binding} DIRECTORY)
  get_filename_component(group ${folder} NAME)
  set_source_files_properties(${binding} PROPERTIES UNITY_GROUP ${group})
endforeach()
target_include_directories(_kernels PRIVATE include lib python/quantest/bindings)
target_link_libraries(_kernels PRIVATE hwy::hwy Eigen3::Eigen FFTW::single Threads::Threads)
# The kernels keep vectors in arrays, which SVE forbids; Arm CPUs run them on NEON.
target_compile_definitions(_kernels PRIVATE
  "HWY_DISABLED_TARGETS=(HWY_SSSE3|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128)")
target_compile_options(_kernels PRIVATE -Wall -Wextra -fno-math-errno)
if(QUANTEST_WERROR)
  target_compile_options(_kernels PRIVATE -Werror)
endif()
if(QUANTEST_SANITIZE)
  target_compile_options(_kernels PRIVATE -fsanitize=address,undefined -fno-sanitize-recover=all)
  target_link_options(_kernels PRIVATE -fsanitize=address,undefined)
  # Eigen 3.4's SIMD code loads a complex float as a double, which UBSan reports as misaligned.
  target_compile_definitions(_kernels PRIVATE EIGEN_DONT_VECTORIZE)
endif()

include(cmake/Stage.cmake)
include(cmake/Install.cmake)
