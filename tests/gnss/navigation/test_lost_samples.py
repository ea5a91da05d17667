"""Losses of samples that nothing reports, on an outside generator's signal."""

import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest import gnss

import gps_measurements as simulated

RATE, START_S, CUT_S, END_S = 2.6e6, 5, 14.5, 26.5
TRUTH_M = (-3959617.5, 3350136.6, 3699531.5)


@pytest.mark.parametrize("lost", [1, 2600, 52_000, 1_300_000])
def test_no_fix_is_trusted_until_the_time_is_read_again(recordings, lost):
    folder, tracker = recordings / "gps-sdr-sim", gnss.Tracker(RATE, mitigate=False)
    capture = qt.open_capture(folder / "static_1bit.bin", "gps-sdr-sim-1bit", RATE)
    start, cut, end = (round(RATE * seconds) for seconds in (START_S, CUT_S, END_S))
    pieces = (p for span in ((start, cut), (cut + lost, end)) for p in capture.pieces(*span))
    navigator = gnss.Navigator(RATE, folder / "brdc0010.22n", interval_s=0.5, troposphere=False)
    epochs = [e for piece in pieces for e in navigator.process(tracker.process(piece.samples[0]))]
    fixes = [epoch.fix for epoch in epochs if epoch.fix]
    later = [fix for fix in fixes if fix.sample > cut - start]
    assert fixes[0].trusted and fixes[0] not in later and len(later) > 20
    for fix in later:
        true_s = (start + fix.sample + lost) / RATE
        if true_s < 24.8:  # the second header after the loss ends at 25.3 s
            assert "samples were lost" in fix.reasons[-1]
    assert later[-1].trusted and np.linalg.norm(later[-1].ecef_m - TRUTH_M) < 4
    assert later[-1].gps_seconds - 525600 == pytest.approx(true_s, abs=3e-8)


@pytest.mark.parametrize(("lost", "is_trusted"), [(None, False), (0, True), (2500, True)])
def test_a_reported_loss_needs_the_time_again_unless_it_is_counted(lost, is_trusted):
    rows = simulated.measure(gnss.satellites_in_view(simulated.PLACE, simulated.TIME), 3)
    navigator = gnss.Navigator(simulated.RATE, "built-in", simulated.TIME, simulated.PLACE)
    before, after = np.array_split(rows, 2)
    assert navigator.process(before)[0].fix.trusted
    navigator.skip(lost)
    assert [epoch.fix.trusted for epoch in navigator.process(after)] == [is_trusted]


def test_slips_on_a_third_of_the_satellites_are_no_loss():
    rows = simulated.measure(gnss.satellites_in_view(simulated.PLACE, simulated.TIME), 3)
    slipped = np.isin(rows["prn"], np.unique(rows["prn"])[:3]) & (rows["sample"] > simulated.RATE)
    rows["carrier_cycles"][slipped] += 0.2
    epochs = simulated.navigate(rows, "built-in", simulated.TIME, simulated.PLACE)[1]
    assert [epoch.fix.trusted for epoch in epochs] == [True] * 3
