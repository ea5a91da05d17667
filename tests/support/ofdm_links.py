"""OFDM transmitters and a radio channel, for the tests and the benchmarks."""

import json
from itertools import pairwise

import numpy as np
from gnuradio import quantest as qt
from gnuradio.quantest.link.ofdm.wifi.high_throughput import delimiter

# The step of least distortion for a Gaussian rail of unit deviation, by bits.
STEPS = {1: 1.596, 2: 0.9957, 3: 0.586, 4: 0.335}


def cut(samples, bits, gain=1.0):
    """The samples behind an ADC that is set to their RMS, and that ADC. None leaves them whole."""
    if bits is None:
        return samples, None
    adc = qt.Quantizer.uniform(
        bits, STEPS[bits] * np.sqrt(np.mean(np.abs(samples) ** 2) / 2) / gain
    )
    return adc(samples), adc


def over_the_air(signal, taps=(1, 0.3j), snr_db=30, offset=0.0, ppm=0.0, dc=0.0, seed=0):
    """(rx, n), with a row of taps for each antenna. The signal begins 200 samples in."""
    padded = np.pad(signal, 200)
    times = np.arange(len(padded)) * (1 + ppm * 1e-6)
    if ppm:
        nearby = times.astype(int)[:, None] + np.arange(-12, 13)
        lag = nearby - times[:, None]
        kernel = np.sinc(lag) * np.cos(np.pi * lag / 27) ** 2
        padded = (padded.take(nearby, mode="clip") * kernel).sum(1)
    rows = np.array([np.convolve(padded, row)[: len(padded)] for row in np.atleast_2d(taps)])
    rows = rows / np.sqrt(np.mean(np.abs(rows[:, 200:-200]) ** 2))
    noise = np.random.default_rng(seed).normal(size=(*rows.shape, 2)) @ [1, 1j]
    rows = rows * np.exp(2j * np.pi * offset * times) + noise * 10 ** (-snr_db / 20) / np.sqrt(2)
    return (rows + dc).astype(np.complex64)


def amplified(signal, back_off_db, smoothness=2, am_pm=0.0):
    """Through Rapp's amplifier at four times the rate. The phase turns by `am_pm` at saturation."""
    count = len(signal)
    spectrum = np.fft.fft(signal, count)
    wide = 4 * np.fft.ifft(np.insert(spectrum, count // 2, np.zeros(3 * count)))
    drive = np.abs(wide) ** 2 / 10 ** (back_off_db / 10)
    wide *= np.exp(1j * am_pm * 2 * drive / (1 + drive)) / (1 + drive**smoothness) ** (
        0.5 / smoothness
    )
    return np.fft.ifft(np.delete(np.fft.fft(wide), np.s_[count // 2 : count // 2 + 3 * count])) / 4


def cyclically_shifted(packet, legacy_shift, ht_shift, cp_length=16):
    """An 802.11n packet as a further transmit antenna sends it, advanced within each field."""
    edges = [0, 160, *range(320, 720, 80), *range(720, len(packet) + 1, 64 + cp_length)]
    shifted = np.empty_like(packet)
    for first, stop in pairwise(edges):
        times = np.arange(first - stop, 0) + (legacy_shift if first < 560 else ht_shift)
        shifted[first:stop] = packet[stop - 64 + times % 64]
    return shifted


def aggregate(frames):
    """An A-MPDU of frames that end in their check sums."""
    return b"".join(delimiter(len(f)) + f + bytes(-len(f) % 4) for f in frames)


def payloads(count, length, seed=0):
    rng = np.random.default_rng(seed)
    return [rng.bytes(length) for _ in range(count)]


def wifi_burst(frames, rate_mbps, gap=60):
    packets = [qt.ofdm.encode_wifi(data, rate_mbps, 1 + k % 127) for k, data in enumerate(frames)]
    return np.concatenate([np.pad(packet, (0, gap)) for packet in packets])


def stock_burst(frames, **settings):
    """From GNU Radio's own OFDM Transmitter, which stalls on over 4,095 samples a packet."""
    from gnuradio import blocks, digital, gr

    from flowgraphs import finish, tag

    starts = np.cumsum([0, *map(len, frames)]).tolist()
    tags = [tag(at, "packet_length", len(data)) for at, data in zip(starts, frames, strict=False)]
    source = blocks.vector_source_b(list(b"".join(frames)), False, 1, tags)
    top, sink = gr.top_block(), blocks.vector_sink_c()
    top.connect(source, digital.ofdm_tx(**settings), sink)
    top.start()
    finish(top)
    return np.array(sink.data())


def wifi_recordings(recordings):
    """Each real recording's samples, and its packets as an independent receiver found them."""
    folder = recordings / "wifi"
    for name, packets in json.loads((folder / "packets.json").read_text()).items():
        yield np.fromfile(folder / name, np.int16).astype(np.float32).view(np.complex64), packets
