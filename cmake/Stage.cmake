# Links the sources beside the extension, so that PYTHONPATH=<build>/python runs the checkout in
# place. An editable pip install cannot do that: it hides gnuradio.gr.
if(NOT SKBUILD)
  set(stage ${CMAKE_BINARY_DIR}/python/gnuradio/quantest)
  set_target_properties(_kernels PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${stage})
  file(MAKE_DIRECTORY ${stage})
  file(GLOB entries CONFIGURE_DEPENDS python/quantest/*)
  list(FILTER entries EXCLUDE REGEX "/(bindings|__pycache__)$")
  foreach(entry IN LISTS entries ITEMS ${CMAKE_SOURCE_DIR}/grc ${CMAKE_SOURCE_DIR}/examples)
    get_filename_component(name ${entry} NAME)
    file(CREATE_LINK ${entry} ${stage}/${name} SYMBOLIC)
  endforeach()
endif()
