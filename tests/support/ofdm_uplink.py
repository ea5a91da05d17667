"""An OFDM frame from several users with their own oscillators, in plain NumPy."""

from types import SimpleNamespace

import numpy as np
from gnuradio import quantest as qt

from links import QAM16, QPSK, label_bits, normal
from ofdm_links import cut

START = 200


def ofdm_uplink(
    num_rx=32,
    num_tx=8,
    bits=3,
    snr_db=10,
    points=QAM16,
    *,
    size=64,
    symbols=20,
    training=8,
    in_turn=False,
    paths=4,
    spread=0.0,
    gains=1,
    interferers_db=(),
    seed=0,
):
    """The SNR is that of all users at one antenna, and `spread` is in carrier spacings.

    The users send their training symbols all at once, or else `in_turn`.
    """
    rng, prefix, edge = np.random.default_rng(seed), size // 4, int(0.41 * size)
    used = np.r_[-edge:0, 1 : edge + 1]
    known = used[len(used) // 8 :: len(used) // 4]
    data = np.setdiff1d(used, known)

    def modulate(tones):
        return np.fft.ifft(tones)[..., np.arange(-prefix, size)].reshape(num_tx, -1)

    tones = np.zeros((num_tx, training + symbols, size), complex)
    tones[:, :training, used] = rng.choice(QPSK, (num_tx, training, len(used)))
    if in_turn:
        tones[:, :training] *= np.eye(num_tx).repeat(training // num_tx, 1)[..., None]
    labels = rng.integers(len(points), size=(num_tx, symbols, len(data)))
    pilots = rng.choice(QPSK, (num_tx, symbols, len(known)))
    tones[:, training:, data], tones[:, training:, known] = points[labels], pilots
    preamble, sent = modulate(tones[:, :training]), label_bits(labels, points)
    layout = qt.ofdm.Format(size, prefix, data, known, pilots, preamble, points)

    profile = 0.6 ** np.arange(paths)
    taps = normal(rng, (num_rx, num_tx, paths), True) * np.sqrt(profile / profile.sum())
    taps *= np.reshape(gains, (-1, 1)) * size / np.sqrt(len(used))
    signal = np.pad(modulate(tones), [(0, 0), (START, START)])
    offsets = spread / size * rng.uniform(-1, 1, num_tx)
    signal = signal * np.exp(2j * np.pi * offsets[:, None] * np.arange(signal.shape[1]))
    analog = sum(taps[..., k] @ np.roll(signal, k, 1) for k in range(paths))
    noise_std, powers = (
        np.sqrt(num_tx) * 10 ** (-snr_db / 20),
        10 ** (np.array(interferers_db) / 10),
    )
    analog += noise_std * normal(rng, analog.shape, True)
    interference = normal(rng, (num_rx, powers.size), True) * np.sqrt(powers)
    analog += interference @ normal(rng, (powers.size, analog.shape[1]), True)
    received, adc = cut(analog.astype("F"), bits)
    return SimpleNamespace(**locals())
