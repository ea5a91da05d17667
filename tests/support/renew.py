"""The over-the-air 8x2 frames of RENEWLab: 802.11a long training symbols from each transmitter."""

import numpy as np
from gnuradio import quantest as qt
from gnuradio.quantest.link.symbol_detection.constellation import square_qam
from scipy.io import loadmat

from ofdm_links import cut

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


def bit_errors(recordings, name, depth):
    """The share of wrong bits in a frame's uncoded payload, from samples of `depth` bits."""
    (data,) = (v for k, v in loadmat(recordings / "renew" / f"{name}.mat").items() if k[0] != "_")
    data = data if len(data) <= 8 else data.T
    levels, adc = cut(data / np.sqrt(np.mean(np.abs(data) ** 2, axis=1, keepdims=True)), depth)
    labels, bits = (
        np.load(recordings / "renew" / f"{name}_payload.npy"),
        2 if name.startswith("rx") else 4,
    )
    known, training = [7, 21, 43, 57], pilots()[0, :160] * np.sqrt(52) / 64
    carriers, preamble = (
        np.setdiff1d(np.r_[1:27, 38:64], known),
        np.kron(np.eye(len(labels)), training),
    )
    layout = qt.ofdm.Format(64, 16, carriers, known, [1, 1, -1, 1], preamble, square_qam(bits))
    (frame,) = qt.ofdm.receive(levels, layout, adc, labels.shape[1])
    return np.mean((frame.llr > 0) != (labels[..., None] >> np.arange(bits)[::-1] & 1))
