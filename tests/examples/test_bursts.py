from example_runner import run_example


def test_the_stock_decoder_mends_the_errors_that_the_soft_bits_state(tmp_path):
    [run] = run_example("bursts", tmp_path, {"count": 20, "stated": 20})
    assert 0.005 < run["stated"].mean() < 0.05 and run["count"].mean() < 0.5
