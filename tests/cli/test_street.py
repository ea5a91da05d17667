"""Eight 1-bit antennas in a street, with a reflection on every other satellite."""

import json

import numpy as np
import pytest
from gnuradio.quantest import gnss
from gnuradio.quantest.cli import main

PLACE, TIME = (48.0, 11.0, 500.0), "2026-03-01T12:00:00"
AIDS = ["--nav", "built-in", "--time", TIME, "--near", "48.3,11.2"]
ARRAY = gnss.Array(gnss.Array.uca(8).positions_m, np.exp(2j * np.arange(8) ** 2))


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("street"), np.random.default_rng(1)
    changes = {}
    for each in gnss.satellites_in_view(PLACE, TIME, elevation_mask_deg=10)[::2]:
        delay, gain = rng.uniform(0.15, 0.6), 0.6 * np.exp(2j * np.pi * rng.random())
        echo = gnss.Reflection(delay, gain, azimuth_deg=each.azimuth_deg + 180, elevation_deg=15)
        changes[each.prn] = {"reflections": [echo]}
    sky = gnss.satellites_in_view(PLACE, TIME, elevation_mask_deg=10, changes=changes)
    samples = gnss.simulate(sky, 2.5e6, 1.2, array=ARRAY, bandwidth_hz=1.2e6).samples
    np.where(np.ascontiguousarray(samples.T).view("f") > 0, 1, -1).astype("i1").tofile(
        folder / "street"
    )
    np.savetxt(folder / "positions.txt", ARRAY.positions_m)
    capture = [str(folder / "street"), "--format", "ci8", "--channels", "8", "--rate", "2.5M"]
    return [*capture, *AIDS], ["--positions", str(folder / "positions.txt")], sky


def document(capsys, *arguments):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("span", [[], ["--duration", "0.1"]], ids=["tracked", "snapshot"])
def test_the_array_calibrates_itself_and_cuts_the_error_fivefold(street, capsys, span):
    capture, positions, _ = street
    one, eight = (
        document(capsys, "fix", *capture, *span, *more)["fixes"][-1] for more in ([], positions)
    )
    one_m, eight_m = (np.linalg.norm(fix["ecef_m"] - gnss.to_ecef(PLACE)) for fix in (one, eight))
    assert eight["trusted"] and 5 * eight_m < one_m


def test_calibrate_and_array_take_their_directions_from_the_fix(street, capsys, tmp_path):
    capture, positions, sky = street
    assert main(["calibrate", *capture, *positions, "-o", str(tmp_path / "array.json")]) == 0
    np.testing.assert_allclose(
        gnss.Array.load(tmp_path / "array.json").gains, ARRAY.gains, atol=0.06
    )
    capsys.readouterr()
    found = {
        each["prn"]: each for each in document(capsys, "array", *capture, *positions)["satellites"]
    }
    for each in sky:
        seen = found[each.prn]
        assert len(seen["paths"]) == 1 + len(each.reflections)
        assert seen["expected_elevation_deg"] == pytest.approx(each.elevation_deg, abs=0.01)
        assert seen["paths"][0]["elevation_deg"] == pytest.approx(each.elevation_deg, abs=4)
