"""The Frame Detector and the Channel Estimator between radios that share no clock."""

import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, gr
from gnuradio import quantest as qt

import wifi_training
from flowgraphs import tag, vector_source
from links import normal
from wifi_training import LONG_FIELD

PILOTS, ADC = qt.make_pilots("qpsk", 1, 256), qt.Quantizer.optimal(2)
SETS = np.stack([qt.make_pilots("qpsk", 1, 256, seed) for seed in range(3)])


def estimates(*chain):
    """The PDUs of the chain's last block, each with its vector under "channel"."""
    top, store = gr.top_block(), blocks.message_debug()
    top.connect(*chain)
    top.msg_connect(chain[-1], "estimates", store, "store")
    top.run()
    pdus = (pmt.to_python(store.get_message(k)) for k in range(store.num_messages()))
    return [metadata | {"channel": vector} for metadata, vector in pdus]


def column(pdus, key):
    return np.array([pdu[key] for pdu in pdus])


def noisy(sent, noise_std=0.5):
    return (sent + noise_std * normal(np.random.default_rng(0), sent.shape, True)).astype("F")


def warnings_of(block):
    logged = []
    block._log = type("Log", (), {"warn": staticmethod(logged.append)})
    return logged


def test_the_stock_channel_model_with_two_ppm_and_multipath():
    packet, paths = np.r_[np.zeros(200), PILOTS[0], np.zeros(1544)], [1, 0.45j, -0.2]
    link = channels.channel_model(0.3, 0.0048, 1 + 2e-6, paths, 1)
    options = {"taps": 10, "max_frequency_offset": 0.01}
    pdus = estimates(
        vector_source(np.tile(packet, 100).astype("F")),
        link,
        qt.adc_quantizer(qt.Quantizer.optimal(2, 0.8)),
        qt.frame_detector(PILOTS, **options),
        qt.channel_estimator(
            PILOTS,
            qt.Quantizer.optimal(2, 0.8),
            None,
            start_tag="frame_start",
            sample_rate=1e6,
            **options,
        ),
    )
    assert len(pdus) == 100 and column(pdus, "trusted").mean() >= 0.97
    errors = (column(pdus, "frequency_offset_hz") - 4800) / column(pdus, "frequency_offset_std_hz")
    assert 0.7 < np.mean(errors**2) < 1.4
    # The stock interpolator is flat up to a quarter of the rate.
    band = np.r_[0:5, 12:16]
    gains = np.abs(np.fft.fft(column(pdus, "channel"), 16)).mean(0)
    np.testing.assert_allclose(gains[band], np.abs(np.fft.fft(paths, 16))[band], atol=0.04)


def test_every_recorded_wifi_packet_at_two_bits(recordings):
    taps, errors_db, trusted = 8, [], []
    options = {"taps": taps, "max_frequency_offset": 230e3 / wifi_training.RATE}
    delayed = qt.delay_pilots(LONG_FIELD, taps)[:, taps - 1 :]
    for path, samples, starts in wifi_training.recorded(recordings):
        pdus = estimates(
            qt.capture_source(path),
            qt.adc_quantizer(ADC, agc=True),
            qt.frame_detector(LONG_FIELD, **options),
            qt.channel_estimator(
                LONG_FIELD,
                ADC,
                None,
                start_tag="frame_start",
                prior="auto",
                skip=taps - 1,
                **options,
            ),
        )
        np.testing.assert_allclose(starts - column(pdus, "offset"), 3.5, atol=4.5)
        for pdu in pdus:
            uncut = samples[pdu["offset"] :][taps - 1 : len(LONG_FIELD)]
            errors_db.append(wifi_training.error_db(pdu["channel"], uncut, delayed))
            trusted.append(pdu["trusted"])
    assert len(trusted) == 130 and np.mean(trusted) >= 0.9 and np.median(errors_db) < -24


