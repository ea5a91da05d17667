import hashlib
import zlib

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.link.ofdm.wifi import standard

from ofdm_links import amplified, cut, over_the_air, payloads, wifi_burst, wifi_recordings

FEWEST_BITS = {6: 1, 9: 1, 12: 1, 18: 2, 24: 2, 36: 3, 48: 3, 54: 4}
HEADER_END = 400


def good(samples, adc, **options):
    return [p.payload[:-4] for p in qt.ofdm.decode_wifi(samples, adc, **options) if p.crc_ok]


@pytest.mark.parametrize(("bits", "least"), [(1, 80), (2, 120), (3, 130), (None, 130)])
def test_real_packets(recordings, bits, least):
    count = 0
    for samples, expected in wifi_recordings(recordings):
        packets = qt.ofdm.decode_wifi(*cut(samples, bits))
        for packet, truth in zip(packets, expected, strict=True):
            assert (packet.rate_mbps, packet.length) == (truth["rate_mbps"], truth["bytes"])
            assert abs(packet.start - truth["start"]) <= 2
            if packet.crc_ok:
                count += 1
                assert hashlib.sha256(packet.payload).hexdigest() == truth["sha256"]
                assert abs(packet.frequency_offset * 20e6 - truth["frequency_offset_hz"]) < 5e3
    assert count >= least


def test_the_transmitter_gives_the_waveform_of_a_real_one(recordings):
    for samples, _ in wifi_recordings(recordings):
        packet = qt.ofdm.decode_wifi(samples[:6000], None)[0]
        data, states = packet.payload[:-4], range(1, 128)
        waves = np.array([qt.ofdm.encode_wifi(data, packet.rate_mbps, state) for state in states])
        times = np.arange(waves.shape[1])
        heard = samples[packet.start + times] * np.exp(
            -2j * np.pi * packet.frequency_offset * times
        )
        wave = waves[np.abs(waves.conj() @ heard).argmax()]
        inner = times % 80 >= 8  # the real one blends its symbols
        delayed = np.stack([np.roll(wave, lag) for lag in range(-3, 4)], 1)
        residual = np.linalg.lstsq(delayed[inner], heard[inner], rcond=None)[1]
        assert residual < 0.02 * np.sum(np.abs(heard[inner]) ** 2)


@pytest.mark.parametrize(("rate", "bits"), FEWEST_BITS.items())
def test_every_rate_with_short_and_longest_packets(rate, bits):
    frames = [*payloads(1, 1), *payloads(1, 4091), *payloads(1, 100)]
    offset = (-1) ** bits * 230e3 / 20e6
    samples = over_the_air(
        wifi_burst(frames, rate), [1, 0.15j], offset=offset, ppm=40 * (-1) ** rate
    )
    packets = qt.ofdm.decode_wifi(*cut(samples, bits))
    assert [p.payload for p in packets] == [f + zlib.crc32(f).to_bytes(4, "little") for f in frames]
    assert all(p.crc_ok and p.rate_mbps == rate for p in packets) and packets[0].start == 200
    assert packets[1].frequency_offset == pytest.approx(offset, abs=1e-5)


def test_every_simd_target_decodes(simd_target):
    frames = payloads(3, 100)
    assert good(*cut(over_the_air(wifi_burst(frames, 36), offset=0.003), 3)) == frames


@pytest.mark.parametrize(
    ("rate", "bits", "gain", "channel"),
    [
        (54, None, 1, {"dc": 5 - 3j}),
        (54, None, 1, {"dc": 5 - 3j, "offset": 0.008}),
        (12, 4, 1, {"dc": 3j, "offset": 0.002}),
        (18, 2, 3, {}),
        (6, 1, 1, {"snr_db": 8}),
        (6, None, 1, {"snr_db": 4}),
        (6, 2, 1, {"taps": np.exp(1j * np.arange(12) ** 2 - np.arange(12) / 8), "snr_db": 12}),
        (24, 1, 1, {"taps": [[1, 0.3], [0.5j, 1], [0.7, -0.7j], [1j, 0]], "snr_db": 15}),
    ],
)
def test_radios_and_channels(rate, bits, gain, channel):
    frames = payloads(8, 150)
    assert good(*cut(over_the_air(wifi_burst(frames, rate), **channel), bits, gain)) == frames


@pytest.mark.parametrize(
    ("rate", "bits", "gain", "dc", "least"), [(9, 1, 1, 0.5, 75), (12, 2, 0.2, 0, 95)]
)
def test_signs_without_noise_or_offset_to_dither_them(rate, bits, gain, dc, least):
    frames = payloads(100, 150)
    found = good(*cut(over_the_air(wifi_burst(frames, rate), dc=dc), bits, gain))
    assert len(found) >= least and set(found) <= set(frames)


def test_the_rounds_win_packets_that_a_linear_receiver_loses():
    samples, adc = cut(over_the_air(wifi_burst(payloads(20, 200), 36), [1, 0.1], offset=0.002), 2)
    assert len(good(samples, adc)) >= 17 and len(good(samples, adc, iterations=0)) <= 3


