import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio import quantest as qt

from flowgraphs import finish, run_block, tag, time_tag, vector_source
from links import quantize

ADC = qt.Quantizer.uniform(3, 0.5)


def bpsk(count, gain=1.0, noise=0.5):
    rng = np.random.default_rng(0)
    return (gain * rng.choice([-1, 1], count) + noise * rng.normal(size=count)).astype("f")


def levels(*link):
    return quantize(bpsk(*link), ADC).astype("f")[None]


def column(results, key):
    return np.array([metadata[key] for metadata, _ in results.pdus])


@pytest.mark.parametrize("window", [1000, 100_000])
@pytest.mark.parametrize("noise_std", [None, 0.5])
def test_it_gives_the_array_functions_answer(window, noise_std):
    samples = levels(3 * window)
    results = run_block(qt.blind_estimator(ADC, noise_std, window), samples)
    e = qt.estimate_blind(samples.reshape(3, -1), ADC, noise_std)
    assert np.array(results.streams) == pytest.approx(np.array([e.snr_db, e.gain, e.noise_std]))
    assert results.pdus[1][1] == pytest.approx([e.snr_db[1], e.gain[1], e.noise_std[1]])
    assert column(results, "snr_db_std") == pytest.approx(e.snr_db_std)


def test_forgetting_narrows_the_error_and_its_bars_alike():
    results = run_block(qt.blind_estimator(ADC, window=200, forgetting=0.6), levels(300_000))
    rmse = np.sqrt(np.mean((results.streams[1][10:] - 1) ** 2))
    bound = np.sqrt(qt.blind_crb(1, 0.5, ADC, 800)[0])  # 200 (1 + 0.6) / (1 - 0.6) samples
    assert rmse == pytest.approx(bound, rel=0.1)
    assert column(results, "gain_std")[10:].mean() == pytest.approx(bound, rel=0.03)


def test_a_gap_clears_the_memory_and_a_bad_window_stays_out_of_it():
    samples = np.hstack([levels(2500), levels(3000, 0.6, 0.25)])
    samples[0, 4000] = np.nan
    block = qt.blind_estimator(ADC, window=1000, forgetting=0.9)
    results = run_block(block, samples, [time_tag(0, 0), time_tag(2500, 9)])
    faults = [metadata.get("fault") for metadata, _ in results.pdus]
    assert faults == [None, None, "gap", None, "bad_data", None]
    assert results.streams[1][[3, 5]] == pytest.approx(0.6, abs=0.03)


@pytest.mark.parametrize("noise_std", [None, 20.0])
def test_it_follows_an_agc(noise_std):
    top, sink, pdus = gr.top_block(), blocks.vector_sink_f(), blocks.message_debug()
    block = qt.blind_estimator(ADC, noise_std, 4096, forgetting=0.5)
    signal = np.append(bpsk(8 * 4096, 40, 20), bpsk(8 * 4096, 80, 20))
    top.connect(vector_source(signal), qt.adc_quantizer(ADC, np.float32, agc=True), block, sink)
    top.msg_connect(block, "estimates", pdus, "store")
    top.start()
    finish(top)
    gains = [pmt.to_python(pmt.car(pdus.get_message(k)))["gain"] for k in range(16)]
    assert gains[:8] == pytest.approx([40] * 8, rel=0.05)
    assert gains[9:] == pytest.approx([80] * 7, rel=0.05)


def test_a_malformed_scale_spoils_its_window():
    marks = [tag(1500, "adc_scale", "loud")]
    results = run_block(qt.blind_estimator(ADC, window=1000), levels(3000), marks)
    assert column(results, "spoiled").tolist() == [False, True, False]


def test_a_stuck_input_and_noise_alone_are_tagged():
    samples = np.hstack([levels(1000), np.full((1, 1000), 0.25, "f"), levels(1000, 0, 1)])
    results = run_block(qt.blind_estimator(ADC, window=1000), samples)
    assert [at for at, key, _ in results.tags[0] if key == "untrusted"] == [1, 2]


def test_a_refused_setting_changes_nothing():
    block = qt.blind_estimator(qt.Quantizer.uniform(4, 1), window=1000)
    block.set_quantizer(ADC)
    with pytest.raises(ValueError, match="3 bits"):
        block.set_quantizer(qt.Quantizer.uniform(2, 1))
    assert column(run_block(block, levels(2000)), "trusted").tolist() == [True, True]
