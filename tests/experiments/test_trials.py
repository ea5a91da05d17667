"""A user's own trials: their means against a plain loop, and what a store takes for the same."""

import csv
import functools
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.experiments.engine.user_code import fingerprint
from scipy import stats

SCRIPT = """
import dataclasses, functools, sys
from gnuradio import quantest as qt

@dataclasses.dataclass
class Link:
    gain: float = {gain}

@functools.cache
def adc():
    return qt.Quantizer.optimal(2)

def trial(rng, name):
    print("ran", flush=True)
    return {{"level": Link().gain * adc()(rng.normal()) * (name in {{"a", "b", "c"}})}}

print(qt.sweep_trials(trial, {{"name": "a"}}, int(sys.argv[1]), store="runs.db", workers=1))
"""


@functools.cache
def offset():
    return 0.01


def draws(rng, scale, adc):
    value = rng.normal(offset(), scale)
    result = {"value": value, "square": np.array([value**2]), "is_positive": value > 0}
    return result | ({"level": adc(value)} if adc and value > 0 else {})


@pytest.fixture(scope="module")
def result():
    grid = {"scale": np.array([1, 3]), "adc": [None, qt.Quantizer.uniform(1, 2)]}
    return qt.sweep_trials(draws, grid, 300, seed=5, workers=1)


def test_means_and_intervals_are_those_of_a_plain_loop(result):
    seeds = np.random.SeedSequence(5).spawn(300)
    values = np.array([np.random.default_rng(seed).normal(0.01, 3) for seed in seeds])
    (row,) = result.select(scale=3, adc=None)
    interval = stats.t.interval(0.95, 299, values.mean(), stats.sem(values))
    assert (row["value_low"], row["value_high"]) == pytest.approx(interval)
    assert row["square"] == pytest.approx(np.mean(values**2))
    assert row["square_low"] * row["square_high"] == pytest.approx(row["square"] ** 2)
    assert row["is_positive"] == pytest.approx(np.mean(values > 0))
    assert np.isnan(row["level"])
    assert result.select(adc=qt.Quantizer.uniform(1, 2))["level"].tolist() == [1, 1]


def test_the_plot_shows_every_row(result, tmp_path):
    (axes,) = result.plot(tmp_path / "a.png", ["square"]).axes
    drawn = [y for bars in axes.containers for y in bars[0].get_ydata()]
    assert sorted(drawn) == sorted(result.rows["square"]) and axes.get_xlabel() == "scale"
    with pytest.raises(ValueError, match="no 'cube'"):
        result.plot(names=["cube"])


def test_text_stays_text_and_nan_passes_on(tmp_path):
    grid = {"seed": ["=1+1", "\x1b[2J$\\x$"]}
    result = qt.sweep_trials(lambda rng, seed: {"@a": np.nan, "b": np.inf}, grid, 2, workers=1)
    assert np.isnan(result.rows["@a"]).all() and np.isposinf(result.rows["b"]).all()
    assert "\x1b" not in str(result)
    result.plot(tmp_path / "a.png")
    result.to_csv(tmp_path / "a.csv")
    header, first, _ = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert (header[:2], first[0]) == (["seed", "'@a"], "'=1+1")


def test_a_script_resumes_unless_its_trial_has_changed(tmp_path):
    def run(text, trials):
        (tmp_path / "study.py").write_text(text)
        command = [sys.executable, "study.py", str(trials)]
        variables = os.environ | {"PYTHONHASHSEED": str(trials)}
        return subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)

    assert run(SCRIPT.format(gain=2), 5).stdout.count("ran") == 5
    assert (
        run("# A comment moves every line.\n" + SCRIPT.format(gain=2), 8).stdout.count("ran") == 3
    )
    assert "of this one have changed" in run(SCRIPT.format(gain=3), 8).stderr


def test_a_fingerprint_follows_code_closures_and_data():
    def scaled(by):
        return lambda rng: {"x": by * rng.random()}

    trials = [scaled(1), scaled(2), scaled(np.ones(2000)), scaled(np.eye(1, 2000, 999)[0] + 1)]
    trials += [lambda rng: 1, lambda rng: 2, *(functools.partial(draws, scale=s) for s in (1, 2))]
    assert len(set(map(fingerprint, trials))) == len(trials)
    assert fingerprint(scaled(1)) == fingerprint(trials[0])


def test_a_failed_run_keeps_its_trials_and_a_named_trial_may_be_mended(tmp_path):
    options = {"store": tmp_path / "runs.db", "workers": 1, "trial_id": "first"}
    with pytest.raises(ZeroDivisionError) as caught:
        qt.sweep_trials(lambda rng, n: {"x": 1 / n}, {"n": [1, 0]}, 2, **options)
    assert "'n': '0'" in str(caught.value.__cause__) and "<lambda>" in str(caught.value.__cause__)
    mended = qt.sweep_trials(lambda rng, n: {"x": 3}, {"n": [1, 0]}, 2, **options)
    assert mended.rows["x"].tolist() == [2, 3]
    with pytest.raises(ValueError, match="another kind of sweep"):
        qt.sweep(store=options["store"])


@pytest.mark.parametrize(
    ("trial", "grid", "message"),
    [
        (3, {}, "must be a function"),
        (draws, [1, 2], "grid must be a dict"),
        (draws, {"scale": []}, "from 1 to"),
        (draws, {"a": range(200), "b": range(200)}, "pass the limit"),
        (lambda rng, lock: {}, {"lock": threading.Lock()}, "cannot be sent"),
        (lambda rng: 0.5, {}, "must return a dict"),
        (lambda rng: {"x": 1j}, {}, "one real number"),
        (lambda rng, x: {"x": x}, {"x": 1}, "two columns"),
    ],
)
def test_bad_input_is_explained(trial, grid, message):
    with pytest.raises(ValueError, match=message):
        qt.sweep_trials(trial, grid, 2, workers=1)
