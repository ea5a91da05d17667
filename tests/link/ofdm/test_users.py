"""OFDM from several users: honest ratios, their own offsets, trust, and what a caller may add."""

import numpy as np
import pytest
from gnuradio import quantest as qt

from links import QPSK, assert_calibrated
from ofdm_uplink import START, ofdm_uplink

SMALL = {"num_rx": 12, "num_tx": 3, "training": 3, "symbols": 12}


def receive(link, **options):
    settings = {"samples": link.received, "layout": link.layout, "quantizer": link.adc}
    (frame,) = qt.ofdm.receive(**settings | {"num_symbols": link.symbols} | options)
    return frame


def bit_errors(frame, link):
    return ((frame.llr > 0) != link.sent).mean((1, 2, 3))


def test_a_large_array_with_offsets_does_as_well_as_users_in_step():
    in_step, apart = (ofdm_uplink(spread=spread) for spread in (0, 0.1))
    reference, frame = receive(in_step), receive(apart)
    assert bit_errors(frame, apart).mean() < 1.25 * bit_errors(reference, in_step).mean() < 7e-3
    for found, link in (reference, in_step), (frame, apart):
        assert found.trusted and found.start == START and not found.interferer_power.size
        assert 0.8 < bit_errors(found, link).mean() / found.bit_error_rate < 1.5
        np.testing.assert_allclose(found.frequency_offsets, link.offsets, atol=2e-5)


@pytest.mark.parametrize("options", [{"spread": 0.25}, {"spread": 0.1, "in_turn": True}])
def test_the_channel_lies_within_its_deviations(options, simd_target):
    link = ofdm_uplink(**SMALL, **options, snr_db=15)
    frame = receive(link)
    middle = START + (link.preamble.shape[1] - 1) / 2
    truth = np.fft.fft(link.taps, link.size) * np.exp(2j * np.pi * link.offsets * middle)[:, None]
    errors = abs((frame.channel - truth) / frame.channel_std)[..., link.used]
    assert 0.5 < np.mean(errors**2) < 1.5 and frame.trusted
    assert np.mean(frame.channel_std[..., link.used] ** 2) < 0.01 * np.mean(abs(truth) ** 2)


@pytest.mark.parametrize("bits", [2, None])
def test_interferers_are_nulled_and_reported(bits):
    link = ofdm_uplink(**SMALL, bits=bits, points=QPSK, snr_db=4, interferers_db=[8, 2])
    frame = receive(link)
    expected = np.linalg.svd(link.interference, compute_uv=False) ** 2 / 12
    # A coarse ADC's distortion of the strongest one shares its direction, and adds to its power.
    np.testing.assert_allclose(frame.interferer_power, expected, rtol=0.5 if bits else 0.2)
    assert frame.trusted and bit_errors(frame, link).mean() < (0.03 if bits else 0.004)
    assert_calibrated(frame.llr, link.sent, 0.35)


def test_a_silent_user_is_named():
    link = ofdm_uplink(**SMALL, gains=[1, 0, 1], spread=0.1)
    frame = receive(link)
    assert frame.tx_trusted.tolist() == [True, False, True] and not frame.llr[1].any()
    assert frame.reasons[0].startswith("transmitter 1: its preamble is not detected")
    assert frame.frequency_offset == pytest.approx(link.offsets[::2].mean(), abs=2e-5)
    assert bit_errors(frame, link)[::2].max() < 0.01


def test_frames_that_are_not_what_it_was_told_are_not_trusted():
    link, other = (ofdm_uplink(**SMALL, snr_db=20, seed=seed) for seed in (0, 1))
    spliced, half = link.received.copy(), START + 9 * 80
    spliced[:, half:] = link.adc(other.analog[:, half:]).astype("F")
    qpsk = qt.ofdm.Format(64, 16, link.data, link.known, link.pilots, link.preamble, QPSK)
    assert receive(link).trusted
    assert "noisier" in " ".join(receive(link, samples=spliced).reasons)
    assert "constellation" in receive(link, layout=qpsk).reasons[0]
    assert "end within" in receive(link, samples=link.received[:, :half]).reasons[-1]
    holed = np.where(abs(np.arange(spliced.shape[1]) - half) < 20, np.nan, link.received)
    assert "missing" in receive(link, samples=holed).reasons[-1]
    assert "not detected" in receive(link, start=700).reasons[0]


def test_a_known_start_needs_no_search():
    link = ofdm_uplink(**SMALL, spread=0.1)
    turned = link.adc(link.analog * np.exp(0.07j * np.arange(link.analog.shape[1])))
    twice = np.hstack([turned[:, START:], turned])
    starts = [0, turned.shape[1]]
    frames = qt.ofdm.receive(twice, link.layout, link.adc, link.symbols, start=[0, starts[1] - 9])
    assert [frame.start for frame in frames] == starts
    for frame in frames:
        assert bit_errors(frame, link).mean() < 1.3 * bit_errors(receive(link), link).mean()


def test_a_decoders_prior_helps_the_other_bits():
    link = ofdm_uplink(**SMALL | {"num_rx": 4}, snr_db=14)
    prior = np.where(link.sent, np.inf, -np.inf)
    prior[0] = 0
    plain, helped = receive(link), receive(link, prior_llr=prior)
    assert bit_errors(helped, link)[0] < 0.8 * bit_errors(plain, link)[0]
    assert not bit_errors(helped, link)[1:].any()
    assert_calibrated(helped.extrinsic_llr, link.sent, 0.3)
    np.testing.assert_array_equal(plain.llr, plain.extrinsic_llr)


def test_each_antenna_may_have_its_own_adc():
    link = ofdm_uplink(**SMALL, bits=1, snr_db=20)
    adcs = [None, qt.Quantizer.optimal(6, 1.3)] + [link.adc] * 10
    mixed = np.array([adc(x) if adc else x for adc, x in zip(adcs, link.analog, strict=True)])
    frame = receive(link, samples=mixed, quantizer=adcs)
    assert bit_errors(frame, link).mean() < 0.6 * bit_errors(receive(link), link).mean()
    assert frame.trusted


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": -1}, "start"),
        ({"start": 200.5}, "start"),
        ({"start": "200"}, "start"),
        ({"start": 0, "samples": np.zeros((2, 9), "F"), "quantizer": None}, "fewer than"),
        ({"prior_llr": np.zeros(5)}, "does not broadcast"),
        ({"prior_llr": np.nan}, "NaN"),
        ({"quantizer": [None]}, "one for each"),
    ],
)
def test_bad_arguments_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        receive(ofdm_uplink(2, 1, symbols=1, training=2), **change)
