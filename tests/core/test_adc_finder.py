import numpy as np
import pytest
from gnuradio.quantest import Quantizer
from gnuradio.quantest.core.adc_finder import find_levels, midway_quantizer, uniform_quantizer
from gnuradio.quantest.core.quantizer_design import gaussian_thresholds
from scipy.stats import norm


@pytest.mark.parametrize("batches", [1, 7, 1000])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64])
def test_a_rare_level_is_found_wherever_the_batches_end(batches, dtype):
    values = np.random.default_rng(0).choice([-0.1, 0.1, np.nan, np.inf], 2000)
    values[1777] = 0.3
    values = values.astype(np.finfo(dtype).dtype)
    levels = find_levels(np.array_split(values.view(dtype), batches))
    assert levels.dtype == values.dtype
    assert np.array_equal(levels, np.array([-0.1, 0.1, 0.3], values.dtype))


@pytest.mark.parametrize("repeats", [1, 100])
def test_it_gives_up_at_one_level_too_many_and_reads_no_further(repeats):
    values = np.arange(17.0).repeat(repeats)
    assert find_levels([values], 17).tolist() == list(range(17))
    batches = iter([values, "unread"])
    assert find_levels(batches, 16) is None and next(batches) == "unread"


def test_a_uniform_adc_gets_back_the_levels_that_do_not_occur():
    assert uniform_quantizer(np.float32([-7, -1, 1, 7])) == Quantizer.uniform(3, 2)
    assert uniform_quantizer(np.float32([-3.3, -1, 1, 3.3])) is None
    assert uniform_quantizer(np.float32([-1, 0, 1e-6, 1])) is None
    assert midway_quantizer(np.float32([-4, -1, 1, 4])).thresholds.tolist() == [-2.5, 0, 2.5]


def test_shares_give_back_their_thresholds():
    thresholds = [-5, -0.3, 0, 1, 4]
    shares = np.diff(norm.cdf([-np.inf, *thresholds, np.inf]))
    np.testing.assert_allclose(gaussian_thresholds(shares), thresholds, atol=1e-9)
