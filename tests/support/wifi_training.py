"""The 802.11a training fields, from the standard's tables, and the recorded packets."""

import json

import numpy as np

_SHORT = {-24: 1, -20: -1, -16: 1, -12: -1, -8: -1, -4: 1, 4: -1, 8: -1, 12: 1, 16: 1, 20: 1, 24: 1}
_LONG = "++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++"
RATE = 20e6


def _symbol(tones):
    bins = np.zeros(64, complex)
    bins[list(tones)] = list(tones.values())
    return np.fft.ifft(bins) * 64 / np.sqrt(52)


SHORT_FIELD = np.resize(_symbol(_SHORT) * (1 + 1j) * np.sqrt(13 / 6), 160)
_LONG_SYMBOL = _symbol({k - 26: "-0+".index(sign) - 1 for k, sign in enumerate(_LONG)})
LONG_FIELD = np.concatenate([_LONG_SYMBOL[32:], _LONG_SYMBOL, _LONG_SYMBOL])


def recorded(recordings):
    """Each file's path, its samples, and where an independent receiver found its long fields."""
    for name, packets in json.loads((recordings / "wifi" / "packets.json").read_text()).items():
        path = recordings / "wifi" / name
        samples = np.fromfile(path, "<i2").astype("f").view("F")
        yield path, samples, np.array([packet["start"] + 160 for packet in packets])


def error_db(channel, uncut, delayed):
    """Of the fitted pilots, against least squares on the uncut samples at their best offset."""
    times = np.arange(uncut.size) - (uncut.size - 1) / 2
    turned = uncut * np.exp(-2j * np.pi * np.arange(-60e3, 0, 50)[:, None] / RATE * times)
    fits = turned @ np.linalg.pinv(delayed) @ delayed
    best = fits[np.linalg.norm(fits, axis=1).argmax()]
    return 20 * np.log10(np.linalg.norm(channel @ delayed - best) / np.linalg.norm(best))
