"""The Symbol Detector behind GNU Radio's own modulator and Channel Model."""

import numpy as np
import pytest
from gnuradio import quantest as qt

from flowgraphs import run_block, tag
from links import QAM16, QPSK, normal
from stock_bursts import PILOTS, SHAPE, digitize, least_squares_bits, send


def receive(samples, adc, payload=500, points=QPSK, pilots=PILOTS, tags=(), chunk=None, **options):
    """The ratios, (frame, symbol, bit), and the PDUs' keys."""
    block = qt.symbol_detector(pilots, adc, None, points, payload, len(samples), **SHAPE | options)
    results = run_block(block, samples, tags, chunk=chunk)
    return results.streams[0].reshape(len(results.pdus), payload, -1), [k for k, _ in results.pdus]


def column(pdus, key):
    return np.array([pdu[key] for pdu in pdus])


@pytest.mark.parametrize(("bits", "most"), [(1, 0.62), (2, 0.25)])
def test_it_beats_a_least_squares_equalizer_that_is_told_the_timing_and_offset(bits, most):
    errors, peer, stated = 0, 0, 0.0
    for seed in range(8):
        link = send(seed, frames=2, payload=800)
        adc, samples = digitize(link.analog, bits)
        llr, pdus = receive(samples, adc, 800)
        assert len(pdus) == 2 and column(pdus, "trusted").all()
        np.testing.assert_allclose(column(pdus, "frequency_offset"), link.offset, atol=2e-5)
        errors += np.sum((llr > 0) != link.bits)
        peer += np.sum(least_squares_bits(link, samples) != link.bits)
        stated += column(pdus, "bit_error_rate").sum() * llr[0].size
    assert errors < most * peer and stated / 2 - 10 < errors < 2 * stated + 10


@pytest.mark.parametrize(("last_path", "holds"), [(0.4j, True), (0.4, False)])
def test_behind_a_spectral_null_the_phase_holds_or_the_frame_is_not_trusted(last_path, holds):
    link = send(5, frames=8, payload=800, snr_db=13, paths=[0.5, 0, 0, 0, 0.7, 0, 0, 0, last_path])
    adc, samples = digitize(link.analog, 1)
    llr, pdus = receive(samples, adc, 800)
    ours = np.mean((llr > 0) != link.bits, axis=(1, 2))
    peer = np.mean(least_squares_bits(link, samples) != link.bits, axis=(1, 2))
    assert ((ours < peer) | (not holds and ~column(pdus, "trusted"))).all()


def test_the_sweeps_settle_on_signs_that_are_nearly_free_of_noise():
    link = send(200, frames=4, payload=1000, snr_db=35, paths=[1], offset=0.0)
    adc, samples = digitize(link.analog, 1)
    assert np.mean((receive(samples, adc, 1000)[0] > 0) != link.bits) < 1e-3


def test_tags_or_its_own_search_give_the_same_in_any_chunks():
    adc, samples = digitize(send(0, payload=100, gap=0).analog, 1)
    tags = [tag(frame.start, "here") for frame in qt.find_frames(samples, PILOTS, **SHAPE)]
    searched, _ = receive(samples, adc, 100)
    for options in {"chunk": 173}, {"tags": tags, "start_tag": "here", "chunk": 700}:
        np.testing.assert_allclose(receive(samples, adc, 100, **options)[0], searched, 1e-3, 1e-2)


def test_the_last_frame_comes_out_without_its_tail():
    link = send(0, payload=100, paths=[1], snr_db=20)
    llr, pdus = receive(link.analog[:, : int(link.peaks[-1, -1]) + 5], None, 100)
    assert ((llr > 0) == link.bits).all() and column(pdus, "trusted").all()


@pytest.mark.parametrize("ppm", [-100, 100])
def test_the_clock_is_followed_over_more_than_a_symbol(ppm):
    link = send(1, frames=1, payload=12_000, ppm=ppm, step=2, cutoff=None, snr_db=18)
    adc, samples = digitize(link.analog, 3)
    llr, pdus = receive(samples, adc, 12_000, samples_per_symbol=2)
    assert np.mean((llr > 0) != link.bits) < 2e-4 and pdus[0]["trusted"]


def test_16_qam_from_one_bit_on_eight_antennas():
    pilots = PILOTS * np.sqrt(1.8)
    link = send(2, frames=2, antennas=8, points=QAM16, pilots=pilots)
    adc, samples = digitize(link.analog, 1)
    llr, pdus = receive(samples, adc, points=QAM16, pilots=pilots)
    linear, _ = receive(samples, adc, points=QAM16, pilots=pilots, method="bussgang")
    ours, peer = (np.mean((each > 0) != link.bits) for each in (llr, linear))
    assert ours < peer / 2 < 0.01 and column(pdus, "trusted").all()


