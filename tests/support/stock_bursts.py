"""Frames through GNU Radio's own modulator, Channel Model and filters, and the usual equalizer."""

from types import SimpleNamespace

import numpy as np
from gnuradio import blocks, channels, digital, filter, gr
from gnuradio import quantest as qt

from links import QPSK

SHAPE = {"samples_per_symbol": 4, "excess_bw": 0.35, "taps": 4, "max_frequency_offset": 0.003}
PILOTS = qt.make_pilots("qpsk", 1, 128)


def three_paths(rng, step=4):
    """Over two symbols, with unit power."""
    taps = np.zeros(2 * step + 1, complex)
    gains = np.array([1, 0.7, 0.5]) * np.exp(2j * np.pi * rng.random(3))
    taps[[0, rng.integers(step // 2, 3 * step // 2 + 1), -1]] = gains
    return taps


def modulate(symbols, points, step, excess_bw):
    bits = len(points).bit_length() - 1
    labels = np.abs(np.ravel(symbols)[:, None] - points).argmin(1)
    data = np.packbits(labels[:, None] >> np.arange(bits)[::-1] & 1)
    constellation = digital.constellation_calcdist(
        list(points), [], 1, 1, digital.constellation.NO_NORMALIZATION
    )
    modulator = digital.generic_mod(constellation, False, step, True, excess_bw)
    return through(blocks.vector_source_b(data.tolist()), modulator)


def through(source, *chain):
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(source, *chain, sink)
    top.run()
    return np.array(sink.data(), np.complex64)


def send(
    seed,
    frames=3,
    payload=500,
    snr_db=12,
    *,
    paths=None,
    antennas=1,
    points=QPSK,
    pilots=PILOTS,
    step=4,
    offset=0.002,
    ppm=100,
    cutoff=0.8,
    gap=37,
    excess_bw=0.35,
):
    """`analog` has unit power, and `snr_db` holds behind the receive filter.

    Its `cutoff` is in symbol rates, or None for white noise. Random symbols fill the gaps.
    `peaks` are the samples at which the first path brings each symbol of each frame.
    """
    rng, width = np.random.default_rng([seed, 1]), len(points).bit_length() - 1
    bits = rng.integers(0, 2, (frames, payload, width))
    period = gap + pilots.shape[1] + payload
    symbols = rng.choice(points, frames * period + 16 * step + 40)
    framed = symbols[: frames * period].reshape(frames, period)
    framed[:, gap:-payload], framed[:, -payload:] = (
        pilots,
        points[bits @ 2 ** np.arange(width)[::-1]],
    )
    sent = modulate(symbols, points, step, excess_bw)
    low_pass = filter.firdes.low_pass(1, step, cutoff, 0.3) if cutoff else [1.0]
    noise = 10 ** (-snr_db / 20) / np.linalg.norm(low_pass)
    analog = []
    for _ in range(antennas):
        taps = three_paths(rng, step) if paths is None else np.asarray(paths, complex)
        taps = taps / np.convolve(sent, taps).std()
        clock, noise_seed = 1 + 1e-6 * ppm, int(rng.integers(1, 2**30))
        model = channels.channel_model(noise, offset, clock, list(taps), noise_seed)
        source = blocks.vector_source_c(sent.tolist())
        analog.append(through(source, model, filter.fir_filter_ccf(1, low_pass)))
    scale = (1 + 10 ** (-snr_db / 10)) ** -0.5
    times = period * np.arange(frames)[:, None] + np.arange(gap, period)
    # The modulator's delay, less the 3 samples by which the model's resampler looks ahead.
    peaks = (step * times + 5.5 * step**2 - 3) / clock + (len(low_pass) - 1) / 2
    return SimpleNamespace(
        analog=scale * np.array(analog), bits=bits, peaks=peaks, offset=offset, step=step
    )


def digitize(analog, bits):
    """The ADC, None for no bits, and its samples."""
    adc = qt.Quantizer.optimal(bits, 0.5**0.5) if bits else None
    return adc, (adc(analog) if adc else analog).astype(np.complex64)


def least_squares_bits(link, samples, span=9, pilots=PILOTS):
    """QPSK from a half-symbol-spaced equalizer that is told the timing and the offset.

    It spans so many symbols behind a matched filter, and is trained on each frame's pilots.
    """
    step, count = link.step, pilots.shape[1]
    pulse = filter.firdes.root_raised_cosine(1, step, 1, 0.35, 8 * step + 1)
    turned = samples * np.exp(-2j * np.pi * link.offset * np.arange(samples.shape[1]))
    matched = np.array([np.convolve(row, pulse, "same") for row in turned])
    decided = []
    for peaks in link.peaks:
        times = peaks[:, None] + step * (1 + np.arange(-span, span + 1) / 2)
        near = np.floor(times).astype(int)[..., None] + np.arange(-5, 7)
        distances = near - times[..., None]
        weights = np.sinc(distances) * np.cos(np.pi * distances / 12) ** 2
        rows = np.concatenate([(row[near] * weights).sum(-1) for row in matched], axis=1)
        gram = rows[:count].conj().T @ rows[:count]
        gram += 0.01 * np.trace(gram) / len(gram) * np.eye(len(gram))
        taps = np.linalg.solve(gram, rows[:count].conj().T @ pilots[0])
        decided.append((rows[count:] @ taps).view(float).reshape(-1, 2) > 0)
    return np.array(decided)
