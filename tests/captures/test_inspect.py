import re

import numpy as np
import pytest
from gnuradio.quantest.cli import main

NOISE = np.random.default_rng(0).normal(size=200_000)


def two_bit(threshold, offset=0.0):
    return (2 * np.digitize(NOISE + offset, [-threshold, 0, threshold]) - 3).astype("i1")


def wide(rms, dtype):
    return np.rint(rms * NOISE).clip(np.iinfo(dtype).min, np.iinfo(dtype).max).astype(dtype)


@pytest.fixture
def inspect(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(values, *options, status=0):
        values.tofile("a.bin")
        assert main(["inspect", "a.bin", *" ".join(options).split()]) == status
        return " ".join("".join(capsys.readouterr()).split())

    return run


def figures(report, after):
    return [float(x) for x in re.search(rf"{after} ([-+\d., ]+)", report)[1].split(",")]


def test_a_well_set_two_bit_capture(inspect):
    report = inspect(two_bit(0.9816), "--format ci8 --rate 4M")
    assert "1, complex samples 100,000 sample rate 4 MHz duration 0.025 s" in report
    assert figures(report, "thresholds") == pytest.approx([-0.9816, 0, 0.9816], abs=0.01)
    assert figures(report, "loss") == pytest.approx([-10 * np.log10(0.882518)], abs=0.01)
    assert figures(report, "clipping") == pytest.approx([32.63], abs=0.3)
    assert "advice" not in report and "warning" not in report


@pytest.mark.parametrize(
    ("values", "format", "advice"),
    [
        (two_bit(0.9816 * 2), "ci8", "too low: raise it by about 6 dB"),
        (two_bit(0.9816 / 4), "ci8", "too high: lower it by about 12 dB"),
        (wide(0.4, "i1"), "ci8", "too low"),
        (wide(100, "i1"), "ci8", "too high"),
        (two_bit(1, offset=0.3), "ri8", "offset +0.30"),
        (two_bit(1, offset=0.3), "ri8", "DC offset"),
        (np.zeros(4000, "i1"), "ci8", "every value is the same"),
        (wide(20, "i1"), "cu8", "unsigned for signed"),
        (wide(20, "i2"), "ci8", "wider values"),
        (wide(20, "i1"), "ci16", "two narrower ones"),
        (two_bit(1), "ci16", "two narrower ones"),
        (wide(500, "i2"), "ci16_be", "byte order"),
        (wide(500, "i2"), "cf32", "NaN or infinite"),
        (np.abs(wide(20, "i4")), "cf32", "absurd"),
        (np.packbits(NOISE > 0), "ci8", "packed values"),
        (np.packbits(np.c_[NOISE < 0, abs(NOISE) > 1]), "ri2", "another --mapping"),
    ],
)
def test_advice(inspect, values, format, advice):
    assert advice in inspect(values, "--rate 1e6 --format", format)


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (wide(25, "i1"), "ci8"),
        (wide(500, "i2"), "ci16"),
        (16 * wide(300, "i2"), "ci16"),
        (1000 * NOISE.astype("f4"), "cf32"),
        (np.packbits(NOISE > 0), "cu1"),
        (np.packbits(np.c_[NOISE < 0, abs(NOISE) > 1]), "ri2 --mapping=1,3,-1,-3"),
    ],
)
def test_a_sound_capture_gets_no_advice(inspect, values, options):
    assert "advice" not in inspect(values, "--rate 1e6 --format", options)


def test_advice_names_the_channel(inspect):
    values = np.stack([two_bit(1), np.ones(NOISE.size, "i1")])
    report = inspect(values, "--rate 1e6 --format ci8 --channels 2 --planar")
    assert "advice channel 1: every value is the same" in report


@pytest.mark.parametrize(
    "values", [two_bit(1).astype("f4"), np.float32([np.nan] * 2), np.float32([3e38, -3e38] * 9)]
)
def test_any_values_can_be_plotted_even_without_a_rate(inspect, tmp_path, values):
    assert "warning: the sample rate is unknown" in inspect(values, "--format cf32 --plot")
    assert (tmp_path / "a-inspect.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "format of a.bin is unknown"),
        ("--channels 2", "give its --format too"),
        ("--format ci8 --channels 99999999", "channels must be"),
        ("--format ci8 --plot a.bin", "also an input"),
    ],
)
def test_bad_arguments_get_one_line(inspect, tmp_path, options, message):
    report = inspect(np.ones(8, "i1"), options, status=1)
    assert report.startswith("quantest: error:") and message in report
    assert (tmp_path / "a.bin").read_bytes() == b"\1" * 8


@pytest.mark.parametrize(
    ("on", "kind", "advice"), [(1000, "tone", "6 bits keep"), (200, "pulses", "keep the gain")]
)
def test_a_jammer_is_named_and_changes_the_advice(inspect, on, kind, advice):
    index = np.arange(NOISE.size // 2)
    turns = 0.03 * index + (on < 1000) * np.random.default_rng(0).random(index.size)
    samples = NOISE.view(complex) + 14 * np.exp(2j * np.pi * turns) * (index % 1000 < on)
    values = np.rint((12 if on < 1000 else 4) * samples.view(float)).clip(-128, 127).astype("i1")
    report = inspect(values, "--format ci8 --rate 10M --plot out.png")
    assert f"interference {kind}" in report and advice in report and "lower" not in report


def test_the_lopsided_flight_recording_has_the_right_format(recordings, capsys):
    path = recordings / "flight/sxnsr_test_data_flight.stream"
    assert main(["inspect", str(path), "--format", "ifen-sx3", "--rate", "20.48M"]) == 0
    report = capsys.readouterr().out
    assert "wrong" not in report and "none that would harm GPS" in report
