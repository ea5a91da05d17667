"""SigMF recordings of back-to-back pilots, with a retune, a loss or a coarse time stamp."""

import json

import numpy as np
from gnuradio import quantest as qt

from links import normal, quantize

ADC, NOISE_STD, LENGTH = qt.Quantizer.uniform(3, 0.8), 0.5, 256
QPSK, HADAMARD = qt.make_pilots("qpsk", 1, LENGTH), qt.make_pilots("hadamard", 2, LENGTH)
CHANNEL = np.array([1, 0.5j])
SPOILED = np.full(2, np.nan)


def received(sent):
    noise = NOISE_STD * normal(np.random.default_rng(0), sent.shape, True)
    return quantize(sent + noise, ADC).astype("F")


def write(path, samples, *captures):
    """Each capture is a dictionary of SigMF fields, without their prefix."""
    samples.tofile(path.with_suffix(".sigmf-data"))
    header = {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:version": "1.2.0"}
    segments = [{f"core:{key}": value for key, value in each.items()} for each in captures]
    path.write_text(json.dumps({"global": header, "captures": segments, "annotations": []}))
    return path


def retune(path):
    samples = received(np.tile(QPSK[0], 3) * np.repeat([1, 1j], 384))
    tunings = [{"sample_start": at, "frequency": hz} for at, hz in ((0, 915e6), (384, 2.4e9))]
    return write(path, samples, *tunings), QPSK, [[1], [np.nan], [1j]]


def lost_37(path):
    samples = np.delete(received(np.tile(CHANNEL @ HADAMARD, 6)), np.s_[612:649])
    counts = [{"sample_start": at, "global_index": index} for at, index in ((0, 0), (612, 649))]
    return write(path, samples, *counts), HADAMARD, [CHANNEL] * 2 + [SPOILED] + [CHANNEL] * 3


def milliseconds(path):
    stamps = [
        {"sample_start": at, "datetime": f"2024-01-01T00:00:00.00{ms}Z"}
        for at, ms in ((0, 0), (1637, 2))
    ]
    return write(path, received(np.tile(CHANNEL @ HADAMARD, 12)), *stamps), HADAMARD, [CHANNEL] * 12


CASES = [retune, lost_37, milliseconds]