def test_two_transmitters_with_their_own_timing():
    pilots = qt.make_pilots("qpsk", 2, 128)
    first, second = (send(k, 2, snr_db=15, antennas=4, pilots=pilots[k, None]) for k in range(2))
    adc, samples = digitize((first.analog + np.roll(second.analog, 3, 1)) / np.sqrt(2), 2)
    block = qt.symbol_detector(pilots, adc, None, QPSK, 500, 4, **SHAPE)
    for llr, link in zip(run_block(block, samples).streams, (first, second), strict=True):
        assert np.mean((llr > 0) != link.bits.ravel()) < 1e-3


@pytest.mark.parametrize(("bits", "excess_db"), [(1, 0), (2, 10), (0, 20)])
def test_beside_another_modulator_on_four_antennas(bits, excess_db):
    link = send(0, frames=2, antennas=4)
    other = send(9, snr_db=40, paths=[1], pilots=PILOTS[:, ::-1], offset=-0.001, ppm=-40).analog
    steering = 10 ** (excess_db / 20) * np.exp(2j * np.arange(4))[:, None]
    analog = link.analog + steering * other[:, 301 : 301 + link.analog.shape[1]]
    adc, samples = digitize(analog / analog.std(), bits)
    llr, pdus = receive(samples, adc)
    assert column(pdus, "trusted").all() and (column(pdus, "interferers") == 1).all()
    assert (
        np.sum((llr > 0) != link.bits)
        <= np.sum(least_squares_bits(link, samples, 6) != link.bits) / 2
    )


def test_a_dc_offset_and_an_iq_image():
    link = send(3, snr_db=15)
    adc, samples = digitize(0.9 * link.analog + 0.15j * link.analog.conj() + 0.3, 3)
    llr, pdus = receive(samples, adc, dc_offset=True, iq_imbalance=True)
    assert ((llr > 0) == link.bits).all() and column(pdus, "trusted").all()


@pytest.mark.parametrize("fault", ["burst", "silence", "lost samples", "phase jump"])
def test_a_payload_that_the_model_does_not_cover_is_not_trusted(fault):
    link = send(4, snr_db=15)
    analog, at = link.analog.copy(), int(link.peaks[1, 400])
    if fault == "burst":
        analog[:, at : at + 300] += 2 * normal(np.random.default_rng(0), 300, True)
    elif fault == "silence":
        analog[:, at : at + 900] *= 0.01
    elif fault == "lost samples":
        analog = np.delete(analog, np.s_[at : at + 6], 1)
    else:
        analog[:, at:] *= np.exp(0.9j)
    adc, samples = digitize(analog, 3)
    assert column(receive(samples, adc)[1], "trusted").tolist() == [True, False, True]


@pytest.mark.parametrize("bits", [1, 3])
def test_an_echo_outside_the_taps_is_named(bits):
    link = send(0, paths=[1] + [0] * 27 + [0.5])
    adc, samples = digitize(link.analog, bits)
    assert all("raise taps" in pdu["reasons"] for pdu in receive(samples, adc)[1])
    assert column(receive(samples, adc, taps=9)[1], "trusted").all()


def test_long_pilots_do_not_pass_for_a_slip():
    pilots = qt.make_pilots("qpsk", 1, 2048)
    link = send(0, frames=1, pilots=pilots)
    assert receive(link.analog, None, pilots=pilots)[1][0]["trusted"]


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_fine_samples_may_have_any_size_and_a_spike_spoils_only_its_frame(scale):
    link = send(0, payload=100, snr_db=20)
    analog = link.analog * np.float32(scale)
    analog[:, int(link.peaks[1, 180])] = 1e38
    tags = [tag(frame.start, "here") for frame in qt.find_frames(link.analog, PILOTS, **SHAPE)]
    llr, pdus = receive(analog, None, 100, tags=tags, start_tag="here")
    assert np.isfinite(llr).all() and ((llr > 0) == link.bits)[::2].all()
    assert column(pdus, "trusted").tolist() == [True, False, True]


def test_a_tag_on_noise_gives_erasures():
    adc, samples = digitize(normal(np.random.default_rng(0), (1, 3000), True), 2)
    llr, pdus = receive(samples, adc, tags=[tag(50, "here")], start_tag="here")
    assert not llr.any() and "not detected" in pdus[0]["reasons"]


@pytest.mark.parametrize(
    ("changes", "message"), [({"method": "exact"}, "one of"), ({"dither": np.ones(231)}, "dither")]
)
def test_bad_arguments_name_their_remedy(changes, message):
    with pytest.raises(ValueError, match=message):
        qt.symbol_detector(PILOTS, None, None, QPSK, 100, **SHAPE | changes)
