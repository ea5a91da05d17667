import numpy as np
import pytest
from gnuradio import quantest as qt
from gnuradio.quantest import _kernels
from gnuradio.quantest.arrays.digitizer import ArrayDigitizer
from gnuradio.quantest.arrays.waveform import b_spline
from scipy.stats import truncnorm

from array_scenes import noisy

RATE, COUNT, BOUNDS, IF_HZ = 5e6, 5000, [0, 7, 1234, 5000], 1.2e6
CHIPS, CHIP_RATE, RNG = 50, 1.023e6, np.random.default_rng(0)  # a chunk spans two periods
HARMONICS = np.arange(-20, 31)
SERIES = RNG.normal(0, (2 * HARMONICS.size) ** -0.5, 2 * HARMONICS.size).view(complex)
SPLINE = b_spline(SERIES, HARMONICS, 2 * CHIPS)
PARTS = np.array([SPLINE.real, SPLINE.imag], np.float32)
# 64 cells of width 0.1, and for each antenna another offset.
CELLS = RNG.integers(0, 64, (2, 50, 2), np.int32).astype(np.uint16)
TABLES = np.float32(0.1 * np.arange(64) + [[0], [0.1], [0.05]] - [[[3.2]], [[2.5]]])
INFORMATION = np.array([0.9, 0.6])


def waveform(spline=PARTS, sample_rate=RATE, carrier_hz=np.inf, periods_per_bit=0):
    return _kernels.Waveform(
        spline, CHIPS, CHIP_RATE, sample_rate, IF_HZ, carrier_hz, 1, periods_per_bit
    )


def load(data=CELLS, tables=TABLES, information=INFORMATION):
    return _kernels.ArraySamples(data, tables, information, False)


def fitter(spline=PARTS, phases=((-1,), (1,)), max_passes=1000):
    return _kernels.PathFitter(waveform(spline), phases, _kernels.Doppler.EACH, 0.1, max_passes)


def fit(kernel=None, samples=None, start=((0,) * 5,), gains=(1, 1), whitener=()):
    kernel = kernel or fitter()
    kernel.set_antennas(gains, whitener, 1)
    result = kernel.fit(samples or load(), start)
    return result.parameters(), result.white_covariance(), result.residual(), result.passes


def correlate(kernel=None, **change):
    arguments = {
        "samples": load(),
        "replicas": np.zeros((1, 2)),
        "amplitudes": np.ones((1, 2)),
        "bounds": [0, 50],
        "signs": [1.0],
        "with_noise": True,
    }
    return (kernel or fitter()).correlate(**arguments | change)


@pytest.mark.parametrize("parts", [1, 2], ids=["real waveform", "complex waveform"])
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("bits", [1, 3, 7])
def test_the_fused_pass_matches_scipy(simd_target, bits, real, parts):
    adc, amplitudes = qt.Quantizer.optimal(bits), np.array([[0.5j, -0.3]])
    carrier = np.exp(2j * np.pi * IF_HZ * (np.arange(COUNT) - (COUNT - 1) / 2) / RATE)
    replicas = np.array([[49.6, 0], [17.25, 0]])
    periods = (np.arange(COUNT) * CHIP_RATE / RATE - replicas[:, :1]) / CHIPS
    envelopes = np.exp(2j * np.pi * periods[..., None] * HARMONICS) @ SERIES
    waves = (envelopes if parts == 2 else envelopes.real) * carrier
    clean = amplitudes.T * waves[0] * np.repeat([1, -1, 1], np.diff(BOUNDS))
    digitizer = ArrayDigitizer(2, not real, adc, 1 if real else 2**0.5)
    cells = digitizer.digitize(adc(noisy(clean, 0, real)))
    samples = digitizer.load(cells, digitizer.measure(cells), np.ones(2)).loaded
    scores, noise = fitter(PARTS[:parts]).correlate(
        samples, replicas, amplitudes, BOUNDS, [1, -1, 1], True
    )

    edges, some = np.array([-np.inf, *adc.thresholds, np.inf]), np.s_[:, 3::499]
    rails = np.stack([clean.real, clean.imag], -1)[some][..., : digitizer.rails]
    means = truncnorm.mean(edges[cells[some]] - rails, edges[cells[some] + 1] - rails)
    np.testing.assert_allclose(noise[some], means @ [1, 1j][: digitizer.rails], atol=1e-3)
    expected = np.add.reduceat(noise[:, None] * waves.conj(), BOUNDS[:-1], axis=2)
    np.testing.assert_allclose(scores, expected.transpose(2, 0, 1), atol=0.05)


