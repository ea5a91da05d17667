"""The over-the-air 8x2 frames of RENEWLab: 802.11a long training symbols from each transmitter."""

import numpy as np
from scipy.io import loadmat

STARTS = {"rx_mimo_data_08_02": 73, "mimo_60_145_try_2": 77}
TAPS, LEAD = 7, 3
# Subcarriers -26 to 26 of the long training symbol, from IEEE 802.11a.
_SIGNS = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"


def pilots():
    spectrum = np.zeros(64)
    spectrum[np.arange(-26, 27)] = [{"+": 1, "-": -1, "0": 0}[sign] for sign in _SIGNS]
    symbol = np.fft.ifft(spectrum) * 64 / np.sqrt(52)
    return np.kron(np.eye(2), np.concatenate([symbol[32:], symbol, symbol]))


def samples(recordings, name):
    """The whole recording, with each antenna at unit rail power over the pilots."""
    (data,) = (v for k, v in loadmat(recordings / "renew" / f"{name}.mat").items() if k[0] != "_")
    window = data[:, STARTS[name] - LEAD :][:, :320]
    return data / np.sqrt(np.mean(np.abs(window) ** 2, axis=1, keepdims=True) / 2)
