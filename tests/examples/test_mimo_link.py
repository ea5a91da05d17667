from example_runner import run_example


def test_the_estimator_meets_the_bound_and_follows_the_sliders(tmp_path):
    taps = {"ours_db": 12, "linear_db": 12, "bound_db": 1}
    default, changed = run_example("mimo_link", tmp_path, taps, {}, {"bits": 1, "snr_db": 0})
    for run in (default, changed):
        assert abs(run["ours_db"].mean() - run["bound_db"].item()) < 1
        assert run["linear_db"].mean() > run["ours_db"].mean() + 2
    assert changed["bound_db"] > default["bound_db"] + 3
