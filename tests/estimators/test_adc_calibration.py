"""Thresholds fitted from pilots."""

import pickle

import numpy as np
import pytest
from gnuradio import quantest as qt
from statsmodels.miscmodels.ordinal_model import OrderedModel

from links import error_db, link, normal, quantize

DESIGN = qt.Quantizer.optimal(3)
PILOTS = qt.make_pilots("qpsk", 2, 256)


def real_adc(seed):
    """Comparators that are off by a tenth of a step."""
    errors = 0.1 * np.diff(DESIGN.thresholds)[0] * np.random.default_rng(seed).normal(size=7)
    return qt.Quantizer(DESIGN.thresholds + errors, DESIGN.levels)


def test_one_frame_gives_the_ordered_probit_of_statsmodels():
    pilots = np.random.default_rng(0).normal(size=(2, 4000))
    received = link(pilots, real_adc(0), 0.7, (1,), seed=3).received
    model = OrderedModel(received[0], pilots.T, distr="probit")
    fit = model.fit(method="bfgs", gtol=1e-7, disp=False)
    found = qt.calibrate_adcs(received, pilots, DESIGN, 0.7)
    expected = 0.7 * model.transform_threshold_params(fit.params)[1:-1]
    scale = np.ptp(found[0].thresholds) / np.ptp(expected)  # the design has a say in that
    assert abs(scale - 1) < 0.02
    np.testing.assert_allclose(found[0].thresholds / scale, expected, atol=2e-3)


@pytest.mark.parametrize("noise_std", [0.05, None])
def test_fitted_thresholds_win_back_what_the_errors_cost(noise_std):
    adcs = [real_adc(seed) for seed in range(3)]
    training, later = (link(PILOTS, DESIGN, 0.05, (30, 3), True, seed) for seed in (1, 2))
    for scene in training, later:
        scene.received = np.stack(
            [quantize(scene.analog[:, k], adc) for k, adc in enumerate(adcs)], 1
        )
    found = qt.calibrate_adcs(training.received, PILOTS, DESIGN, noise_std)
    scales = np.array(
        [np.polyfit(f.thresholds, a.thresholds, 1)[0] for f, a in zip(found, adcs, strict=True)]
    )
    assert np.abs(scales - 1).max() < 0.05

    def error(quantizer, scale=1.0):
        channel = qt.estimate_channel(later.received, PILOTS, quantizer, None).channel
        return error_db(scale * channel, later.channel)

    assert error(found, scales[:, None]) < error(adcs) + 0.3 < error(DESIGN) - 1


def test_antennas_can_share_a_fit_beside_a_frequency_offset():
    adc, turned = real_adc(4), PILOTS * np.exp(2j * np.pi * 3e-3 * np.arange(256))
    received = link(turned, adc, 0.3, (20, 4), True).received
    found = qt.calibrate_adcs(received, PILOTS, DESIGN, 0.3, max_frequency_offset=5e-3, shared=True)
    assert len(found) == 4 and len(set(found)) == 1
    assert np.abs((found[0].thresholds - adc.thresholds) / found.threshold_std[0]).max() < 3.5


def test_one_comparators_offset_is_found_in_units_of_the_noise():
    received = link(PILOTS, qt.Quantizer([0.2], [-1, 1]), 1.0, (20, 1), True).received
    found = qt.calibrate_adcs(received, PILOTS, qt.Quantizer([0], [-1, 1]), 1.0)
    assert abs(found[0].thresholds[0] - 0.2) < 3 * found.threshold_std[0, 0] < 0.05
    with pytest.raises(ValueError, match="give noise_std"):
        qt.calibrate_adcs(received, PILOTS, qt.Quantizer([0], [-1, 1]))


def test_a_threshold_that_no_signal_reaches_keeps_its_place_and_says_so():
    received = link(0.2 * PILOTS, DESIGN, 0.1, (10, 1), True).received
    found = qt.calibrate_adcs(received, 0.2 * PILOTS, DESIGN, 0.1)
    assert found[0].thresholds[0] == pytest.approx(DESIGN.thresholds[0], abs=0.2)
    assert found.threshold_std[0, 0] > 0.3 > 30 * found.threshold_std[0, 3]


def test_noise_alone_is_refused():
    noise = DESIGN(normal(np.random.default_rng(0), (5, 2, 256), True))
    with pytest.raises(ValueError, match="no frame holds the pilots"):
        qt.calibrate_adcs(noise, PILOTS, DESIGN)


def test_a_calibration_is_stored_whole(tmp_path):
    calibration = qt.AdcCalibration([real_adc(0), real_adc(1)], np.arange(14).reshape(2, 7))
    calibration.save(tmp_path / "adcs.json")
    for again in (
        qt.AdcCalibration.load(tmp_path / "adcs.json"),
        pickle.loads(pickle.dumps(calibration)),
    ):
        assert again == calibration and (again.threshold_std == calibration.threshold_std).all()
    (tmp_path / "adcs.json").write_text('{"format": "quantest-adc", "version": 2}')
    with pytest.raises(ValueError, match="no ADC calibration: it has version 2; upgrade"):
        qt.AdcCalibration.load(tmp_path / "adcs.json")
