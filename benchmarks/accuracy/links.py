"""The figures of docs/channel.md on real radios and of docs/packets.md.

The real packets are in the folder QUANTEST_RECORDINGS.
"""

import os
import sys
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests" / "support"))
import renew
from ofdm_links import amplified, cut, over_the_air, payloads, wifi_burst, wifi_recordings
from real_radio import DC_DB, IMAGE_DB, MAX_OFFSET, radio_link, trusted_and_wrong

FAULTS = {"offset": MAX_OFFSET, "dc": 10 ** (DC_DB / 20), "image": 10 ** (IMAGE_DB / 20)}
IGNORED = [
    *FAULTS.items(),
    ("offset", 2e-4),
    ("offset", 1e-3),
    ("tone", 0.5),
    ("shift", 1),
    ("swap", 1),
]
QPSK = np.array([-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j]) / 2**0.5
QAM16 = np.add.outer([-3, -1, 3, 1], [-3j, -1j, 3j, 1j]).ravel() / 10**0.5


def decibels(errors):
    return 10 * np.log10(np.mean(abs(errors) ** 2))


def radios():
    def estimate(link, *radio):
        return qt.estimate_channel(
            link.received, link.pilots, link.adc, link.noise_std, 1, "mmse", *radio
        )

    for bits in 1, 2, 3:
        ideal, real = (radio_link(bits, 3, 2000, faults=faults) for faults in ({}, FAULTS))
        plain, fitted = estimate(ideal), estimate(real, MAX_OFFSET, True, True)
        errors, offsets = fitted.channel - real.channel, fitted.frequency_offset - real.offset
        links = [radio_link(bits, 3, 500, faults=[fault]) for fault in IGNORED]
        print(
            f"{bits} bits: ideal {decibels(plain.channel - ideal.channel):.1f} dB,",
            f"fitted {decibels(errors):.1f} dB, offset over its bound",
            f"{np.sqrt(np.mean(offsets**2) / fitted.frequency_offset_crb.mean()):.2f},",
            f"covered {np.mean(abs(errors.real) < 2**0.5 * fitted.std):.1%},",
            f"trusted {plain.trusted.mean():.1%}, wrongly trusted at worst",
            f"{max(trusted_and_wrong(estimate(link), link.channel) for link in links):.1%}",
        )


def detection():
    rng = np.random.default_rng(0)
    for rx, tx, points, bits, snr_db in (
        (16, 4, QPSK, 1, 10),
        (64, 8, QAM16, 1, 20),
        (32, 8, QAM16, 2, 25),
    ):
        channel, noise = (rng.normal(size=(1000, rx, n, 2)) @ [1, 1j] / 2**0.5 for n in (tx, 100))
        labels, noise_std = (
            rng.integers(points.size, size=(1000, tx, 100)),
            np.sqrt(tx / 10 ** (snr_db / 10)),
        )
        adc = qt.Quantizer.optimal(bits, np.sqrt((tx + noise_std**2) / 2))
        received = adc(channel @ points[labels] + noise_std * noise)
        sent = labels[..., None] >> np.arange(points.size.bit_length() - 1)[::-1] & 1
        for method in "bussgang", "auto":
            found = qt.detect_symbols(received, channel, adc, noise_std, points, method=method)
            print(f"{rx}x{tx}, {bits} bits, {found.method}: {np.mean((found.llr > 0) != sent):.1e}")


def bent_transmitters():
    """40 packets each, 200 kHz off, through an amplifier 3 dB below saturation (EVM -19 dB)."""
    for rate, bits in (12, 1), (18, 1), (36, 2), (48, 3), (54, None):
        sent = amplified(wifi_burst(payloads(40, 150), rate), 3)
        received = cut(over_the_air(sent, offset=0.01), bits)
        good = [sum(p.crc_ok for p in qt.ofdm.decode_wifi(*received, n)) for n in (0, 50)]
        print(f"bent, {rate} Mb/s, {bits} bits: linear {good[0]}, iterated {good[1]}")


def real_packets(recordings):
    for bits in 1, 2, 3, None:
        files = [cut(samples, bits) for samples, _ in wifi_recordings(recordings)]
        good = [
            sum(p.crc_ok for file in files for p in qt.ofdm.decode_wifi(*file, n)) for n in (0, 50)
        ]
        print(f"Wi-Fi, {bits} bits: linear {good[0]}, iterated {good[1]}")
    for name in "rx_mimo_data_08_02", "mimo_60_145_try_2", "simo_103_180_145":
        print(name, [f"{renew.bit_errors(recordings, name, bits):.2%}" for bits in (1, 2, 3, None)])


if __name__ == "__main__":
    radios()
    detection()
    bent_transmitters()
    if folder := os.environ.get("QUANTEST_RECORDINGS"):
        real_packets(Path(folder))
