"""802.11n's mixed format, and the later formats that are only named."""

import zlib

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.link.ofdm.wifi import high_throughput, standard
from gnuradio.quantest.link.ofdm.wifi.high_throughput import Signal
from gnuradio.quantest.link.ofdm.wifi.receiver import WifiStream
from gnuradio.quantest.simulation.wifi import ht_packet

from ofdm_links import aggregate, cut, cyclically_shifted, over_the_air, payloads

# The standard's table, with the long and the short guard interval.
MBPS = [(6.5, 7.2), (13, 14.4), (19.5, 21.7), (26, 28.9), (39, 43.3), (52, 57.8), (58.5, 65)]
MBPS += [(65, 72.2)]
FEWEST_BITS = [1, 1, 2, 2, 3, 4, 4, None]


def decode(signal, bits=None, **channel):
    return qt.ofdm.decode_wifi(*cut(over_the_air(signal, **channel), bits))


def test_the_check_sums_of_the_standard():
    bits = [*map(int, "1111000100100110000000001110000000" + "10101000")]
    assert Signal.parse(bits).bits()[:42].tolist() == bits
    assert high_throughput.delimiter(0) == bytes.fromhex("0000144e")


@pytest.mark.parametrize("short_gi", [False, True])
@pytest.mark.parametrize("mcs", range(8))
def test_every_scheme_with_short_and_long_packets(mcs, short_gi):
    frames = [*payloads(1, 1), *payloads(1, 1500), *payloads(1, 100)]
    sent = [np.pad(qt.ofdm.encode_wifi(f, mcs=mcs, short_gi=short_gi), (0, 40)) for f in frames]
    packets = decode(np.concatenate(sent), FEWEST_BITS[mcs], offset=0.01, ppm=40 * (-1) ** mcs)
    assert [packet.payload[:-4] for packet in packets if packet.crc_ok] == frames
    assert {(p.standard, p.mcs, p.short_gi, p.rate_mbps) for p in packets} == {
        ("802.11n", mcs, short_gi, MBPS[mcs][short_gi])
    }
    assert packets[0].start == 200


@pytest.mark.parametrize("snr_db", [10, 35])
def test_the_snr_is_the_true_one(snr_db):
    packets = decode(np.tile(qt.ofdm.encode_wifi(bytes(99), mcs=0), 9), snr_db=snr_db)
    assert np.mean([packet.snr_db for packet in packets]) == pytest.approx(snr_db, abs=0.7)


@pytest.mark.parametrize("short_gi", [False, True])
@pytest.mark.parametrize("gains", [(0, 1), (1, 0.7j)])
def test_two_transmit_antennas_change_the_channel_after_the_header(short_gi, gains):
    (frame,) = payloads(1, 300)
    first = qt.ofdm.encode_wifi(frame, mcs=7, short_gi=short_gi)
    second = cyclically_shifted(first, 4, 8, 8 if short_gi else 16)
    (packet,) = decode(gains[0] * first + gains[1] * second, snr_db=35, offset=-0.004)
    assert packet.crc_ok and packet.payload[:-4] == frame


def test_an_aggregate_gives_each_frame_and_loses_only_the_damaged_one():
    frames = [f + zlib.crc32(f).to_bytes(4, "little") for f in payloads(5, 1201)]
    sent = bytearray(aggregate(frames))
    sent[1300] ^= 1  # in the second frame
    sent[2 * len(sent) // 5 + 2] ^= 1  # in the third delimiter
    packets = decode(ht_packet(bytes(sent), Signal(4, 0, len(sent), is_aggregate=1), 5), 3)
    assert [(p.crc_ok, p.length, p.start, p.aggregated) for p in packets] == [
        (is_good, 1205, 200, True) for is_good in (True, False, True, True)
    ]
    assert [p.payload for p in packets if p.crc_ok] == [frames[0], *frames[3:]]


@pytest.mark.parametrize(
    ("signal", "unsupported", "mbps"),
    [
        (Signal(15, 0, 900), "several streams", 130),
        (Signal(7, 1, 900, has_short_gi=1), "40 MHz", 150),
        (Signal(2, 0, 900, stbc=1, is_ldpc=1), "STBC, LDPC", 19.5),
    ],
)
def test_what_is_not_decoded_is_named(signal, unsupported, mbps):
    sent = qt.ofdm.encode_wifi(bytes(99), mcs=0)
    sent[320:560] = high_throughput.headers(signal, 105) * 64 / np.sqrt(56)
    (packet,) = decode(sent, 3)
    assert (packet.unsupported, packet.rate_mbps, packet.length) == (unsupported, mbps, 900)
    assert not (packet.crc_ok or packet.payload) and packet.snr_db > 20


@pytest.mark.parametrize(("name", "length"), [("802.11ac", 99), ("802.11ax", 100)])
def test_the_later_standards_are_named(name, length):
    header = standard.map_bits(standard.signal_bits(6, length), standard.SIGNAL_RATE)
    points = np.random.default_rng(0).choice([-1 + 0j, 1], (35, 48))
    points[0], points[2] = header, points[2] * (1j if name == "802.11ac" else 1)
    points[1] = header if name == "802.11ax" else points[1]
    symbols = standard.modulate(points, standard.DATA_CARRIERS, standard.pilot_symbols())
    (packet,) = decode(np.r_[standard.preamble(), symbols], 2)
    assert (packet.standard, packet.unsupported, packet.rate_mbps) == (name, name, 0)


def test_a_legacy_packet_that_could_be_a_later_one_is_not():
    frames = payloads(20, 95)
    packets = decode(np.concatenate([qt.ofdm.encode_wifi(f) for f in frames]), 1, snr_db=6)
    assert [packet.payload[:-4] for packet in packets if packet.crc_ok] == frames


@pytest.mark.parametrize(("bits", "scale"), [(2, 1), (None, 1e25)])
def test_two_antennas_with_missing_samples_in_any_pieces(bits, scale):
    frames = payloads(3, 80)
    sent = np.concatenate([qt.ofdm.encode_wifi(f, mcs=2, short_gi=True) for f in frames])
    samples, adc = cut(
        over_the_air(sent, [[1, 0.3], [0.2, 1j]])[:, :-200] * np.float32(scale), bits
    )
    samples[0, ::41] = np.nan
    whole, stream = qt.ofdm.decode_wifi(samples, adc), WifiStream(adc, 2)
    pieces = np.array_split(samples.astype(np.complex64), 97, axis=1)
    assert [p for piece in pieces for p in stream.feed(piece)] + stream.flush() == whole
    assert [packet.payload[:-4] for packet in whole if packet.crc_ok] == frames
