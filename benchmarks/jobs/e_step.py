"""The E-step beside tail-safe SciPy, in single precision, on each wide SIMD target."""

from collections.abc import Callable

import numpy as np
from gnuradio import quantest as qt
from gnuradio.quantest import _kernels
from gnuradio.quantest.core.likelihood import cell_mean
from scipy.special import erfcx, log_ndtr

from harness import Row, measure

SAMPLES, REPEATS = 1 << 16, 20
MEAN_TARGETS = {"AVX3": 40, "AVX2": 20}


def scipy_half_line_mean(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return (2 / np.pi) ** 0.5 / erfcx(lower * 0.5**0.5)


def scipy_mean(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    a, b = np.maximum(lower, -upper), np.maximum(upper, -lower)
    weight = np.exp((a * a - b * b) / 2)
    scaled_mass = erfcx(a * 0.5**0.5) - weight * erfcx(b * 0.5**0.5)
    return np.copysign((2 / np.pi) ** 0.5 * (1 - weight) / scaled_mass, lower + upper)


def scipy_moments(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
    a, b = np.maximum(lower, -upper), np.maximum(upper, -lower)
    log_a = log_ndtr(-a)
    log_prob = log_a + np.log1p(-np.exp(log_ndtr(-b) - log_a))
    at_a, at_b = (np.exp(-x * x / 2 - log_prob) / (2 * np.pi) ** 0.5 for x in (a, b))
    mean = at_a - at_b
    variance = 1 + a * at_a - np.minimum(b, 1e9) * at_b - mean**2
    return log_prob, np.copysign(mean, lower + upper), variance


def cells(bits: int) -> list[np.ndarray]:
    rng, adc = np.random.default_rng(0), qt.Quantizer.optimal(bits, 2**0.5)
    signal = rng.standard_normal(SAMPLES)
    cell = np.digitize(signal + rng.standard_normal(SAMPLES), adc.thresholds)
    edges = np.r_[-np.inf, adc.thresholds, np.inf]
    lower, upper = ((edges[cell + k] - signal).astype("f") for k in (0, 1))
    return [np.maximum(lower, -upper), np.inf] if bits == 1 else [lower, upper]


def compare(job: str, ours: Callable, peer: Callable, bits: int, target: float) -> Row:
    edges = cells(bits)
    np.testing.assert_allclose(ours(*edges), peer(*edges), rtol=1e-3, atol=1e-3)

    def repeated(work: Callable) -> Callable[[], None]:
        def run_all() -> None:
            for _ in range(REPEATS):
                work(*edges)

        return run_all

    fast, slow = measure(repeated(ours), repeated(peer), rounds=9)
    rates = [f"{SAMPLES * REPEATS / t.wall_s / 1e6:,.0f} M/s" for t in (fast, slow)]
    return Row(job, rates[0], f"SciPy {rates[1]}", slow.wall_s / fast.wall_s, target, fast.cpu_s)


def run() -> list[Row]:
    rows = [compare("`cell_moments`, float32", qt.cell_moments, scipy_moments, 2, 20)]
    for name in [name for name in _kernels.simd_targets() if name in MEAN_TARGETS]:
        _kernels.force_simd_target(name)
        for bits, peer in ((1, scipy_half_line_mean), (2, scipy_mean)):
            job = f"E-step mean, {bits}-bit, {name}"
            rows.append(compare(job, cell_mean, peer, bits, MEAN_TARGETS[name]))
    return rows
