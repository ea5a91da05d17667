"""Frames of pilots and payload between two imperfect radios, in plain NumPy."""

from types import SimpleNamespace

import numpy as np
from gnuradio import quantest as qt

from links import QPSK, label_bits, normal, quantize


def payload_link(
    num_rx,
    num_tx,
    bits,
    snr_db,
    points=QPSK,
    *,
    frames=10,
    num_pilots=64,
    length=500,
    frequency=0.0,
    walk=0.0,
    dc=0.0,
    image=0.0,
    seed=0,
):
    """The SNR is that of all transmitters at one antenna. `walk` is the phase's RMS step.

    Each antenna's channel has the same total power, so that no frame is lost in a fade.
    """
    rng, noise_std = np.random.default_rng(seed), np.sqrt(num_tx) * 10 ** (-snr_db / 20)
    adc = bits and qt.Quantizer.optimal(bits, np.sqrt((num_tx + noise_std**2) / 2))
    pilots = qt.make_pilots("qpsk", num_tx, num_pilots)
    channel = normal(rng, (frames, num_rx, num_tx), True)
    channel /= np.sqrt(np.mean(abs(channel) ** 2, axis=-1, keepdims=True))
    labels = rng.integers(len(points), size=(frames, num_tx, length))
    sent = np.concatenate([np.tile(pilots, (frames, 1, 1)), points[labels]], axis=-1)
    phase = np.cumsum(2 * np.pi * frequency + walk * rng.normal(size=sent[:, 0].shape), axis=-1)
    phase -= phase[:, :num_pilots].mean(axis=-1, keepdims=True)
    clean = channel @ sent * np.exp(1j * phase[:, None])
    analog = clean + image * clean.conj() + dc + noise_std * normal(rng, clean.shape, True)
    received = (quantize(analog, adc) if adc else analog).astype("F")
    made = SimpleNamespace(**locals())
    made.bits, made.streams = label_bits(labels, points), np.concatenate(received, axis=-1)
    return made


def known_channel_errors(link, method="auto"):
    """The bit error rate of a detector that is told everything but the payload."""
    payload = slice(link.num_pilots, None)
    found = qt.detect_symbols(
        link.received[..., payload],
        link.channel,
        link.adc,
        link.noise_std,
        link.points,
        method=method,
        phase=link.phase[:, payload],
        dc_offset=link.dc,
        iq_image=link.image,
    )
    return np.mean(found.bits != link.bits)