@pytest.mark.parametrize("delay", [4, 6, 11, 16])
@pytest.mark.parametrize("gains", [(1, 1j), (0.3, 1), (1, -0.3), (0.1, 1)])
def test_any_echo_within_the_prefix_whichever_is_stronger(delay, gains):
    frames, taps = payloads(2, 100), np.r_[gains[0], np.zeros(delay - 1), gains[1]]
    assert good(over_the_air(wifi_burst(frames, 48), taps, 35, 0.005), None) == frames


@pytest.mark.parametrize(
    ("rate", "bits", "back_off_db", "least"), [(18, 1, 3, 16), (48, 3, 3, 17), (54, None, 0, 19)]
)
def test_a_bent_amplifier_and_an_iq_imbalance_far_off_frequency(rate, bits, back_off_db, least):
    signal = wifi_burst(payloads(20, 150), rate)
    sent = amplified(signal + 0.04j * signal.conj(), back_off_db, am_pm=0.1)
    received = cut(over_the_air(sent, offset=200e3 / 20e6), bits)
    assert len(good(*received)) >= least and len(good(*received, iterations=0)) <= 2


def test_the_reserved_bit_of_the_header_is_ignored():
    (frame,), bits = payloads(1, 50), standard.signal_bits(12, 54)
    bits[[4, 17]] ^= 1
    points, signal = standard.map_bits(bits, standard.SIGNAL_RATE), qt.ofdm.encode_wifi(frame, 12)
    header = standard.modulate(points, standard.DATA_CARRIERS, standard.pilot_symbols())
    signal[320:HEADER_END] = header * 64 / np.sqrt(52)
    assert good(*cut(over_the_air(signal), 1)) == [frame]


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_any_scale(scale):
    frames = payloads(2, 50)
    assert good(over_the_air(wifi_burst(frames, 54)) * np.float32(scale), None) == frames


def test_a_weak_packet_straight_after_a_strong_one():
    frames = payloads(3, 60)
    parts = [
        qt.ofdm.encode_wifi(f, 12) * gain for f, gain in zip(frames, (1, 0.03, 1), strict=True)
    ]
    assert good(over_the_air(np.concatenate(parts), snr_db=50), None) == frames


def test_false_lengths_hide_no_packet_and_are_not_read():
    liar, frames = qt.ofdm.encode_wifi(bytes(4091), 6)[:HEADER_END], payloads(1, 80)
    signal = np.concatenate([np.tile(liar, 50), wifi_burst(frames, 12), liar])
    *lies, packet, last = qt.ofdm.decode_wifi(*cut(over_the_air(signal), 2))
    assert packet.crc_ok and packet.payload[:-4] == frames[0] and len(lies) == 50
    assert all((p.length, p.payload, p.crc_ok) == (4095, b"", False) for p in [*lies, last])


def test_a_foreign_payload_fails():
    signal = qt.ofdm.encode_wifi(bytes(500), 6)
    signal[HEADER_END:] = qt.ofdm.encode_wifi(*payloads(1, 4000), 24)[HEADER_END : len(signal)]
    (packet,) = qt.ofdm.decode_wifi(*cut(over_the_air(signal), 3))
    assert not packet.crc_ok and len(packet.payload) == packet.length == 504


def test_a_preamble_before_garbage_is_seldom_a_header():
    rng, preamble = np.random.default_rng(0), qt.ofdm.encode_wifi(b"a")[:320]
    garbage = rng.normal(0, 0.7, (200, 160, 2)) @ [1, 1j]
    signal = np.hstack([np.tile(preamble, (200, 1)), garbage]).ravel()
    packets = qt.ofdm.decode_wifi(*cut(over_the_air(signal), 2))
    assert len(packets) <= 20 and not any(p.crc_ok for p in packets)


@pytest.mark.parametrize("bits", [1, 3, None])
def test_noise_a_tone_and_silence_give_no_packet(bits):
    noise = np.random.default_rng(0).normal(size=1 << 21).astype(np.float32).view(np.complex64)
    tone = 5 * np.exp(0.3j * np.arange(1 << 17)) + noise[: 1 << 17]
    assert qt.ofdm.decode_wifi(*cut(np.concatenate([noise, tone, np.zeros(5000)]), bits)) == []
    assert qt.ofdm.decode_wifi(np.empty(0, complex), None) == []


@pytest.mark.parametrize("bits", [2, None])
def test_missing_samples_are_bridged(bits):
    frames = payloads(4, 100)
    samples, adc = cut(over_the_air(wifi_burst(frames, 12)), bits)
    samples[:, ::37] = np.nan
    assert good(samples, adc) == frames


@pytest.mark.parametrize(
    "arguments", [("text",), (b"",), (bytes(4092),), (b"a", 11), (b"a", [6]), (b"a", 6, 0)]
)
def test_the_transmitter_refuses_bad_arguments(arguments):
    with pytest.raises(ValueError, match="must be"):
        qt.ofdm.encode_wifi(*arguments)
