"""The numbers of a sweep, against closed forms and an independent simulation."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest.cli import main
from gnuradio.quantest.experiments.engine.monte_carlo import Mean
from hypothesis import given
from hypothesis import strategies as st


@pytest.fixture(scope="module")
def result():
    return qt.sweep([0, -10], [1, 8], [16, 64], ["mmse", "map"], pilots="zadoff-chu", workers=1)


def test_a_fine_adc_meets_the_closed_form(result):
    rows = result.select(method="mmse", bits=8)
    exact_db = -10 * np.log10(1 + rows["pilot_length"] * 10 ** (rows["snr_db"] / 10))
    np.testing.assert_allclose(rows["unquantized_db"], exact_db, atol=1e-9)
    np.testing.assert_allclose(rows["bound_db"], exact_db, atol=0.01)
    # The mean of 8,000 exponential values has a deviation of 0.049 dB.
    np.testing.assert_allclose(rows["mse_db"], exact_db, atol=3 * 0.049)
    np.testing.assert_allclose(rows["mse_high_db"] - rows["mse_low_db"], 3.92 * 0.049, rtol=0.12)
    np.testing.assert_allclose(rows["coverage"], 1 - np.exp(-4), atol=0.005)


def test_one_sign_leaves_the_variance_of_a_half_normal():
    link = {"num_tx": 1, "num_rx": 50, "pilots": "bpsk", "workers": 1}
    (row,) = qt.sweep(6, 1, 1, "mmse", **link).rows
    exact = 1 - 2 / np.pi / (1 + 10**-0.6)
    assert row["mse_low_db"] < 10 * np.log10(exact) < row["mse_high_db"]


def test_intervals_hold_the_mean_of_squares_95_times_in_100():
    squares = np.random.default_rng(0).standard_normal((2000, 200)) ** 2
    _, low, high = np.transpose([Mean.of(row).with_interval() for row in squares])
    assert np.mean((low < 1) & (high > 1)) == pytest.approx(0.95, abs=0.015)


@given(st.lists(st.lists(st.floats(0, 1e6), max_size=5), min_size=1).filter(any))
def test_pooled_batches_equal_one_batch(batches):
    whole = np.concatenate(batches)
    pooled = Mean.pooled([Mean.of(np.array(batch)) for batch in batches])
    assert pooled[:3] == pytest.approx(
        (whole.size, whole.mean(), whole.size * whole.var()), rel=1e-12, abs=1e-6
    )


def test_rows_follow_the_order_given(result):
    points = result.rows[["method", "bits", "pilot_length", "snr_db"]].tolist()
    assert points[:3] == [("mmse", 1, 16, 0), ("mmse", 1, 16, -10), ("mmse", 1, 64, 0)]
    assert len(points) == len(str(result).splitlines()) - 1 == 16
    with pytest.raises(ValueError, match=r"no bits of 2, only \[1, 8\]"):
        result.select(bits=2)
    with pytest.raises(ValueError, match="no column 'snr'"):
        result.select(snr=0)


@pytest.mark.parametrize(
    ("kept", "panels", "x"),
    [
        ({}, 4, "SNR"),
        ({"method": "map"}, 2, "SNR"),
        ({"snr_db": 0}, 2, "pilot length"),
        ({"snr_db": 0, "pilot_length": 16}, 1, "bits"),
        ({"snr_db": 0, "pilot_length": 16, "bits": 1, "method": "map"}, 1, "SNR"),
    ],
)
def test_the_plot_shows_every_row_whatever_varies(result, kept, panels, x):
    rows = result.select(**kept)
    axes = qt.SweepResult(rows, result.settings).plot().axes
    assert len(axes) == panels and axes[-1].get_xlabel().startswith(x)
    drawn = [y for each in axes for bars in each.containers for y in bars[0].get_ydata()]
    assert sorted(drawn) == sorted(rows["mse_db"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"snr_db": []}, "snr_db must have from 1"),
        ({"snr_db": np.nan}, "snr_db must be a finite"),
        ({"snr_db": [[0, 1]]}, "snr_db must be a finite"),
        ({"snr_db": 400}, "from -60 to 60"),
        ({"bits": 1.5}, "bits must be a whole"),
        ({"pilot_length": range(1, 10**6)}, "pilot_length must have from 1 to 10,000"),
        ({"pilot_length": range(1, 1000)}, "points pass the limit"),
        ({"pilot_length": 2**21}, "num_rx times pilot_length"),
        ({"pilot_length": 10, "pilots": "hadamard"}, "multiple of 4"),
        ({"method": "best"}, "method must be one of"),
        ({"pilots": "gold"}, "one of qpsk"),
        ({"trials": 1}, "trials must be"),
        ({"trials": 10**8}, "batches of trials, past the limit"),
        ({"prior": "paths"}, "must be a GaussianPrior"),
        ({"prior": qt.PathPrior(qt.Array.ula(3, 1e9))}, "array has 3"),
        ({"tracking": True, "method": "ls"}, "add it to the methods"),
        ({"doppler_spread": 50}, "multiply hertz"),
        ({"angle_spread_deg": 2}, "give paths"),
        ({"step_scale": 0}, "step_scale must be"),
        ({"seed": -1}, "seed must be"),
        ({"constellation": "32qam"}, "one of bpsk"),
        ({"constellation": "qpsk", "num_tx": 100}, "limit of 64"),
        ({"constellation": "qpsk", "payload_length": 2**21}, "with any payload"),
        ({"frequency_offset": 4800}, "divide hertz"),
        ({"iq_image": -20}, "zero or more"),
        ({"iq_image": 20}, "amplitudes"),
        ({"workers": 0}, "workers must be"),
        ({"scheduler": 8786}, "must be an address"),
    ],
)
def test_bad_settings_are_refused_before_a_store_is_made(arguments, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        qt.sweep(**arguments, store=tmp_path / "runs.db")
    assert not list(tmp_path.iterdir())


def test_an_estimators_refusal_reaches_the_caller():
    with pytest.raises(ValueError, match="arcsine law"):
        qt.sweep(0, 1, 5000, "bussgang", num_tx=16, trials=2, workers=1)


def test_the_command_writes_what_the_function_returns(result, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = "sweep --snr -10:0:10 --pilot-length 16 --method map --pilots zadoff-chu --workers 1"
    assert (
        main([*command.split(), "--csv", "a.csv", "--plot", "a.svg", "--json", "--progress"]) == 0
    )
    printed = capsys.readouterr()
    expected = result.select(method="map", bits=1, pilot_length=16)["mse_db"][::-1].tolist()
    document = json.loads(printed.out)
    assert (document["format"], document["version"]) == ("quantest-sweep", 1)
    assert [row["mse_db"] for row in document["rows"]] == expected
    table = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert [float(row["mse_db"]) for row in table] == expected
    assert "1000/1000" in printed.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.svg"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--store a.csv --csv ./a.csv", "two outputs"),
        ("--plot a.txt", "end the name with .png"),
        ("--csv missing/a.csv", "create the folder"),
        ("--bits 0", "bits must be"),
    ],
)
def test_the_command_refuses_before_it_works(flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["sweep", *flags.split()]) == 1
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("text", ["", "a", "0:1:0", "5:0", "0:1e9", "nan", "0:inf", "1:2:3:4"])
def test_a_bad_list_is_explained(text, capsys):
    with pytest.raises(SystemExit):
        main(["sweep", "--snr", text])
    assert "first:last:step" in capsys.readouterr().err


def test_a_store_of_the_first_release_resumes(tmp_path):
    store = shutil.copy(Path(__file__).parents[1] / "project/released/sweep.sqlite", tmp_path)
    link = {"num_tx": 2, "num_rx": 2, "trials": 40, "workers": 1}
    grown = qt.sweep([0, 5], 2, 64, "ls", **link, store=store).rows["mse_db"]
    assert grown[0] == pytest.approx(-14.85535, abs=1e-5)
    np.testing.assert_allclose(
        grown, qt.sweep([0, 5], 2, 64, "ls", **link).rows["mse_db"], atol=0.01
    )
    faulty = qt.sweep(0, 2, 64, "ls", **link, store=store, frequency_offset=0.02, fit_radio=False)
    assert faulty.rows["mse_db"] > -3


@pytest.mark.parametrize(
    "fault", [{"frequency_offset": 0.004}, {"dc_offset": 2}, {"iq_image": 0.4}]
)
def test_a_fault_does_harm_unless_it_is_fitted(fault):
    # With one QPSK transmitter, an image would double the unknowns on each rail.
    link = {"num_tx": 2, "num_rx": 8, "trials": 40, "workers": 1}
    ideal, fitted, ignored = (
        qt.sweep(10, 3, 200, "mmse", **link, **options).rows[0]
        for options in ({}, fault, fault | {"fit_radio": False})
    )
    assert ignored["mse_db"] > fitted["mse_db"] + 3 and fitted["mse_db"] < ideal["mse_db"] + 4
    assert ignored["trusted"] < 0.1 < 0.9 < fitted["trusted"]


def test_bit_errors_meet_the_closed_form_for_rayleigh_fading():
    link = {"num_tx": 1, "num_rx": 2, "trials": 600, "workers": 1, "payload_length": 64}
    (row,) = qt.sweep(3, 8, 64, "ls", constellation="qpsk", **link).rows
    mu = np.sqrt(10**0.3 / (2 + 10**0.3))
    exact = ((1 - mu) / 2) ** 2 * (2 + mu)  # maximal-ratio combining of two branches
    assert row["known_channel_ber"] == pytest.approx(exact, rel=0.15)
    assert row["ber_low"] < row["ber"] < row["ber_high"]
    assert row["known_channel_ber"] < row["ber"] < 1.3 * exact


def test_the_command_draws_bit_errors(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = "sweep --snr 4,30 --bits 1,4 --rx 8 --tx 2 --pilot-length 64 --method mmse,ls --json"
    command += " --constellation qpsk --frequency-offset 0.002 --trials 8 --workers 1 --plot a.png"
    assert main([*command.split(), "--csv", "a.csv"]) == 0
    document = json.loads(capsys.readouterr().out)
    rates = np.reshape([row["ber"] for row in document["rows"]], (2, 2, 2))
    assert rates[0, 0, 0] < rates[1, 0, 0] and not rates[:, 1, 1].any()
    first = next(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert (first["constellation"], float(first["ber"])) == ("qpsk", rates[0, 0, 0])


def test_the_step_is_an_axis(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    store = shutil.copy(Path(__file__).parents[1] / "project/released/sweep.sqlite", tmp_path)
    command = "sweep --snr 0 --bits 2 --pilot-length 64 --method mmse --tx 2 --rx 2 --trials 40"
    flags = ["--step-scale", "1,100", "--store", store, "--workers=1", "--plot=a.png", "--json"]
    assert main([*command.split(), *flags]) == 0
    usual, coarse = json.loads(capsys.readouterr().out)["rows"]
    assert (usual["step_scale"], usual["mse_db"]) == (1, pytest.approx(-16.08881, abs=1e-5))
    # So coarse a step leaves only the sign, whose stored error this is.
    assert coarse["mse_db"] == pytest.approx(-12.48505, abs=0.05)
    assert coarse["bound_db"] > usual["bound_db"] + 1


def test_a_known_covariance_meets_the_closed_form():
    covariance = 0.9 ** np.abs(np.subtract(*np.indices((8, 8))))
    link = {"num_tx": 1, "num_rx": 8, "trials": 200, "workers": 1}
    (row,) = qt.sweep(-9, 8, 8, "mmse", prior=qt.GaussianPrior(0, 1, covariance), **link).rows
    exact = np.mean(1 / (1 / np.linalg.eigvalsh(covariance) + 8 * 10**-0.9))
    assert row["mse_low_db"] < 10 * np.log10(exact) < row["mse_high_db"]


def test_one_store_keeps_priors_apart(tmp_path, capsys):
    def mse_db(flags):
        command = "sweep --snr 0 --rx 16 --tx 2 --pilot-length 16 --method mmse --trials 3 --json"
        store = ["--store", str(tmp_path / "runs.db"), "--workers=1"]
        assert main([*f"{command} {flags}".split(), *store]) == 0
        return json.loads(capsys.readouterr().out)["rows"][0]["mse_db"]

    plain = mse_db("--paths 1")
    assert mse_db("--paths 1 --path-prior") < plain - 3
    assert mse_db("--paths 1 --doppler-spread 0.002 --frames 20 --tracking") < plain - 3
