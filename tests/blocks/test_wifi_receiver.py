import numpy as np
import pytest
from gnuradio import quantest as qt

from flowgraphs import run_block, tag, time_tag
from ofdm_links import cut, over_the_air, payloads, wifi_burst

FRAMES = payloads(4, 100)
PERIOD = len(wifi_burst(FRAMES, 24)) // 4


def received(results):
    return [bytes(vector[:-4]) for _, vector in results.pdus]


@pytest.mark.parametrize("chunk", [None, 61])
def test_it_gives_the_function_s_packets_with_their_times(chunk):
    samples, adc = cut(over_the_air(wifi_burst(FRAMES, 24), [[1, 0.2], [0.3j, 1]])[:, :-260], 2)
    results = run_block(qt.wifi_receiver(adc, 2), samples, [time_tag(0, 5)], chunk=chunk)
    assert received(results) == FRAMES
    for (metadata, _), packet in zip(results.pdus, qt.ofdm.decode_wifi(samples, adc), strict=True):
        assert metadata == {
            "offset": packet.start,
            "rx_time": (5, pytest.approx(packet.start / 20e6)),
            "rate_mbps": 24,
            "length": 104,
            "snr_db": packet.snr_db,
            "frequency_offset": packet.frequency_offset,
            "crc_ok": True,
            "trusted": True,
            "spoiled": False,
        }


def test_no_packet_spans_a_retune():
    samples = over_the_air(wifi_burst(FRAMES, 24))
    marks = [tag(0, "rx_freq", 2412e6), tag(200 + PERIOD + 700, "rx_freq", 2437e6)]
    assert received(run_block(qt.wifi_receiver(None), samples, marks)) == [FRAMES[0], *FRAMES[2:]]
    pdus = run_block(qt.wifi_receiver(None, include_failed=True), samples, marks).pdus
    flags = [(metadata["trusted"], metadata["spoiled"]) for metadata, _ in pdus]
    assert flags == [(True, False), (False, True), (True, False), (True, False)]


def test_a_step_of_the_gain_needs_its_tag():
    samples, step = over_the_air(wifi_burst(FRAMES[:1], 54)), 200 + 480
    samples[:, step:] *= 0.4
    adc = qt.Quantizer.optimal(6, 0.7)
    assert not run_block(qt.wifi_receiver(adc), adc(samples)).pdus
    marks = [tag(step, "adc_scale", 0.4), tag(step + 50, "adc_scale", "junk")]
    assert received(run_block(qt.wifi_receiver(adc), adc(samples), marks)) == FRAMES[:1]


def test_the_wrong_quantizer_gets_a_warning():
    block, warnings = qt.wifi_receiver(qt.Quantizer([0])), []
    block._warn = lambda kind, message: warnings.append(message)
    assert not run_block(block, np.asarray(over_the_air(wifi_burst(FRAMES, 6)))).pdus
    assert "none of the quantizer's levels" in warnings[0]
