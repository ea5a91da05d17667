import inspect

import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, digital, gr
from gnuradio import quantest as qt

from flowgraphs import finish, run_block, tag, time_tag, vector_source
from ofdm_links import cut, over_the_air, payloads, stock_burst

WORD = np.random.default_rng(0).choice([-1.0, 1.0], 64) * (np.abs(np.arange(64) - 32) <= 26)


def through(samples, *chain):
    """The packets that come out of a chain of blocks."""
    top, sink = gr.top_block(), blocks.vector_sink_b()
    top.connect(vector_source(samples.astype(np.complex64).ravel()), *chain, sink)
    top.start()
    finish(top)
    data, tags = bytes(sink.data()), [t for t in sink.tags() if str(t.key) == "packet_length"]
    return [data[t.offset :][: pmt.to_long(t.value)] for t in tags]


def test_two_bits_carry_what_the_stock_receiver_loses():
    frames, adc = payloads(60, 96), qt.Quantizer.optimal(2, 0.75)
    signal = stock_burst(frames, bps_payload=2)
    signal = np.pad(signal / signal.std(), (500, 4000))

    def link():
        air = channels.channel_model(10 ** (-25 / 20), 0.003, 1 + 20e-6, [1, 0.3j, -0.15], 1)
        return air, qt.adc_quantizer(adc)

    ours = through(signal, *link(), qt.ofdm_receiver(adc, bps_payload=2))
    assert len(ours) >= 54 and ours == [data for data in frames if data in ours]
    assert len(through(signal, *link(), digital.ofdm_rx(bps_payload=2))) < 6


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"bps_header": 2, "bps_payload": 3, "scramble_bits": True},
        {"bps_header": 3, "bps_payload": 2, "scramble_bits": True},
        {"fft_len": 128, "cp_len": 32},
        {"sync_word2": ()},
        {"sync_word1": WORD * (np.arange(64) % 2), "sync_word2": WORD},
        {"rolloff": 4},
        {"pilot_carriers": [[]], "pilot_symbols": [[]]},
        {
            "occupied_carriers": [
                [*range(-24, 0), *range(1, 21)],
                [*range(-20, -3), *range(5, 15)],
            ],
            "pilot_carriers": [[22, 24], [-26, 25], [21, 23]],
            "pilot_symbols": [[1, -1], [1j, 1], [-1, -1]],
        },
    ],
    ids=lambda settings: ",".join(settings) or "defaults",
)
def test_it_follows_the_transmitter_s_settings(settings):
    frames = [payloads(1, length)[0] for length in (1, 7, 8, 96, 110, 33)]
    samples, adc = cut(over_the_air(stock_burst(frames, **settings), offset=-0.02), 4)
    settings = {key: value for key, value in settings.items() if key != "rolloff"}
    assert through(samples, qt.ofdm_receiver(adc, **settings)) == frames


def test_it_takes_every_stock_argument_in_the_stock_order():
    ours = list(inspect.signature(qt.ofdm_receiver.__init__).parameters)
    stock = list(inspect.signature(digital.ofdm_rx.__init__).parameters)
    assert ours[2 : len(stock) + 1] == stock[1:]


def test_long_packets_under_large_offsets():
    frames = payloads(2, 500)
    samples = over_the_air(stock_burst(frames, bps_payload=2), offset=0.09, ppm=-50, dc=2)
    assert through(samples, qt.ofdm_receiver(None, bps_payload=2)) == frames


def test_the_tags():
    samples = over_the_air(stock_burst(payloads(3, 20)), [1], snr_db=20, offset=0.01)
    marks = [time_tag(0, 100), tag(0, "rx_rate", 1e3), tag(900, "mark", 7)]
    block = qt.ofdm_receiver(None, packet_length_tag_key="length", packet_num_tag_key="number")
    (tags,) = run_block(block, samples, marks).tags
    second = {key: value for at, key, value in tags if at == 20}
    assert second == {
        "length": 20,
        "number": 1,
        "offset": 760,
        "rx_time": (100, pytest.approx(0.76)),
        "frequency_offset": pytest.approx(0.01, abs=1e-4),
        "snr_db": pytest.approx(20, abs=2),
        "mark": 7,
    }


def test_a_damaged_packet_is_dropped_alone():
    frames = payloads(3, 20)
    signal = stock_burst(frames)
    signal[900:1100] = signal[300:500]
    assert through(over_the_air(signal), qt.ofdm_receiver(None)) == frames[::2]


def test_it_follows_the_agc_within_a_packet():
    frames, adc = payloads(10, 300), qt.Quantizer.optimal(4)
    samples = 1e-3 * over_the_air(stock_burst(frames, bps_payload=3, scramble_bits=True))
    front_end = qt.adc_quantizer(adc, agc=True, agc_window=16)
    receiver = qt.ofdm_receiver(adc, bps_payload=3, scramble_bits=True)
    assert len(through(samples, front_end, receiver)) >= 9
