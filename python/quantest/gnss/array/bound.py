"""The Cramer-Rao bound of the paths on an antenna array."""

import math
from collections.abc import Iterable

import numpy as np

from ...arrays.antenna_array import unit_vectors
from ...arrays.digitizer import Quantizers, per_antenna
from ...arrays.geometry import Geometry
from ...arrays.path import Path
from ...arrays.search import MAX_PATHS
from ...core import checks
from ...core.information import batches, rail_information, variances
from ..signal import gps_checks
from .antenna_array import Array, check_array, geometry_at
from .sampler import ArraySampler

_FIELDS = ("gain", "delay_chips", "doppler_hz", "azimuth_deg", "elevation_deg")
_DOPPLER = 3  # among a path's real parameters, of which the gain makes two
_STEP_CYCLES = 1 / 64  # of the code's highest harmonic, for its slope


def array_crb(
    paths: Iterable[Path],
    sample_rate: float,
    array: Array,
    quantizer: Quantizers = None,
    noise_std: float = 1.0,
    *,
    prn: int = 1,
    duration_s: float = 1e-3,
    if_hz: float = 0,
    bandwidth_hz: float | None = None,
    real: bool = False,
    common_doppler: bool = False,
) -> np.ndarray:
    """The least variance of each parameter that `estimate_paths` estimates, in white noise.

    It is the inverse of J = sum over antennas, samples and rails of I(f) grad f grad f', where f is
    the noiseless rail and I the information that one quantized sample holds about it. The noise
    level and the data bits count as known. `bandwidth_hz` is by default all that the samples hold.

    The result has a row for each path and the fields ``gain``, ``delay_chips``, ``doppler_hz``,
    ``azimuth_deg`` and ``elevation_deg``, in those units squared. An angle that the array cannot
    measure counts as known and gives NaN; a parameter that these paths leave open gives infinity.

    >>> from gnuradio.quantest import Quantizer
    >>> paths = [Path(0.0724, 0.0, azimuth_deg=-30), Path(0.0407, 0.3, azimuth_deg=62)]
    >>> bound = array_crb(paths, 2.046e6, Array.ula(8), Quantizer.optimal(1))
    >>> np.sqrt(bound["azimuth_deg"]).round(1).tolist()
    [0.9, 3.1]
    """
    waves = _check_paths(paths)
    antennas = len(check_array(array))
    noise_std = checks.positive("noise_std", noise_std)
    sampler = ArraySampler(antennas, sample_rate, if_hz, not real, noise_std=noise_std)
    count = round(gps_checks.within("duration_s", duration_s, 0, 1e6) * sampler.sample_rate)
    sampler.check_span(count)
    if bandwidth_hz is None:
        bandwidth_hz = sampler.widest_bandwidth_hz
    code = gps_checks.prn(prn, sampler.signal), gps_checks.bandwidth_hz(bandwidth_hz)
    geometry = geometry_at(array, sampler.signal)
    quantizers, rail_std = per_antenna(quantizer, antennas), sampler.gain_unit

    size = 6 * len(waves)
    information = np.zeros((size, size))
    for part in batches(count, antennas * size):
        times_s = np.arange(*part.indices(count)) / sampler.sample_rate
        slopes = np.stack([_slopes(wave, geometry, sampler, times_s, *code) for wave in waves])
        values = np.tensordot([wave.gain for wave in waves], slopes[:, 0], 1)
        for m in range(antennas):
            for rail in (np.real, np.imag)[: sampler.rails]:
                adc = quantizers[m] if quantizers else None
                weights = rail_information(adc, rail(values[m]), rail_std)[:, 0, 0]
                jacobian = rail(slopes[:, :, m]).reshape(size, -1) / rail_std
                information += (jacobian * weights) @ jacobian.T

    unknown = np.tile([True] * 4 + list(geometry.observable_angles), len(waves))
    source = np.arange(size)  # the unknown that each parameter equals
    if common_doppler:
        source[_DOPPLER::6] = _DOPPLER
    ties = (source[:, None] == np.unique(source[unknown])).astype(float)
    bound = np.full(size, math.nan)
    bound[unknown] = variances(ties.T @ information @ ties)[ties[unknown].argmax(axis=1)]
    rows = [(re + im, *others) for re, im, *others in bound.reshape(-1, 6)]
    return np.array(rows, [(name, float) for name in _FIELDS])


def _slopes(
    path: Path,
    geometry: Geometry,
    sampler: ArraySampler,
    times_s: np.ndarray,
    prn: int,
    bandwidth_hz: float,
) -> np.ndarray:
    """A path's derivatives (parameter, antenna, time). The first is also its wave at unit gain."""
    array, signal = geometry.array, sampler.signal
    chips = (times_s * signal.chip_rate_hz - path.delay_chips) * signal.stretch(path.doppler_hz)
    step = _STEP_CYCLES * signal.chip_rate_hz / bandwidth_hz
    code, early, late = (signal.waveform(prn, chips + x, bandwidth_hz) for x in (0, step, -step))
    carrier = np.exp(2j * np.pi * (sampler.if_hz + path.doppler_hz) * times_s)
    steered = array.steering(path.azimuth_deg, path.elevation_deg)[:, None] * carrier
    wave = steered * code

    azimuth, elevation = path.azimuth_deg, path.elevation_deg
    sideways = unit_vectors(azimuth + 90, 0) * math.cos(math.radians(elevation))
    tangents = np.radians([sideways, unit_vectors(azimuth, elevation + 90)])
    phase_slopes = 2 * np.pi / array.wavelength_m * (tangents @ array.positions_m.T)[..., None]
    by_delay = path.gain * steered * (late - early) / (2 * step)
    by_phase = 1j * path.gain * wave
    return np.stack(
        [wave, 1j * wave, by_delay, 2 * np.pi * times_s * by_phase, *(phase_slopes * by_phase)]
    )


def _check_paths(paths: Iterable[Path]) -> list[Path]:
    waves = list(paths) if isinstance(paths, Iterable) else [paths]
    if not 0 < len(waves) <= MAX_PATHS or not all(isinstance(wave, Path) for wave in waves):
        raise ValueError(f"paths must be a list of 1 to {MAX_PATHS} gnss.Path, not {paths!r:.200}")
    for wave in waves:
        checks.finite_array("a path's gain", wave.gain)
        for name in _FIELDS[1:]:
            checks.finite(name, getattr(wave, name))
    return waves
