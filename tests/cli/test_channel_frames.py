"""How ``quantest channel`` finds its frames, and what it prints of them."""

import json

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.cli import main

import broken_recordings as broken
import wifi_training
from links import normal
from wifi_training import LONG_FIELD

PILOTS = qt.make_pilots("qpsk", 1, 200)


@pytest.fixture
def channel(tmp_path, capsys):
    """Runs the command on a path or an array, and returns all that it prints."""

    def run(samples, pilots, options, status=0):
        if isinstance(samples, np.ndarray):
            np.save(tmp_path / "rx.npy", samples)
            samples = tmp_path / "rx.npy"
        np.save(tmp_path / "pilots.npy", pilots)
        assert (
            main(["channel", str(samples), str(tmp_path / "pilots.npy"), *options.split()])
            == status
        )
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


def frames_of(output):
    frames = json.loads(output)["frames"]
    for frame in frames:
        frame["channel"] = (
            np.array(frame["real"], float)[0] + 1j * np.array(frame["imag"], float)[0]
        )
    return frames


def packets(count=40):
    sent = 0.02 * np.tile(np.r_[np.zeros(123), PILOTS[0], np.zeros(77)], count)
    turned = sent * np.exp(2j * np.pi * 0.004 * np.arange(sent.size))
    return turned + 0.005 * normal(np.random.default_rng(0), sent.shape, True)


def test_every_recorded_wifi_packet_at_two_bits(channel, recordings):
    options = "--rate 20M --find --max-frequency-offset 230k --requantize 2 --taps 8 --json"
    delayed, errors_db, trusted = qt.delay_pilots(LONG_FIELD, 8)[:, 7:], [], []
    for path, samples, starts in wifi_training.recorded(recordings):
        frames = frames_of(channel(path, LONG_FIELD, options))
        np.testing.assert_allclose(starts - [frame["offset"] for frame in frames], 3.5, atol=4.5)
        for frame in frames:
            uncut = samples[frame["offset"] :][7:160]
            errors_db.append(wifi_training.error_db(frame["channel"], uncut, delayed))
            trusted.append(frame["trusted"])
    assert len(trusted) == 130 and np.mean(trusted) >= 0.9 and np.median(errors_db) < -24


@pytest.mark.parametrize("offset", ["0.01", "10k", "10000", "10kHz"])
def test_floats_need_no_adc_and_the_offset_takes_either_unit(channel, offset):
    options = f"--rate 1M --find --max-frequency-offset {offset} --json"
    frames = frames_of(channel(packets(3), PILOTS, options))
    assert [frame["offset"] for frame in frames] == [123, 523, 923]
    assert [abs(frame["channel"][0]) for frame in frames] == pytest.approx([0.02] * 3, abs=1e-3)
    assert [frame["frequency_offset_hz"] for frame in frames] == pytest.approx([4000] * 3, abs=200)


def test_the_summary_is_short_and_names_the_option_that_mends_a_fault(channel, tmp_path):
    options = f"--find --taps 4 --max-frequency-offset 0.01 --dc-offset --plot {tmp_path}/a.png"
    summary = channel(packets(), PILOTS, options)
    assert summary.count("\n") < 12 and "40, of which 40 trusted" in summary
    assert (tmp_path / "a.png").stat().st_size > 10_000
    summary = channel(packets(), PILOTS, "--start 123 --frame-length 400")
    assert "of which 0 trusted" in summary and "--max-frequency-offset" in summary
    assert (
        channel(packets(2), PILOTS, "--start 123 --frame-length 400 --taps 9 --table").count("\n")
        > 18
    )


@pytest.mark.parametrize("case", broken.CASES)
def test_no_estimate_spans_a_break(channel, case, tmp_path):
    path, pilots, expected = case(tmp_path / "x.sigmf-meta")
    frames = frames_of(channel(path, pilots, "--frame-length 256 --noise-std 0.5 --json"))
    np.testing.assert_allclose([frame["channel"] for frame in frames], expected, atol=0.12)
    assert [frame["trusted"] for frame in frames] == np.isfinite(expected)[:, 0].tolist()


@pytest.mark.parametrize("pilots", [broken.QPSK, broken.HADAMARD], ids=["qpsk", "hadamard"])
def test_after_an_uncounted_loss_only_the_pilots_can_place_the_frames(channel, pilots, tmp_path):
    truth = broken.CHANNEL[: len(pilots)]
    samples = np.delete(broken.received(np.tile(truth @ pilots, 8)), np.s_[612:649])
    stamps = [
        {"sample_start": at, "datetime": f"2024-01-01T00:00:0{s}Z"} for at, s in ((0, 0), (612, 9))
    ]
    path = broken.write(tmp_path / "x.sigmf-meta", samples, *stamps)
    frames = frames_of(channel(path, pilots, "--frame-length 256 --json"))
    later = "unaligned" if len(pilots) == 2 else None
    assert [frame["fault"] for frame in frames] == [None, None, "gap"] + [later] * 5
    assert np.nanmax([abs(frame["channel"] - truth) for frame in frames]) < 0.12


@pytest.mark.parametrize("start", ["123", "123samples", "61.5us", "0.0615ms", "6.15e-5s"])
def test_the_start_is_in_samples_or_has_a_unit(channel, start):
    (frame,) = frames_of(channel(packets(), PILOTS, f"--start {start} --rate 2M --json"))
    assert frame["offset"] == 123


def test_pilots_that_differ_from_frame_to_frame(channel):
    sets = np.stack([PILOTS, -PILOTS, qt.make_pilots("qpsk", 1, 200, seed=1)])
    frames = frames_of(
        channel(broken.received(np.tile(sets.ravel(), 2)), sets, "--frame-length 200 --json")
    )
    np.testing.assert_allclose([frame["channel"] for frame in frames], [[1]] * 6, atol=0.12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--find", "no frame was found"),
        ("--find --max-frequency-offset 10k", "--rate"),
        ("--find --max-frequency-offset wide", "must be a number"),
        ("--find --frame-length 400", "drop either"),
        ("--start 2ms", "does not state its sample rate"),
        ("--start infs --rate 1M", "--start must"),
        ("--start 0 --skip 200", "--skip must"),
    ],
)
def test_bad_input_gets_one_line(channel, options, message):
    error = channel(normal(np.random.default_rng(0), (4000,), True), PILOTS, options, status=1)
    assert message in error and error.count("\n") == 1
