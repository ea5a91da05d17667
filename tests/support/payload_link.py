"""Frames of pilots and payload between two imperfect radios, in plain NumPy."""

from types import SimpleNamespace

import numpy as np
from gnuradio import quantest as qt

from flowgraphs import run_block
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
    spread=0.0,
    delays=0,
    gains=1,
    fades=True,
    interferers_db=(),
    seed=0,
):
    """The SNR is that of all transmitters at one antenna. `walk` is the phase's RMS step.

    Each antenna's channel has the same total power, so that no frame is lost in a fade. Each
    transmitter's offset is within `spread` of `frequency`, and it is late by its entry of `delays`.
    Unless the link `fades`, all frames have the same channel and offsets. The interferers are
    Gaussian, and so many dB above one transmitter.
    """
    rng, noise_std = np.random.default_rng(seed), np.sqrt(num_tx) * 10 ** (-snr_db / 20)
    powers, others = 10 ** (np.array(interferers_db) / 10), np.random.default_rng([seed, 1])
    adc = bits and qt.Quantizer.optimal(bits, np.sqrt((num_tx + powers.sum() + noise_std**2) / 2))
    pilots = qt.make_pilots("qpsk", num_tx, num_pilots)
    channel = normal(rng, (frames, num_rx, num_tx), True)
    channel /= np.sqrt(np.mean(abs(channel) ** 2, axis=-1, keepdims=True))
    channel = gains * (channel if fades else channel[[0] * frames])
    labels = rng.integers(len(points), size=(frames, num_tx, length))
    sent = np.concatenate([np.tile(pilots, (frames, 1, 1)), points[labels]], axis=-1)
    phase = np.cumsum(2 * np.pi * frequency + walk * rng.normal(size=sent[:, 0].shape), axis=-1)
    phase -= phase[:, :num_pilots].mean(axis=-1, keepdims=True)
    offsets = spread * others.uniform(-1, 1, (frames if fades else 1, num_tx))
    time = np.arange(num_pilots + length) - (num_pilots - 1) / 2
    elapsed = time + (not fades) * time.size * np.arange(frames)[:, None, None]
    turned = sent * np.exp(2j * np.pi * offsets[..., None] * elapsed)
    for tx, delay in enumerate(np.broadcast_to(delays, num_tx)):  # frames follow back to back
        turned[:, tx] = np.roll(turned[:, tx], delay)
    interference = normal(others, (frames, num_rx, powers.size), True) * np.sqrt(powers)
    clean = channel @ turned * np.exp(1j * phase[:, None])
    clean += interference @ normal(others, (frames, powers.size, time.size), True)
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


def detect(link, streams=None, tags=(), **options):
    """Tells the block only what a user would know, unless the options say more."""
    settings = {"pilots": link.pilots, "quantizer": link.adc, "noise_std": None}
    settings |= {"constellation": link.points, "payload_length": link.length}
    settings |= {"num_rx": link.num_rx, "max_frequency_offset": 0.01}
    block = qt.symbol_detector(**settings | options)
    results = run_block(block, link.streams if streams is None else streams, tags)
    results.llr = np.reshape(results.streams, (link.num_tx, -1, *link.bits.shape[2:])).swapaxes(
        0, 1
    )
    results.column = lambda key: np.array([metadata[key] for metadata, _ in results.pdus])
    return results
