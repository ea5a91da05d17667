"""`quantest reproduce --quick`, against values from independent calculations."""

import csv

import numpy as np
import pytest
from gnuradio.quantest.cli import main
from gnuradio.quantest.experiments.paper import paper_array
from gnuradio.quantest.experiments.paper import trials as _paper_trials
from matplotlib.image import imread


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "new"
    assert main(["reproduce", "--quick", "--workers", "1", "--output", str(folder)]) == 0
    return folder


def read(folder, name):
    return list(csv.reader((folder / f"{name}.csv").read_text().splitlines()))[1:]


def curve(folder, name, label):
    """The columns x, y, low, high, trials and flagged."""
    rows = [row[1:] for row in read(folder, name) if row[0] == label]
    return np.array(
        [[{"": "nan", "unquantized": "inf"}.get(c, c) for c in r] for r in rows], float
    ).T


def at(folder, name, label, x):
    return np.interp(x, *curve(folder, name, label)[:2])


def test_ten_pictures_and_ten_tables_are_all_that_is_left(folder):
    assert sorted(path.suffix for path in folder.iterdir()) == [".csv"] * 10 + [".png"] * 10
    assert all(imread(path).std() > 0.02 for path in folder.glob("*.png"))


def test_tables(folder):
    uniform, free = read(folder, "table-uniform"), read(folder, "table-nonuniform")
    steps = [float(row[1]) for row in uniform[1:]]
    assert steps == pytest.approx([0.981599, 0.564582, 0.319908], abs=1.5e-6)
    assert [row[2] for row in uniform] == ["0.636620", "0.882518", "0.964189", "0.989208"]
    assert free[2] == ["3", "0.500550 1.049957 1.747927", "0.965452"]


@pytest.mark.parametrize(
    ("name", "label", "x", "value"),
    [
        ("siso-information", "peak at SNR 2.4807", 2.48074, 200 * 0.608418),
        ("siso-error", "Cramér-Rao bound", 2.48074, 1 / (200 * 0.608418)),
        ("blind", "gain, Cramér-Rao bound", 0, 0.059366**2),
        ("blind", "noise, Cramér-Rao bound", 6.0206, 0.015617**2),
        ("mimo-2x2", "Cramér-Rao bound", [1, 2, 4, 10], [1.562728, 0.246936, 0.206252, 0.368039]),
        ("mimo-4x4", "posterior mean, no quantization", 0, 16 / 1001),
        ("gnss-delay-bound", "1 bit", -20, 27.26),
        ("gnss-delay-bound", "no quantization", -20, 21.75),
        ("array-delays", "all runs, reflection, Cramér-Rao bound", [1, 4], [23.84, 19.10]),
        ("array-azimuths", "all runs, direct path, Cramér-Rao bound", [1, 4], [0.930, 0.745]),
    ],
)
def test_bounds(folder, name, label, x, value):
    assert at(folder, name, label, x) == pytest.approx(value, rel=0.01)


@pytest.mark.parametrize(
    ("name", "simulated", "theory", "span"),
    [
        ("siso-error", "closed form, simulated", "closed form, exact", (0, 10)),
        ("blind", "gain, simulated", "gain, Cramér-Rao bound", (4, 12)),
        ("blind", "noise, simulated", "noise, Cramér-Rao bound", (4, 12)),
        ("mimo-2x2", "closed form, simulated", "Cramér-Rao bound", (16, 64)),
        ("mimo-4x4", "posterior mean, 4 bits", "posterior mean, no quantization", (-20, -5)),
        *(
            (name, f"{label}, simulated", f"{label}, Cramér-Rao bound", (1, 4))
            for name in ("array-delays", "array-azimuths")
            for label in (
                "runs on the right peak, direct path",
                "runs on the right peak, reflection",
            )
        ),
    ],
)
def test_simulations_meet_the_theory(folder, name, simulated, theory, span):
    columns = curve(folder, name, simulated)
    x, y, low, high = columns[:4, (span[0] <= columns[0]) & (columns[0] <= span[1])]
    assert x.size >= 4 and (high / low < 1.5).all()
    assert (np.abs(y - at(folder, name, theory, x)) < high - low).all()  # four standard errors


def test_saturated_runs_are_counted(folder):
    from scipy.stats import norm

    snr, *_, trials, flagged = curve(folder, "siso-error", "closed form, simulated")
    assert flagged / trials == pytest.approx(norm.cdf(np.sqrt(snr)) ** 200, abs=0.035)


def test_a_wrong_peak_is_counted_and_stays_in_the_mean(monkeypatch):
    runs = iter(paper_array.Trial(np.full(2, e), np.full(2, e), e > 9) for e in (1, 100, 2))
    monkeypatch.setattr(paper_array, "trial", lambda bits, seed: next(runs))
    values = _paper_trials.antenna_array(range(3), 1, 0)
    assert values["flagged"].tolist() == [False, True, False]
    assert values["delay 1"].tolist() == [1, 10_000, 4]
    assert values["delay 1 right"].tolist() == [1, 4]


def test_figures_can_be_picked(tmp_path, capsys):
    assert main(["reproduce", "--output", str(tmp_path), "--only", "table-uniform,5"]) == 1
    assert "--only takes table-uniform" in capsys.readouterr().err
    assert main(["reproduce", "--output", str(tmp_path), "--only", "table-uniform"]) == 0
    assert {path.stem for path in tmp_path.iterdir()} == {"table-uniform"}
    assert main(["reproduce", "--output", str(tmp_path / "table-uniform.csv")]) == 1
    assert "name a folder" in capsys.readouterr().err
