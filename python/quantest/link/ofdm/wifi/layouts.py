"""What the demodulator knows before each part of a packet."""

import math
from functools import cache

import numpy as np

from ...._kernels import OfdmModel
from ..format import Format
from . import high_throughput, standard
from .standard import CP_LENGTH, FFT_LENGTH, PILOT_CARRIERS, SHORT_TRAINING_LENGTH


@cache
def legacy_layout() -> Format:
    """Without the short training, during which amplifiers and gain control still settle."""
    return Format(
        FFT_LENGTH,
        CP_LENGTH,
        standard.DATA_CARRIERS,
        PILOT_CARRIERS,
        standard.pilot_symbols(),
        standard.preamble()[SHORT_TRAINING_LENGTH:],
        standard.SIGNAL_RATE.points,
    )


@cache
def ht_model(cp_length: int) -> OfdmModel:
    """From HT-STF on. A transmitter with several antennas changes its channel there."""
    return _ht_model(cp_length, high_throughput.training())


def whole_ht_model(signal: high_throughput.Signal, legacy_length: int) -> OfdmModel:
    """From the legacy long training on, with the headers as known: for an unchanged channel."""
    legacy = high_throughput.LEGACY_GAIN * standard.preamble()[SHORT_TRAINING_LENGTH:]
    headers = high_throughput.headers(signal, legacy_length)
    return _ht_model(signal.cp_length, np.r_[legacy, headers, high_throughput.training()])


def _ht_model(cp_length: int, preamble: np.ndarray) -> OfdmModel:
    data, pilots = (
        [[k % FFT_LENGTH for k in carriers]]
        for carriers in (high_throughput.DATA_CARRIERS, PILOT_CARRIERS)
    )
    unitary = (preamble[None] * math.sqrt(FFT_LENGTH)).astype(np.complex64)
    symbols = high_throughput.pilot_symbols().tolist()
    # The antennas' cyclic shifts add to the echoes, and need no room in the prefix.
    return OfdmModel(FFT_LENGTH, cp_length, unitary, data, pilots, symbols, delay_spread=CP_LENGTH)
