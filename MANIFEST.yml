title: gr-quantest
version: 0.1.0
brief: Channel, SNR and GPS estimation from 1- to 4-bit samples, with error bars and bounds
tags: [quantization, 1-bit ADC, MIMO, channel estimation, GPS, antenna arrays]
author: [The gr-quantest developers]
copyright_owner: [The gr-quantest developers]
license: GPL-3.0-or-later
gr_supported_version: ['3.10']
dependencies: [Highway, Eigen, pybind11, NumPy, SciPy, Matplotlib, tqdm, cloudpickle]
description: |-
  Estimators that work on the exact likelihood of a coarse ADC's output: MIMO channels from
  pilots, blind gain and noise, GPS L1 C/A tracking, and the delay and direction of each path on an
  antenna array. They come as blocks for GNU Radio Companion, as NumPy functions and as commands,
  with simulators and readers for packed captures.
