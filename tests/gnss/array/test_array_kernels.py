import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest import _kernels
from gnuradio.quantest.gnss.array.front_end import FrontEnd
from gnuradio.quantest.gnss.array.paths.model import _spline
from scipy.stats import truncnorm

from array_scenes import BANDWIDTH, code_period, noisy

RATE, COUNT, BOUNDS = 5e6, 5000, [0, 7, 1234, 5000]
RADIO = 1023, 1.023e6, 1575.42e6, RATE, 1.2e6
WAVEFORM = _kernels.Waveform(_spline(3, BANDWIDTH), *RADIO)
CELLS, TABLES = np.zeros((2, 50, 2), np.int32), np.tile(np.float32([[0], [1], [0.5]]), (2, 1, 64))
SAMPLES = _kernels.ArraySamples(CELLS, TABLES, np.ones(2), False)


def fit(**change):
    arguments = {
        "phases": np.ones((2, 1)),
        "gains": np.ones(2),
        "whitener": np.empty(0),
        "start": np.zeros((1, 5)),
        "bounds": [0, 50],
    }
    return _kernels.fit_paths(
        SAMPLES, WAVEFORM, *(arguments | change).values(), False, 1, 0.1, 1000
    )


def correlate(samples=SAMPLES, **change):
    arguments = {
        "rays": np.zeros((1, 2)),
        "amplitudes": np.ones((1, 2)),
        "bounds": [0, 50],
        "signs": [1.0],
    }
    return _kernels.correlate_array(samples, WAVEFORM, *(arguments | change).values(), True)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("bits", [1, 3, 7])
def test_the_fused_pass_matches_scipy(simd_target, bits, real):
    adc, amplitudes = qt.Quantizer.optimal(bits), np.array([[0.5j, -0.3]])
    carrier = np.exp(2j * np.pi * 1.2e6 * (np.arange(COUNT) - (COUNT - 1) / 2) / RATE)
    waves = np.array(
        [code_period(3, RATE, delay, BANDWIDTH) * carrier for delay in (1022.6, 17.25)]
    )
    clean = amplitudes.T * waves[0] * np.repeat([1, -1, 1], np.diff(BOUNDS))
    front_end = FrontEnd(2, RATE, 1.2e6, not real, adc, 1 if real else 2**0.5)
    cells = front_end.digitize(adc(noisy(clean, 0, real)))
    samples = front_end.load(cells, front_end.measure(cells))
    rays = [[1022.6, 0], [17.25, 0]]
    scores, noise = correlate(
        samples, rays=rays, amplitudes=amplitudes, bounds=BOUNDS, signs=[1, -1, 1]
    )

    edges, some = np.array([-np.inf, *adc.thresholds, np.inf]), np.s_[:, 3::499]
    rails = np.stack([clean.real, clean.imag], -1)[some][..., : front_end.rails]
    means = truncnorm.mean(edges[cells[some]] - rails, edges[cells[some] + 1] - rails)
    np.testing.assert_allclose(noise[some], means @ [1, 1j][: front_end.rails], atol=1e-3)
    expected = np.add.reduceat(noise[:, None] * waves.conj(), BOUNDS[:-1], axis=2)
    np.testing.assert_allclose(scores, expected.transpose(2, 0, 1), atol=0.05)


def test_strided_and_read_only_arrays_give_the_same():
    wide = np.zeros((2, 100, 2), np.int32)[:, ::2]
    wide.flags.writeable = False
    samples = _kernels.ArraySamples(wide, TABLES[::-1], np.ones(4)[::2], False)
    np.testing.assert_array_equal(correlate(samples)[0], correlate()[0])


def test_wild_values_stay_within_the_arrays():
    cells = np.random.default_rng(0).integers(-(2**31), 2**31, CELLS.shape, np.int32)
    samples = _kernels.ArraySamples(cells, TABLES, np.ones(2), False)
    np.testing.assert_array_equal(correlate(samples)[0], correlate()[0])
    for change in (
        {"gains": np.full(2, np.nan)},
        {"phases": np.full((2, 1), np.inf)},
        {"bounds": [0, 0]},
    ):
        parameters = fit(**change)[0]
        assert np.isfinite(parameters).all()


@pytest.mark.parametrize(
    "call",
    [
        lambda: _kernels.ArraySamples(CELLS[:, :0], TABLES, np.ones(2), False),
        lambda: _kernels.ArraySamples(CELLS[0], TABLES, np.ones(2), False),
        lambda: _kernels.ArraySamples(CELLS, TABLES[..., :48], np.ones(2), False),
        lambda: _kernels.ArraySamples(CELLS, TABLES, np.ones(1), False),
        lambda: _kernels.ArraySamples(CELLS.astype("f"), TABLES, np.ones(2), False),
        lambda: _kernels.ArraySamples(CELLS * 1j, TABLES, np.ones(2), False),
        lambda: _kernels.Waveform(np.ones(10, "f"), *RADIO),
        lambda: _kernels.Waveform(np.ones(2046, "f"), 1023, 1.023e6, 1575.42e6, 1e3, 0),
        lambda: correlate(bounds=[0, 51]),
        lambda: correlate(bounds=[0, 40, 30], signs=[1, 1]),
        lambda: correlate(bounds=[0, -1]),
        lambda: correlate(signs=[]),
        lambda: correlate(rays=[[np.nan, 0]]),
        lambda: correlate(amplitudes=np.ones((2, 2))),
        lambda: fit(start=np.zeros((0, 5))),
        lambda: fit(start=np.zeros((1, 4))),
        lambda: fit(gains=np.ones(3)),
        lambda: fit(bounds=[]),
    ],
)
def test_wrong_sizes_and_types_are_refused(call):
    with pytest.raises((ValueError, TypeError)):
        call()
