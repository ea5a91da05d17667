"""The Symbol Detector with users that have their own oscillators and distances."""

import numpy as np
import pytest
from gnuradio import quantest as qt

from flowgraphs import run_block
from links import QAM16, assert_calibrated, normal
from payload_link import detect, payload_link


def bit_errors(results, made):
    """For each transmitter."""
    return ((results.llr > 0) != made.bits).mean((0, 2, 3))


@pytest.mark.parametrize(
    ("link", "spread", "most"),
    [
        ((16, 4, 2, 14, QAM16), 2e-3, 3e-3),
        ((16, 4, 2, 14, QAM16), 2e-4, 3e-3),  # too little for the pilots to show
        ((8, 2, 1, 6), 1e-3, 0),
        ((8, 3, 3, 6), 0.03, 0.04),  # several cycles apart over the pilots
    ],
)
def test_each_users_offset_is_found_unasked(link, spread, most):
    in_step, apart = (
        payload_link(*link, frames=6, num_pilots=128, length=400, spread=s) for s in (0, spread)
    )
    reference, results = (detect(made, max_frequency_offset=most) for made in (in_step, apart))
    errors, expected = ((r.llr > 0) != apart.bits for r in (results, reference))
    assert 20 < errors.sum() < 1.1 * expected.sum() + 3 * np.sqrt(expected.sum())
    assert_calibrated(results.llr, apart.bits, 0.3)
    assert results.column("trusted").all()
    np.testing.assert_allclose(results.column("frequency_offsets"), apart.offsets, atol=6e-5)
    np.testing.assert_allclose(results.column("frequency_offset"), apart.offsets.mean(1), atol=6e-5)
    assert not np.ptp(reference.column("frequency_offsets"), axis=1).any()


@pytest.mark.parametrize("bits", [1, 3])
def test_a_silent_user_is_named_and_the_rest_are_trusted(bits):
    made = payload_link(8, 3, bits, 10, frames=4, length=200, spread=1e-3, gains=[1, 0, 1])
    results = detect(made)
    assert results.column("tx_trusted").tolist() == [[True, False, True]] * 4
    assert not results.column("trusted").any() and not results.llr[:, 1].any()
    assert results.pdus[0][0]["reasons"].startswith("transmitter 1: its pilots are not detected")
    assert [sum(t[1] == "untrusted" for t in tags) for tags in results.tags] == [0, 4, 0]
    stated = results.column("bit_error_rates").mean(0)
    np.testing.assert_allclose(stated, bit_errors(results, made), rtol=0.3, atol=3e-3)


@pytest.mark.parametrize("delay", [-1, 1, 3, 20])
def test_a_delay_that_the_taps_do_not_cover_is_flagged(delay):
    made = payload_link(8, 3, 2, 15, frames=4, length=200, delays=[0, 0, delay])
    for metadata, _ in detect(made).pdus:
        assert not metadata["trusted"] and "raise taps" in metadata["tx_reasons"][2]
        assert "taps" not in metadata["tx_reasons"][0]


@pytest.mark.parametrize("fades", [False, True])
def test_taps_cover_the_users_delays(fades):
    """Where the link fades, the late users' last symbols are lost, and their ratios say so."""
    options = {"frames": 5, "num_pilots": 128, "length": 300, "fades": fades}
    in_step = payload_link(16, 4, 2, 14, QAM16, **options)
    late = payload_link(16, 4, 2, 14, QAM16, spread=2e-3, delays=[1, 0, 2, 1], **options)
    results = detect(late, taps=3)
    assert bit_errors(results, late).mean() < 1.5 * bit_errors(detect(in_step), in_step).mean()
    assert_calibrated(results.llr, late.bits, 0.3)
    assert_calibrated(results.llr[:, :, -2:], late.bits[:, :, -2:], 0.3)
    assert results.column("trusted").all()
    strongest = abs(results.column("channel").reshape(5, 16, 4, 3)).sum(1).argmax(-1)
    assert (strongest == [1, 0, 2, 1]).all()
    too_few = detect(late, taps=2).column("tx_reasons")
    assert all("raise taps" in reason for reason in too_few[:, 2])


def test_it_receives_the_mimo_channels_echoes_offsets_and_delays():
    made = payload_link(6, 2, 3, 12, frames=4, length=200)
    channel = normal(made.rng, (6, 2, 2), True) * [0.8, 0.6]
    offsets, sent = [0.003, -0.002], np.concatenate(made.sent, -1).astype("F")
    air = qt.mimo_channel(2, 6, 0.5, channel, 2, frequency_offset=offsets, delays=[0, 1])
    received = run_block(air, np.pad(sent, [(0, 0), (0, 2)])).streams[:6]
    results = detect(made, made.adc(np.array(received)), taps=3)
    assert bit_errors(results, made).max() < 1e-3 and results.column("trusted").all()
    np.testing.assert_allclose(results.column("frequency_offsets") - offsets, 0, atol=1e-4)


@pytest.mark.parametrize(
    ("bits", "above_db", "share"), [(1, 0, 0.7), (1, 10, 0.95), (2, 10, 0.65), (3, 10, 0.4)]
)
def test_beside_an_interferer_it_beats_a_trained_combiner(bits, above_db, share):
    made = payload_link(
        8, 2, bits, 10, frames=12, num_pilots=128, length=400, interferers_db=[above_db]
    )
    results = detect(made)
    combined = made.pilots @ np.linalg.pinv(made.received[..., :128]) @ made.received[..., 128:]
    linear = np.mean((np.stack([combined.real, combined.imag], -1) > 0) != made.bits)
    rate = bit_errors(results, made).mean()
    assert rate < share * linear and results.column("trusted").mean() > 0.9
    # No candidate list corrects propagation here. Its own ratios on signs are cautious, at 0.63.
    assert 0.5 < rate / results.column("bit_error_rate").mean() < 1.5
    assert results.column("interferers").min() == 1
    if bits > 1:  # signs show it in units of the noise
        power = (abs(made.interference) ** 2).mean((1, 2))
        np.testing.assert_allclose(results.column("interferer_power")[:, 0], power, rtol=0.25)


def test_a_late_user_does_not_condemn_the_rest():
    made = payload_link(12, 3, 2, 15, frames=4, length=300, spread=1e-3, delays=[0, 1, 0])
    results = detect(made)
    assert results.column("tx_trusted").tolist() == [[True, False, True]] * 4
    assert bit_errors(results, made)[::2].max() < 1e-3


@pytest.mark.parametrize("refinements", [0, 1])
@pytest.mark.parametrize("gain", [0, 0.5, 0.8 + 0.6j])
def test_a_user_whose_payload_goes_wrong_is_named(gain, refinements):
    """Its gain changes for every other symbol, which no loop can follow."""
    made = payload_link(16, 4, 3, 17, QAM16, frames=3, length=300, spread=1e-3)
    analog = made.analog.copy()
    analog[..., 64::2] += (gain - 1) * made.channel[..., 1:2] * made.turned[:, 1:2, 64::2]
    results = detect(
        made, np.concatenate(made.adc(analog), -1).astype("F"), refinements=refinements
    )
    assert results.column("tx_trusted").tolist() == [[True, False, True, True]] * 3
    assert all("does not fit" in reason for reason in results.column("tx_reasons")[:, 1])