@pytest.mark.parametrize("sample_rate", [1.023e6, 2.046e6, 4.1e6, 16.3676e6, 200e6])
@pytest.mark.parametrize("doppler_hz", [0, 5e3, -2e5])
def test_the_replica_is_the_stretched_fourier_series(simd_target, sample_rate, doppler_hz):
    """Without samples, the noise is the signal with its sign changed."""
    wave, times_s = waveform(PARTS, sample_rate, 1575.42e6), np.arange(COUNT) / sample_rate
    kernel = _kernels.PathFitter(wave, np.zeros((1, 0)), _kernels.Doppler.EACH, 0.1, 9)
    nothing = load(np.zeros((1, COUNT, 2), np.float32), np.float32([[0, 0, 1]]), [1.0])
    _, noise = kernel.correlate(nothing, [[17.3, doppler_hz]], [[1]], BOUNDS, [1, 1, 1], True)
    periods = (times_s * CHIP_RATE - 17.3) * (1 + doppler_hz / 1575.42e6) / CHIPS
    envelope = np.exp(2j * np.pi * periods[:, None] * HARMONICS) @ SERIES
    carrier = np.exp(2j * np.pi * (IF_HZ + doppler_hz) * (times_s - times_s.mean()))
    # Within a chunk the stretch is followed to first order, which leaves the mean of the second.
    lag_periods = 256 * CHIP_RATE / sample_rate * doppler_hz / 1575.42e6 / CHIPS
    bend = np.linalg.norm(SERIES * (2 * np.pi * HARMONICS * lag_periods) ** 2) / 2 / 5**0.5
    assert np.std(noise[0] + envelope * carrier) < 1e-4 + 1.1 * bend


@pytest.mark.parametrize("antennas", [1, 2, 5])
@pytest.mark.parametrize("bits", [1, 3, 7])
def test_the_baseband_pass_matches_the_one_on_the_carrier(simd_target, bits, antennas):
    """Asking for the noise takes the pass on the carrier."""
    rng, adc = np.random.default_rng(0), qt.Quantizer.optimal(bits)
    digitizer = ArrayDigitizer(antennas, True, adc, 2**0.5)
    cells = digitizer.digitize(adc(noisy(np.zeros((antennas, COUNT)), 0, False)))
    samples = digitizer.load(cells, digitizer.measure(cells), np.ones(antennas)).loaded
    replicas = np.array([[49.6, 900], [17.25, 940], [3, 900], [17.6, 860]])
    amplitudes = 0.15 * np.exp(2j * np.pi * rng.random((2, antennas)))
    kernel = _kernels.PathFitter(
        waveform(PARTS[:1]), np.zeros((antennas, 0)), _kernels.Doppler.EACH, 0.1, 9, True
    )
    baseband, carrier = (
        kernel.correlate(samples, replicas, amplitudes, BOUNDS, [1, -1, 1], with_noise)[0]
        for with_noise in (False, True)
    )
    # The phase that is left out, 0.007 radian RMS, turns sums of noise that are about 50 in size.
    np.testing.assert_allclose(baseband, carrier, atol=1.2)
    np.testing.assert_allclose(baseband[..., 2], carrier[..., 2], atol=0.1)


def strided(values):
    view = np.repeat(values, 2, axis=-1)[..., ::2]
    view.flags.writeable = False
    return view


def test_strided_and_read_only_arrays_give_the_same():
    samples = load(strided(CELLS), strided(TABLES), strided(INFORMATION))
    np.testing.assert_equal(correlate(samples=samples), correlate())
    np.testing.assert_equal(fit(samples=samples), fit())


@pytest.mark.parametrize("size", [2, 4, 8, 16, 64])
def test_a_cell_beyond_the_table_wraps_into_it(simd_target, size):
    cells = np.random.default_rng(1).integers(0, 2**16, CELLS.shape, np.uint16)
    _, noise = correlate(samples=load(cells, TABLES[..., :size]), amplitudes=np.zeros((1, 2)))
    means = TABLES[np.arange(2)[:, None, None], 2, cells % size]
    np.testing.assert_array_equal(noise, means @ [1, 1j])


