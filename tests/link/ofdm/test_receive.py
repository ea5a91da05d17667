from dataclasses import dataclass

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.link.symbol_detection.constellation import square_qam
from scipy.special import expit, ndtr

import renew
from ofdm_links import cut, over_the_air


@dataclass
class Link:
    """One frame, in which the transmitters send their training one after the other."""

    size: int = 64
    prefix: int = 16
    tx: int = 1
    bits: int = 2
    symbols: int = 30
    pilots: int = 4

    def __post_init__(self):
        rng, edge = np.random.default_rng(0), int(0.4 * self.size)
        used = np.r_[-edge:0, 1 : edge + 1]
        pilots = used[
            ((np.arange(self.pilots) + 0.5) * len(used) / max(self.pilots, 1)).astype(int)
        ]
        self.data, points = np.setdiff1d(used, pilots), square_qam(self.bits)
        training = np.zeros((1, 2, self.size), complex)
        training[..., used] = rng.choice(square_qam(2), (2, len(used)))
        preamble = np.kron(np.eye(self.tx), self.modulate(training))
        labels = rng.integers(len(points), size=(self.tx, self.symbols, len(self.data)))
        tones = np.zeros((self.tx, self.symbols, self.size), complex)
        tones[..., self.data], tones[..., pilots] = points[labels], 1
        self.sent = labels[..., None] >> np.arange(self.bits)[::-1] & 1
        self.signal = np.hstack([preamble, self.modulate(tones)]) * self.size / np.sqrt(len(used))
        self.layout = qt.ofdm.Format(
            self.size, self.prefix, self.data, pilots, [1] * self.pilots, preamble, points
        )

    def modulate(self, tones):
        return np.fft.ifft(tones)[..., np.arange(-self.prefix, self.size)].reshape(len(tones), -1)

    def heard(self, rx=1, snr_db=25, spread=0.0):
        """Each transmitter has its own channel, and its own offset within `spread`."""
        taps = np.random.default_rng(1).normal(size=(self.tx, rx, 3, 2)) @ [1, 1j] * [1, 0.4, 0.2]
        offsets = 0.1 / self.size + spread * np.linspace(-1, 1, self.tx)
        parts = zip(self.signal, taps, offsets, strict=True)
        return sum(over_the_air(s, h, snr_db, f, seed=k) for k, (s, h, f) in enumerate(parts))

    def errors(self, samples, adc, **options):
        (frame,) = qt.ofdm.receive(samples, self.layout, adc, self.symbols, **options)
        assert frame.llr.shape == self.sent.shape and abs(frame.start - 200) <= 2
        return np.mean((frame.llr > 0) != self.sent)


def test_unquantized_qpsk_meets_the_closed_form(simd_target):
    link = Link(symbols=300)
    samples = over_the_air(link.signal[0], [1], snr_db=5, offset=-0.004)
    (frame,) = qt.ofdm.receive(samples, link.layout, None, link.symbols)
    expected = ndtr(-np.sqrt(10**0.5 * 64 / 50))
    assert np.mean((frame.llr > 0) != link.sent) == pytest.approx(expected, rel=0.15)
    assert frame.start == 200 and frame.snr_db == pytest.approx(5, abs=0.3)
    assert frame.frequency_offset == pytest.approx(-0.004, abs=5e-6)


@pytest.mark.parametrize(
    ("link", "rx", "bits"),
    [
        (Link(bits=4), 4, 1),
        (Link(bits=4), 1, 2),
        (Link(tx=2), 4, 1),
        (Link(tx=4, bits=4, symbols=10), 8, 2),
        (Link(size=1024, prefix=72, bits=4, symbols=4, pilots=32), 2, 2),
        (Link(pilots=0), 1, 1),
    ],
    ids=["16-qam", "one antenna", "two transmitters", "four", "1024 tones", "no pilots"],
)
def test_it_beats_the_linear_receiver(link, rx, bits):
    samples, adc = cut(link.heard(rx, spread=5e-5 * (link.tx > 1)), bits)
    assert link.errors(samples, adc) < 0.7 * link.errors(samples, adc, iterations=0)


@pytest.mark.parametrize(("tx", "rx", "snr_db"), [(1, 1, 10), (1, 2, 0), (2, 4, 5)])
def test_the_ratios_are_calibrated(tx, rx, snr_db):
    link = Link(tx=tx, symbols=600)
    samples, adc = cut(link.heard(rx, snr_db), 1)
    (frame,) = qt.ofdm.receive(samples, link.layout, adc, link.symbols)
    stated, wrong = expit(-np.abs(frame.llr)), (frame.llr > 0) != link.sent
    for low, high in [(0.003, 0.03), (0.03, 0.15), (0.15, 0.5)]:
        chosen = (low < stated) & (stated <= high)
        assert wrong[chosen].mean() == pytest.approx(stated[chosen].mean(), rel=0.3)


