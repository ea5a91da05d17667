"""What users wrote against a release, or stored with it, keeps working.

The files in released/ are as that release wrote them. Add to them, and never change them.
"""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from gnuradio import quantest as qt

import grc_blocks
import public_surface
from flowgraphs import finish
from public_surface import REQUIRES

RELEASED = Path(__file__).parent / "released"
FACTS = (RELEASED / "surface.txt").read_text().splitlines()
CASES = sorted({fact.split()[0][4:] for fact in FACTS if fact.startswith("pdu.")})


@pytest.mark.parametrize(
    ("prefix", "describe"),
    [
        ("qt.", public_surface.python_facts),
        ("quantest-", public_surface.command_facts),
        ("quantest_", public_surface.grc_facts),
        ("pdu.", lambda: public_surface.pdu_facts(CASES)),
    ],
    ids=["python", "commands", "blocks", "pdus"],
)
def test_the_public_surface_holds(prefix, describe):
    released, present = {fact for fact in FACTS if fact.startswith(prefix)}, set(describe())
    assert len(released) > 50
    dropped = [fact for fact in released - present if REQUIRES not in fact]
    demanded = [
        fact
        for fact in present - released
        if REQUIRES in fact and f"{fact.split()[0]} exists" in released
    ]
    assert not sorted(dropped + demanded)


def test_a_calibration_opens_whole(tmp_path):
    array = qt.gnss.Array.load(RELEASED / "calibration.json")
    assert array.positions_m.tolist() == [[0, 0, 0], [0.095, 0, 0], [0, 0.095, 0.01]]
    assert array.gains.tolist() == [1, 0.8j, -0.3 + 1.1j]
    array.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["format"] == "quantest-array"
    assert qt.gnss.Array.load(tmp_path / "again.json").gains.tolist() == array.gains.tolist()


def test_a_calibration_with_lags_opens_whole():
    array = qt.gnss.Array.load(RELEASED / "calibration-2.json")
    assert array == qt.gnss.Array([[0, 0, 0], [0.095, 0, 0]], [1, 0.8j], lags_chips=[0, 0.25])


def test_a_calibration_with_an_attitude_opens_whole():
    array = qt.gnss.Array.load(RELEASED / "calibration-3.json")
    assert array.attitude[:5] == (90, 1, 0, 0.2, 0.5) and math.isnan(array.attitude.roll_std_deg)
    assert array.positions_m.tolist() == [[0, 0, 0], [0.095, 0, 0]]


def test_a_sweep_store_gives_its_results_without_a_new_trial(tmp_path):
    store = Path(shutil.copy(RELEASED / "sweep.sqlite", tmp_path))
    result = qt.sweep(
        [0, 10], [1, 2], 64, ["mmse", "ls"], num_tx=2, num_rx=2, trials=40, store=store, workers=1
    )
    stored_db = [
        -12.48505,
        -10.00026,
        -16.08881,
        -21.25082,
        -7.14224,
        -6.14341,
        -14.85535,
        -14.11188,
    ]
    np.testing.assert_allclose(result.rows["mse_db"], stored_db, atol=1e-5)
    assert store.read_bytes() == (RELEASED / "sweep.sqlite").read_bytes()


def test_a_saved_flowgraph_still_finds_its_channel(tmp_path, monkeypatch):
    monkeypatch.setenv("GRC_BLOCKS_PATH", str(Path(qt.__file__).parent / "grc"))
    platform = grc_blocks.load_platform()
    graph = platform.make_flow_graph(str(RELEASED / "link.grc"))
    graph.rewrite()
    graph.validate()
    assert graph.is_valid(), graph.get_error_messages()
    top = grc_blocks.generate(platform, graph, tmp_path)
    top.start()
    finish(top)
    for sink in top.estimator_sink, top.onebit_sink:
        assert len(sink.data()) == 20
        assert abs(np.mean(sink.data()) - (0.6 - 0.3j)) < 0.03


def test_a_calibration_at_any_carrier_opens_whole():
    expected = qt.Array([[0, 0, 0], [0.3, 0, 0.01]], 433.92e6, [1, 0.8j], gain_std=0.02)
    assert qt.Array.load(RELEASED / "calibration-any-carrier.json") == expected


def test_fitted_thresholds_open_whole():
    adcs = qt.AdcCalibration.load(RELEASED / "adcs.json")
    assert adcs == tuple(qt.Quantizer(t, [-3, -1, 1, 3]) for t in ([-1.1, 0.05, 0.9], [-1, 0, 1.2]))
    assert adcs.threshold_std.tolist() == [[0.01, 0.02, 0.03], [0.04, 0.05, 0.06]]
