if(SKBUILD)
  set(package_dir gnuradio/quantest)
else()
  if(NOT GR_PYTHON_DIR)
    execute_process(COMMAND ${Python_EXECUTABLE} ${CMAKE_CURRENT_LIST_DIR}/site_directory.py
                            ${CMAKE_INSTALL_PREFIX}
                    OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
  endif()
  set(package_dir ${GR_PYTHON_DIR}/gnuradio/quantest)

  file(RELATIVE_PATH site_from_bin ${CMAKE_INSTALL_PREFIX}/bin ${CMAKE_INSTALL_PREFIX}/${GR_PYTHON_DIR})
  if(IS_ABSOLUTE ${GR_PYTHON_DIR})
    set(site_from_bin ${GR_PYTHON_DIR})
  endif()
  configure_file(cmake/quantest.in quantest @ONLY)
  install(PROGRAMS ${CMAKE_BINARY_DIR}/quantest DESTINATION bin)
  install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks)

  configure_file(cmake/Uninstall.cmake.in Uninstall.cmake @ONLY)
  add_custom_target(uninstall COMMAND ${CMAKE_COMMAND} -P ${CMAKE_BINARY_DIR}/Uninstall.cmake)
endif()

install(TARGETS _kernels LIBRARY DESTINATION ${package_dir})
install(DIRECTORY python/quantest/ DESTINATION ${package_dir}
        PATTERN bindings EXCLUDE PATTERN __pycache__ EXCLUDE)
# `quantest grc` finds the block definitions and the examples inside the package.
install(DIRECTORY grc examples DESTINATION ${package_dir}
        FILES_MATCHING PATTERN *.yml PATTERN *.grc)