@pytest.mark.parametrize("bits", [2, 3, None])
@pytest.mark.parametrize("fault", ["clipping", "image", "tone"])
def test_where_the_model_fails_it_is_no_worse_than_linear(fault, bits):
    link = Link(tx=2, bits=4)
    if fault == "clipping":
        link.signal /= np.maximum(1, np.abs(link.signal))
    samples = link.heard(4)
    samples += 0.2 * samples.conj() * (fault == "image")
    samples += 0.3 * np.exp(0.9j * np.arange(samples.shape[1])) * (fault == "tone")
    samples, adc = cut(samples, bits)
    assert link.errors(samples, adc) <= link.errors(samples, adc, iterations=0)


@pytest.mark.parametrize("value", [np.nan, 0.5 + 0.5j])
def test_a_dead_antenna_does_no_harm(value):
    link, adc = Link(), qt.Quantizer.uniform(2, 1)
    samples = adc(1.4 * link.heard(3))
    samples[0] = value
    (frame,) = qt.ofdm.receive(samples, link.layout, adc, link.symbols)
    assert np.array_equal(frame.llr > 0, link.sent) and frame.snr_db > 15


def test_symbols_beyond_the_last_sample_say_nothing():
    link = Link()
    samples, adc = cut(link.heard(2)[:, : 200 + 160 + 10 * 80], 3)
    (frame,) = qt.ofdm.receive(samples, link.layout, adc, link.symbols)
    assert np.array_equal(frame.llr[:, :10] > 0, link.sent[:, :10])
    assert np.abs(frame.llr[:, 10:]).max() < 0.5


def test_levels_are_only_labels():
    link, adc = Link(), qt.Quantizer.uniform(2, 0.7)
    codes = qt.Quantizer(adc.thresholds, [3, 2, 0, 1])
    samples = link.heard(2)
    assert link.errors(codes(samples), codes) == link.errors(adc(samples), adc) < 0.01


@pytest.mark.parametrize(
    ("name", "most_percent"),
    [
        ("rx_mimo_data_08_02", (0.55, 0.06, 0)),
        ("mimo_60_145_try_2", (20.0, 9.4, 5.05)),
        ("simo_103_180_145", (17.7, 3.15, 0.99)),
    ],
)
def test_real_frames(recordings, name, most_percent):
    """The limits are the better of zero-forcing and a plain receiver on the same likelihood."""
    for depth, limit in zip((1, 2, 3, None), (*most_percent, most_percent[-1]), strict=True):
        assert 100 * renew.bit_errors(recordings, name, depth) <= limit


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fft_length": 1 << 20}, "fft_length"),
        ({"cp_length": 65}, "cp_length"),
        ({"data_carriers": [1, 64]}, "whole FFT bins"),
        ({"data_carriers": []}, "one carrier or more"),
        ({"data_carriers": [1, -63]}, "twice"),
        ({"pilot_carriers": [2]}, "twice"),
        ({"pilot_symbols": [1, 1]}, "as many pilot_symbols"),
        ({"preamble": np.zeros(100)}, "not just zeros"),
        ({"preamble": np.ones((9, 100))}, "8 transmitters"),
        ({"constellation": [1, 2, 3]}, "constellation"),
    ],
)
def test_a_bad_format_is_refused(change, message):
    good = {"fft_length": 64, "cp_length": 16, "data_carriers": [1, 2], "pilot_carriers": [3]}
    good |= {"pilot_symbols": [1], "preamble": np.arange(100), "constellation": [-1, 1]}
    with pytest.raises(ValueError, match=message):
        qt.ofdm.Format(**good | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"samples": np.ones(500)}, "must be complex"),
        ({"samples": np.ones((500, 2), complex)}, "time on the last axis"),
        ({"quantizer": qt.Quantizer([0])}, "none of the quantizer's levels"),
        ({"quantizer": 2}, "must be a Quantizer"),
        ({"layout": 64}, "ofdm.Format"),
        ({"num_symbols": 10**9}, "num_symbols"),
        ({"max_frequency_offset": 1e3}, "divide hertz"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    good = {"samples": np.full(500, 3j), "layout": Link().layout, "quantizer": None}
    with pytest.raises(ValueError, match=message):
        qt.ofdm.receive(**good | {"num_symbols": 1} | change)
