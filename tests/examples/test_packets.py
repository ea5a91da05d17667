import numpy as np

from example_runner import run_example


def test_the_ofdm_receiver_gets_the_packets_at_two_bits(tmp_path):
    (run,) = run_example("ofdm_link", tmp_path, {"ours": 960, "data": 2000})
    sent, received = (run[name].tobytes() for name in ("data", "ours"))
    assert all(received[start : start + 96] in sent for start in range(0, 960, 96))


def test_wifi_packets_come_with_their_frequency_offset(tmp_path):
    (run,) = run_example("wifi", tmp_path, {"offset": 16})
    assert abs(np.nanmedian(run["offset"]) - 50) < 2
