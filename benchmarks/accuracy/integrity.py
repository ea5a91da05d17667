"""The integrity figures of docs/position.md: ``integrity.py [FOLDER OF RECORDINGS]``."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from gnuradio import quantest as qt

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests" / "support"))
from hard_skies import DATE, KINDS, from_samples, judge, trial, wrong_guess

gnss = qt.gnss


def report(name, outcomes):
    trusted = [each for each in outcomes if each.fix and each.fix.trusted]
    shares = np.array([each.share for each in trusted] or [np.nan])
    level_m = np.median([each.fix.horizontal_protection_m for each in trusted] or [np.nan])
    cells = len(outcomes), len(trusted), (shares > 1).sum(), f"{shares.max():.2f}", f"{level_m:.0f}"
    print(f"| {name} | {' | '.join(map(str, cells))} |", flush=True)


def repeat(function, count, seed):
    return [function(np.random.default_rng([seed, k])) for k in range(count)]


def after_a_loss(folder, lost):
    """The fixes of an outside generator's signal, after so many samples are cut out at 15.3 s."""
    rate, truth_m = 2.6e6, np.array([-3959617.5, 3350136.6, 3699531.5])
    capture = qt.open_capture(folder / "static_1bit.bin", "gps-sdr-sim-1bit", rate)
    tracker, cut = gnss.Tracker(rate), round(15.3 * rate)
    navigator = gnss.Navigator(rate, folder / "brdc0010.22n", troposphere=False, wait_s=45)
    epochs = []
    for span in (0, cut), (cut + lost, capture.length):
        for piece in capture.pieces(*span):
            epochs += navigator.process(tracker.process(piece.samples[0]))
    fixes = [each.fix for each in epochs + navigator.skip() if each.fix and each.sample > cut]
    for fix in fixes:
        late_s = fix.gps_seconds - 525600 - (fix.sample + lost) / rate
        assert not fix.trusted or abs(late_s) < 5 * fix.time_std_s
    return [judge(fix, truth_m) for fix in fixes]


if __name__ == "__main__":
    print("| | tried | trusted | beyond a level | worst error over level | median level, m |")
    for seed, kind in enumerate(KINDS):
        report(kind, repeat(partial(trial, kind=kind), 3000, seed))
    navigation, start = gnss.nominal_constellation(DATE), DATE
    if sys.argv[1:]:
        folder = Path(sys.argv[1]) / "gps-sdr-sim"
        navigation, start = gnss.read_navigation(folder / "brdc0010.22n"), "2022-01-01T11:00"
        losses = 1, 2, 1000, 2600, 18_200, 52_000, 260_000, 1_300_000, 2_600_000, 15_600_000
        report("lost samples", [each for lost in losses for each in after_a_loss(folder, lost)])
    report(
        "wrong guesses", repeat(partial(wrong_guess, navigation=navigation, start=start), 500, 5)
    )
    for kind in "clean", "echoes", "echoes in phase":
        for seconds, count in (0.04, 30), (1.2, 10):
            outcomes = repeat(partial(from_samples, kind=kind, seconds=seconds), count, 6)
            report(f"{kind}, {seconds} s of samples", outcomes)