@pytest.mark.parametrize("quantized", [True, False])
@pytest.mark.parametrize("rails", [1, 2])
def test_a_part_is_the_same_as_its_copy(simd_target, rails, quantized):
    data = CELLS[..., :rails] if quantized else np.float32(CELLS[..., :rails])
    tables = TABLES if quantized else np.float32([[30, 33, 0.1]] * 2)
    part, copy = load(data, tables).part(3, 45).part(2, 37), load(data[:, 5:42], tables)
    np.testing.assert_equal(fit(samples=part), fit(samples=copy))


@pytest.mark.parametrize("delay_chips", [0, 12.3, -12.3, 150])
def test_a_bit_may_start_with_each_period(delay_chips):
    wave = waveform(carrier_hz=1e6, periods_per_bit=20)
    kernel = _kernels.PathFitter(wave, np.zeros((2, 0)), _kernels.Doppler.EACH, 0.1, 9)
    bounds = kernel.bounds(load(np.zeros((2, COUNT, 2), np.uint16)), delay_chips, 3000)
    periods = np.floor((np.arange(COUNT) * CHIP_RATE / RATE - delay_chips) * 1.003 / CHIPS)
    assert bounds == [0, *np.flatnonzero(np.diff(periods)) + 1, COUNT]


def test_a_fitter_remembers_nothing_of_its_last_call():
    used = fitter()
    fit(used, start=[[0, 0, 3, 0, 0.5], [0, 0, 9, 0, 0]], whitener=[[1, 0.5], [0, 1]])
    np.testing.assert_equal(fit(used), fit())
    np.testing.assert_equal(correlate(used), correlate())


def test_a_fit_that_cannot_step_stays_finite():
    for result in (
        fit(gains=np.full(2, np.nan)),
        fit(fitter(phases=np.full((2, 1), np.inf))),
        fit(samples=load().part(7, 1)),
    ):
        assert np.isfinite(result[0]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: load(CELLS[:, :0]), "not empty"),
        (lambda: load(CELLS[0]), "antenna, time, rail"),
        (lambda: load(tables=TABLES[..., :48]), "table's size"),
        (lambda: load(information=np.ones(1)), "its information"),
        (lambda: load(CELLS.astype("f")), "two offsets and a scale"),
        (lambda: waveform(PARTS[0]), "part, knot"),
        (lambda: waveform(PARTS[:, :10]), "1 to 1024 knots"),
        (lambda: waveform(sample_rate=1e3), "and a sample"),
        (lambda: waveform(carrier_hz=0), "frequency is out of range"),
        (lambda: fitter(phases=np.ones((2, 4))), "up to three phases"),
        (lambda: fitter(max_passes=1001), "1000 at most"),
        (lambda: correlate(bounds=[0, 51]), "end within"),
        (lambda: correlate(bounds=[0, 40, 30], signs=[1, 1]), "must rise"),
        (lambda: correlate(signs=[]), "needs a sign"),
        (lambda: correlate(replicas=[[np.nan, 0]]), "out of range"),
        (lambda: correlate(amplitudes=np.ones((2, 2))), "no more replicas"),
        (lambda: fit(start=np.zeros((0, 5))), "path, parameter"),
        (lambda: fit(start=np.zeros((1, 4))), "path, parameter"),
        (lambda: fit(gains=np.ones(3)), "a gain"),
        (lambda: fit(fitter(phases=np.ones((3, 1)))), "its phases"),
        (lambda: fit(whitener=np.eye(3)), "whitener"),
        (lambda: fit(fitter(phases=np.ones((3, 1))), gains=np.ones(3)), "each antenna first"),
        (lambda: correlate(bounds=[]), "must rise"),
        (lambda: waveform(periods_per_bit=-1), "not be negative"),
        (lambda: load().part(49, 2), "within the samples"),
        (lambda: load().part(0, 0), "within the samples"),
    ],
)
def test_wrong_sizes_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "name", "good", "lossy"),
    [(load, "data", CELLS, CELLS * 1j), (correlate, "bounds", [0, 1], [0, -1])],
)
def test_a_conversion_that_would_lose_something_is_refused(call, name, good, lossy):
    call(**{name: good})  # so the type is all that can be wrong
    with pytest.raises(TypeError, match=r"incompatible \w+ arguments"):
        call(**{name: lossy})
