"""Wi-Fi and symbol detection on one core. The real packets are in QUANTEST_RECORDINGS."""

import os
import sys
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt

from harness import Row, measure

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests" / "support"))
from ofdm_uplink import ofdm_uplink

RNG = np.random.default_rng(0)


def noise(*shape):
    return (RNG.standard_normal((*shape, 2), np.float32) * 0.5**0.5).view("F")[..., 0]


def cut(samples, bits):
    adc = qt.Quantizer.optimal(bits, samples.real.std())
    return adc(samples), adc


def idle_row():
    """A second at a time, so that the whole is a minute of different noise."""
    cpu_s = 0.0
    for _ in range(60):
        stream, packets = cut(noise(20_000_000), 2), []
        (timing,) = measure(lambda s=stream, p=packets: p.extend(qt.ofdm.decode_wifi(*s)), rounds=1)
        cpu_s += timing.cpu_s
        assert not packets
    job = "Wi-Fi search in a minute of noise, 2 bits"
    return Row(job, f"{1200 / cpu_s:.0f} Msps", "20 Msps", 60 / cpu_s, 1, cpu_s)


def real_rows():
    paths = sorted(Path(os.environ.get("QUANTEST_RECORDINGS", "")).glob("wifi/*.ci16"))
    files = [cut(np.fromfile(path, "<i2").astype("f").view("F"), 3) for path in paths]
    if not files:
        return []

    def decode():
        assert sum(p.crc_ok for file in files for p in qt.ofdm.decode_wifi(*file)) == 130

    (timing,) = measure(decode)
    speed = 130 / timing.cpu_s
    job = "The 130 real Wi-Fi packets, 3 bits"
    return [Row(job, f"{speed:,.0f} packets/s", "2,000", speed / 2000, 1, timing.cpu_s)]


def growth_row():
    def decoder(length):
        packet = np.pad(qt.ofdm.encode_wifi(RNG.bytes(length), 12), 200)
        stream = cut(packet + 0.1 * noise(packet.size), 2)
        assert qt.ofdm.decode_wifi(*stream)[0].crc_ok
        return lambda: qt.ofdm.decode_wifi(*stream)

    short, long = measure(decoder(400), decoder(4000), rounds=20)
    return Row(
        "A Wi-Fi packet of 4,000 bytes, 2 bits",
        f"{1e3 * long.wall_s:.1f} ms",
        f"400 bytes {1e3 * short.wall_s:.1f} ms",
        long.wall_s / short.wall_s,
        10,
        long.cpu_s,
        at_most=True,
    )


def detection_row():
    points, channel, count = (
        np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j]) / 2**0.5,
        noise(16, 4),
        200_000,
    )
    sent, noise_std = RNG.choice(points, (4, count)), 0.4**0.5
    received, adc = cut((channel @ sent + noise_std * noise(16, count)).astype("F"), 1)
    (timing,) = measure(lambda: qt.detect_symbols(received, channel, adc, noise_std, points))
    speed = count / timing.cpu_s / 1e6
    job = "Symbol detection, 16x4 QPSK, 1 bit"
    return Row(job, f"{speed:.2f} M vectors/s", "1 M", speed, 1, timing.cpu_s)


def ofdm_row():
    link = ofdm_uplink(spread=0.1)
    (timing,) = measure(lambda: qt.ofdm.receive(link.received, link.layout, link.adc, link.symbols))
    job = "An OFDM frame of 28 symbols, 32x8 with offsets, 3 bits"
    return Row(
        job, f"{timing.cpu_s:.2f} CPU s", "0.3", timing.cpu_s / 0.3, 1, timing.cpu_s, at_most=True
    )


def run():
    return [*real_rows(), growth_row(), detection_row(), ofdm_row(), idle_row()]
