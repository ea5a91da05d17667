# For conda-forge's GNU Radio. docs/install.md shows how to build and install it.
context:
  version: 0.1.0

package:
  name: gnuradio-quantest
  version: ${{ version }}

source:
  path: ..

build:
  number: 0
  skip: win
  # CMake, and not pip, so that Companion finds the blocks by itself.
  script:
    - >-
      cmake -S . -B build -G Ninja ${CMAKE_ARGS} -DCMAKE_INSTALL_PREFIX="$PREFIX"
      -DPython_EXECUTABLE="$PYTHON" -DGR_PYTHON_DIR="$SP_DIR"
    - cmake --build build --parallel "$CPU_COUNT"
    - cmake --install build

requirements:
  build:
    - ${{ compiler('cxx') }}
    - cmake
    - ninja
  host:
    - python
    - pybind11
    - eigen
    - fftw
    - libhwy
  # The kernels link to neither GNU Radio nor NumPy, so any build of those will do.
  run:
    - python
    - gnuradio-core 3.10.*
    - numpy >=1.24
    - scipy >=1.10
    - matplotlib-base >=3.6
    - tqdm >=4.64
    - cloudpickle >=2.2
    - h5py >=3.7

tests:
  - script:
      - quantest doctor
      - quantest demo --frames 4

about:
  license: GPL-3.0-or-later
  license_file: LICENSE
  summary: GNU Radio blocks for estimation from 1- to 4-bit samples