def test_a_radios_own_floats_with_every_fault():
    turned = 0.017 * np.tile(PILOTS[0], 20) * np.exp(2j * np.pi * 0.003 * np.arange(20 * 256))
    samples = noisy(turned + 0.1j * turned.conj() + 0.005, 0.004)
    faults = {"max_frequency_offset": 0.01, "dc_offset": True, "iq_imbalance": True}
    block = qt.channel_estimator(PILOTS, None, None, prior="auto", **faults)
    pdus = estimates(vector_source(samples, [tag(0, "rx_rate", 2e6)]), block)
    assert column(pdus, "trusted").all() and not any(column(pdus, "reasons"))
    assert abs(column(pdus, "channel")) == pytest.approx(0.017, abs=8e-4)
    assert column(pdus, "dc_offset").mean() == pytest.approx(0.005, abs=2e-4)
    assert column(pdus, "iq_image").mean() == pytest.approx(0.1j, abs=0.01)
    assert column(pdus, "frequency_offset_hz").mean() == pytest.approx(6000, abs=20)


@pytest.mark.parametrize("bits", [1, 2])
def test_an_offset_that_is_not_fitted_names_its_option(bits):
    adc = qt.Quantizer.optimal(bits)
    turned = np.tile(PILOTS[0], 10) * np.exp(2j * np.pi * 0.002 * np.arange(2560))
    makers = [lambda: qt.channel_estimator(PILOTS, adc, 0.5)]
    makers += [lambda: qt.onebit_estimator(PILOTS, 0.5)] * (bits == 1)
    for make in makers:
        logged = warnings_of(block := make())
        pdus = estimates(vector_source(adc(noisy(turned))), block)
        assert not column(pdus, "trusted").any()
        assert all("max_frequency_offset" in words for words in [pdus[0]["reasons"], logged[0]])


@pytest.mark.parametrize("bits", [1, 2])
def test_a_noise_of_one_behind_an_agc_at_sdr_levels_is_not_trusted(bits):
    adc, samples = qt.Quantizer.optimal(bits), noisy(0.017 * np.tile(PILOTS[0], 20), 0.01)
    makers = [lambda: qt.channel_estimator(PILOTS, adc, 1.0)]
    makers += [lambda: qt.onebit_estimator(PILOTS, 1.0)] * (bits == 1)
    for make in makers:
        pdus = estimates(vector_source(samples), qt.adc_quantizer(adc, agc=True), make())
        assert not column(pdus, "trusted").any() and "noise_std" in pdus[-1]["reasons"]


@pytest.mark.parametrize(
    ("sets", "lost", "later"),
    [
        (SETS, 300, 0.8j),
        (SETS, -1, 0.8j),
        (np.stack([PILOTS, -PILOTS, 1j * PILOTS]), 300, 0.8j),
        (np.stack([PILOTS, -PILOTS, 1j * PILOTS]), -1, np.nan),
    ],
)
def test_pilots_in_a_cycle_keep_their_place_through_a_loss(sets, lost, later):
    samples = np.delete(ADC(noisy(0.8j * np.tile(sets.ravel(), 5))), np.s_[1100:1400])
    source = vector_source(samples, [tag(1100, "lost_samples", lost)])
    channel = column(estimates(source, qt.channel_estimator(sets, ADC, 0.5)), "channel").ravel()
    np.testing.assert_allclose(channel[np.r_[:4, -5:0]], [0.8j] * 4 + [later] * 5, atol=0.12)
    assert np.nanmax(abs(channel - 0.8j)) < 0.12


def test_pilots_in_a_cycle_survive_a_missed_start_tag():
    tags = [tag(256 * frame, "start") for frame in (0, 1, 3, 4, 8)]
    source = vector_source(ADC(noisy(np.tile(SETS.ravel(), 3))), tags)
    pdus = estimates(source, qt.channel_estimator(SETS, ADC, 0.5, start_tag="start"))
    np.testing.assert_allclose(column(pdus, "channel"), [[1]] * 5, atol=0.12)
    with pytest.raises(ValueError, match="look alike"):
        qt.channel_estimator([PILOTS, -PILOTS], ADC, 0.5, start_tag="start")
