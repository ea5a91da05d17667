"""Finding the stock modulator's frames, and their channel."""

import json

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.cli import main

from flowgraphs import run_block
from links import QPSK, normal
from stock_bursts import PILOTS, SHAPE, digitize, modulate, send


@pytest.mark.parametrize(("step", "taps"), [(2, 4), (3, 3), (4, 4), (8, 6)])
def test_every_frame_is_found_at_one_bit_with_its_paths_inside_the_taps(step, taps):
    link = send(step, frames=4, payload=100, step=step)
    shape = SHAPE | {"samples_per_symbol": step, "taps": taps}
    starts, offsets, _ = np.transpose(qt.find_frames(digitize(link.analog, 1)[1], PILOTS, **shape))
    lead = (link.peaks[:, 0] - starts) / step
    assert (lead > -0.5).all() and (lead + 2 < taps + 0.5).all()
    np.testing.assert_allclose(offsets, link.offset, atol=5e-4 / step)


@pytest.mark.parametrize("chunk", [None, 61])
def test_the_block_tags_the_same_frames_from_the_first_sample_to_the_last(chunk):
    link = send(0, payload=100, paths=[1], gap=0)
    first, last = np.rint(link.peaks[[0, -1], [0, 127]]).astype(int)
    samples = link.analog[:, first : last + 4]
    starts = [frame.start for frame in qt.find_frames(samples, PILOTS, **SHAPE)]
    results = run_block(qt.frame_detector(PILOTS, **SHAPE), samples, chunk=chunk)
    assert [offset for offset, *_ in results.tags[0]] == starts and len(starts) == 3
    np.testing.assert_array_equal(results.streams, samples)


@pytest.mark.parametrize("width", [1, 4, 12])
@pytest.mark.parametrize("antennas", [1, 2])
def test_filtered_noise_gives_no_more_false_alarms_than_stated(width, antennas):
    noise = normal(np.random.default_rng(0), (antennas, 400_000), True)
    samples = digitize(np.array([np.convolve(row, np.ones(width)) for row in noise]), 1)[1]
    assert len(qt.find_frames(samples, PILOTS, false_alarm=5e-5, **SHAPE)) <= 20


def echoed_frames(frames, noise_std):
    """Also returns the response, from the first path's peak on."""
    rng, paths = np.random.default_rng(3), np.array([0.7, 0, 0, 0.5j, 0, 0, 0, 0, -0.3])
    symbols = rng.choice(QPSK, (frames + 1, 170))
    symbols[:-1, 10:138] = PILOTS
    sent = np.convolve(modulate(symbols, QPSK, 4, 0.35), paths)
    lone = modulate([1] + [0] * 63, np.array([0.0, 1.0]), 4, 0.35)
    return sent + noise_std * normal(rng, sent.shape, True), np.convolve(lone, paths)


@pytest.mark.parametrize("bits", [1, 2])
def test_the_channel_is_the_response_to_one_symbol_with_true_deviations(bits):
    analog, response = echoed_frames(40, 0.4)
    adc, samples = digitize(analog, bits)
    block = qt.channel_estimator(PILOTS, adc, 0.4, prior="auto", **SHAPE)
    pdus = run_block(block, [samples], chunk=1000).pdus
    assert len(pdus) == 40 and np.mean([pdu["trusted"] for pdu, _ in pdus]) > 0.9
    errors = [
        np.abs(channel - response[pdu["offset"] - 4 * (170 * k + 10) :][:16]) / pdu["std"].ravel()
        for k, (pdu, channel) in enumerate(pdus)
    ]
    assert 0.8 < np.mean(np.square(errors)) < 1.25


def test_the_command_finds_the_frames_and_gives_their_responses(tmp_path, capsys):
    analog, response = echoed_frames(3, 0.2)
    np.save(tmp_path / "x.npy", digitize(analog, 2)[1]), np.save(tmp_path / "p.npy", PILOTS)
    files = [str(tmp_path / name) for name in ("x.npy", "p.npy")]
    assert main(["channel", *files, "--samples-per-symbol=4", "--taps=4", "--json"]) == 0
    frames = json.loads(capsys.readouterr().out)["frames"]
    channel = np.ravel(frames[0]["real"]) + 1j * np.ravel(frames[0]["imag"])
    assert len(frames) == 3
    np.testing.assert_allclose(channel, response[frames[0]["offset"] - 40 :][:16], atol=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"samples_per_symbol": 2.5}, "samples_per_symbol"),
        ({"excess_bw": 35}, "roll-off"),
        ({"taps": 60}, "too few"),
        ({"max_frequency_offset": 0.1}, "at most 0.0625"),
        ({"prior": np.ones(4)}, "one number"),
    ],
)
def test_bad_arguments_name_their_remedy(changes, message):
    with pytest.raises(ValueError, match=message):
        qt.channel_estimator(PILOTS, None, None, **SHAPE | changes)
