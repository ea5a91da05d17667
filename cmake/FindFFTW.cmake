# FFTW in single precision, as FFTW::single. Its threads library sets up and locks the planner.
find_path(FFTW_INCLUDE_DIR fftw3.h)
find_library(FFTW_LIBRARY fftw3f)
find_library(FFTW_THREADS_LIBRARY fftw3f_threads)

include(FindPackageHandleStandardArgs)
find_package_handle_standard_args(FFTW REQUIRED_VARS FFTW_LIBRARY FFTW_THREADS_LIBRARY FFTW_INCLUDE_DIR)
if(FFTW_FOUND)
  add_library(FFTW::single INTERFACE IMPORTED)
  target_include_directories(FFTW::single INTERFACE ${FFTW_INCLUDE_DIR})
  target_link_libraries(FFTW::single INTERFACE ${FFTW_THREADS_LIBRARY} ${FFTW_LIBRARY})
endif()
