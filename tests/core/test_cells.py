import numpy as np
import pytest
from gnuradio.quantest import Quantizer
from gnuradio.quantest.core.cells import ObservedCells

ADC = Quantizer([-1.0, 0.5, 2.0], levels=[7, 3, 5, -4])


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128, np.float32])
def test_cells_hold_the_signal_ahead_of_the_agc(dtype):
    rng = np.random.default_rng(0)
    signal = rng.standard_normal((3, 5002)).astype(np.finfo(dtype).dtype).view(dtype)
    gains = 2.0 ** rng.integers(-2, 3, signal.shape)
    cells = ObservedCells(ADC((signal * gains).astype(dtype)), ADC, gains).check()

    values = signal.view(signal.real.dtype)
    rail_gains = np.repeat(gains, values.size // signal.size, axis=1)
    index = np.digitize(values * rail_gains, ADC.thresholds)
    edges = np.r_[-np.inf, ADC.thresholds, np.inf]
    assert (cells.indices == index).all()
    assert np.array_equal(
        cells.bounds(), [edges[index] / rail_gains, edges[index + 1] / rail_gains]
    )
    midpoints = np.array([-1.75, -0.25, 1.25, 2.75])[index] / rail_gains
    assert np.array_equal(cells.midpoints(), midpoints.astype(values.dtype).view(dtype))
    assert np.array_equal(cells.at(slice(5, None, 7)).midpoints(), cells.midpoints()[:, 5::7])


@pytest.mark.parametrize("bits", [1, 4, 5])
def test_a_uniform_quantizers_midpoints_are_its_levels(simd_target, bits):
    adc = Quantizer.uniform(bits, 2)
    levels = np.random.default_rng(bits).choice([*adc.levels, np.nan], 2051).astype(np.float32)
    np.testing.assert_array_equal(ObservedCells(levels, adc).midpoints(), levels)


def test_without_a_quantizer_cells_have_no_width():
    lower, upper = ObservedCells([3.0, -1.0], None, gains=2.0).bounds()
    assert lower.tolist() == upper.tolist() == [1.5, -0.5]


@pytest.mark.parametrize(
    ("quantizer", "bad", "message"), [(ADC, 4.0, "value 4 is none"), (None, np.inf, "finite|NaN")]
)
def test_a_missing_cell_is_the_whole_line(quantizer, bad, message):
    cells = ObservedCells([[3.0, 5.0], [3.0, bad]], quantizer)
    assert cells.is_complete(1).tolist() == [True, False]
    assert [edges[1, 1] for edges in cells.bounds()] == [-np.inf, np.inf]
    assert np.isnan(cells.midpoints()).tolist() == [[False, False], [False, True]]
    with pytest.raises(ValueError, match=message):
        cells.check()
