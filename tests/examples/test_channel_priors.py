from example_runner import run_example


def test_both_priors_narrow_the_deviation(tmp_path):
    [run] = run_example("channel_priors", tmp_path, {"deviations": 40})
    independent, paths, tracked = run["deviations"][:, 20:].mean(axis=1)
    assert paths < independent and tracked < 0.7 * independent
