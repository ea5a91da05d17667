"""The gains and phases of an array's antennas, from satellites in known directions."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ....arrays.antenna_array import unit_vectors
from ....arrays.digitizer import ArraySpan, Quantizers, antenna_rows
from ....arrays.geometry import levelled
from ....core import checks
from ...acquisition.acquire import acquire
from ...acquisition.result import Acquisition
from ...attitude.uncalibrated import RotationSearch
from ...signal import gps_checks
from ...signal.definition import Signal
from ..antenna_array import Array, check_array, geometry_at
from ..conditioning import Conditioner
from ..paths.cross_correlation import replicas
from ..paths.model import FitOptions, SatelliteModel
from ..paths.search import initial_estimate
from ..paths.signatures import Signature, amplitudes_of, measure_signature
from ..sampler import ArraySampler
from ..spoofer import Spoofer, common_pattern, common_source, uncovered
from .gains import Calibration, combine, consistent
from .orientation import confirm_attitude, find_attitude

ATTITUDES = "known", "unknown"


class KnownSky(NamedTuple):
    """The arguments of `calibrate` with these names."""

    found: Iterable[Acquisition]
    directions: Mapping[int, tuple[float, float]]
    attitude: str = "known"


def calibrate(
    samples: ArrayLike,
    sample_rate: float,
    array: Array,
    found: Iterable[Acquisition],
    directions: Mapping[int, tuple[float, float]],
    if_hz: float = 0,
    *,
    quantizer: Quantizers = None,
    bandwidth_hz: float | None = None,
    mitigate: bool = True,
    attitude: str = "known",
) -> Array:
    """The same antennas with measured gains and lags, from the satellites that have a direction.

    `directions` maps a PRN to (azimuth_deg, elevation_deg). Satellite s reaches antenna m with the
    amplitude c[s] gains[m] steering[s, m]; the gains are the best such product, with a median size
    of one and the first live antenna at phase zero. They are relative to each antenna's noise.
    A satellite counts less the worse it fits, so one with a reflection does little harm.

    A warning names each weak, late or dead antenna, and a dead one gets the gain zero. A satellite
    that contradicts the others is left out with a warning; if they mostly do, that is an error. So
    are positions that are turned by over 2 degrees.

    With ``attitude="unknown"`` the positions are right, forward and up on a platform, whose
    rotation is estimated too. That takes four satellites. The result has its positions in east,
    north and up, and the platform's heading, pitch and roll as its `attitude`.

    >>> from gnuradio.quantest import gnss
    >>> actual = Array(Array.ula(3).positions_m, gains=[1, 1j, -1j])
    >>> satellites = [gnss.Satellite(3, cn0_dbhz=50, azimuth_deg=20, elevation_deg=50)]
    >>> sky = gnss.simulate(satellites, 2.046e6, 0.04, array=actual, bandwidth_hz=1.023e6)
    >>> found = gnss.acquire(sky.samples, 2.046e6, prns=[3])
    >>> array = calibrate(sky.samples, 2.046e6, Array.ula(3), found, {3: (20, 50)})
    >>> bool(np.allclose(array.gains, actual.gains, atol=0.1))
    True
    """
    rows = antenna_rows(samples, len(check_array(array)))
    sampler = ArraySampler(len(array), sample_rate, if_hz, np.iscomplexobj(rows), quantizer)
    options = FitOptions(bandwidth_hz, mitigate=mitigate)
    result = measure_antennas(rows, sampler, array, KnownSky(found, directions, attitude), options)
    for antenna, fault in enumerate(result.faults):
        if fault:
            warnings.warn(f"antenna {antenna} is {fault}: check it and its cable", stacklevel=2)
    return result.array


def measure_antennas(
    rows: np.ndarray,
    sampler: ArraySampler,
    array: Array,
    sky: KnownSky,
    options: FitOptions,
    progress: Callable[[int], object] = lambda count: None,
) -> Calibration:
    """`calibrate`, with its findings in place of the warnings about antennas."""
    if sky.attitude not in ATTITUDES:
        raise ValueError(f'attitude must be "known" or "unknown", not {sky.attitude!r:.200}')
    satellites = _with_directions(sky.found, sky.directions, sampler.signal)
    sampler.check_span(rows.shape[1])

    def measure(lags_chips: np.ndarray, progress: Callable[[int], object]) -> Calibration:
        ideal = Array(
            array.positions_m, array.gains != 0, lags_chips=lags_chips, attitude=array.attitude
        )
        conditioner = Conditioner(sampler, ideal, options.mitigate, nulling=False)
        span = conditioner(rows)

        def solve(span: ArraySpan, signatures: list[Signature]) -> Calibration:
            response = np.sqrt(span.information) * np.where(span.gains != 0, abs(span.gains), 1)
            return _solve(signatures, sky, ideal, response, sampler.signal)

        signatures = _signatures(sampler, span, satellites, options, progress)
        try:
            return solve(span, signatures)
        except ValueError:
            members = [signatures[k] for k in common_source(amplitudes_of(signatures))]
            if not members:
                raise
        copies = [each for each in satellites if each.prn in {member.prn for member in members}]
        nulled = conditioner.nulled(span, common_pattern(amplitudes_of(members)))
        true = _true_sky(sampler, nulled, copies, sky)
        model = SatelliteModel(sampler, geometry_at(ideal, sampler.signal), true[0].prn, options)
        model.attach(span)
        span = conditioner.without(span, replicas(model, copies))
        return solve(span, _signatures(sampler, span, true, options, lambda count: None))

    result = measure(np.zeros(len(array)), progress)
    if result.array.lags_chips.any():  # a late antenna's gain shows only once it is aligned
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they have been given
            result = measure(result.array.lags_chips, lambda count: None)
    return result


def _signatures(
    sampler: ArraySampler,
    span: ArraySpan,
    satellites: list[Acquisition],
    options: FitOptions,
    progress: Callable[[int], object],
) -> list[Signature]:
    signatures: list[Signature] = []
    for satellite in satellites:
        signatures += filter(None, [measure_signature(sampler, span, satellite, options)])
        progress(1)
    if not signatures:
        raise ValueError(
            "no satellite is strong enough to calibrate on: give a longer span, and check "
            "that the acquisitions come from these samples"
        )
    return signatures


def _true_sky(
    sampler: ArraySampler, nulled: ArraySpan, copies: list[Acquisition], sky: KnownSky
) -> list[Acquisition]:
    """The satellites beneath a spoofer's copies."""
    signal, radio = sampler.signal, (sampler.sample_rate, sampler.if_hz)
    prns = [prn for prn in signal.prns if prn in sky.directions]
    beneath = acquire(
        nulled.samples[nulled.gains != 0], *radio, prns, mitigate=False, signal=signal
    )
    spoofer = Spoofer(tuple(each.prn for each in copies), np.full(3, np.nan))
    if not (true := uncovered(copies, beneath, signal)):
        raise ValueError(
            f"{spoofer}: they are spoofed, or one antenna feeds every input. Calibrate on a "
            "capture of the true sky"
        )
    warnings.warn(f"{spoofer}: calibrating on the true signals beneath them", stacklevel=5)
    return true


def _solve(
    signatures: list[Signature], sky: KnownSky, array: Array, response: np.ndarray, signal: Signal
) -> Calibration:
    """First the attitude, and then the gains of the array so turned."""
    vectors = unit_vectors(*np.transpose([sky.directions[each.prn] for each in signatures]))
    amplitudes = amplitudes_of(signatures)
    radians, live = math.tau / signal.wavelength_m * array.positions_m, amplitudes[0] != 0
    if sky.attitude == "known" and array.attitude is None:
        radians = levelled(radians, live)
    search = RotationSearch(amplitudes[:, live], radians[live], vectors)
    orient = find_attitude if sky.attitude == "unknown" else confirm_attitude
    rotation, attitude, shift_covariance = orient(search, len(signatures), array.attitude)
    if orient is find_attitude:
        positions_m, radians = array.positions_m @ rotation.T, radians @ rotation.T
        array = Array(positions_m, array.gains, lags_chips=array.lags_chips, attitude=attitude)
    unsteered = [
        Signature(each.prn, each.lags * np.exp(-1j * radians @ vector))
        for each, vector in zip(signatures, vectors, strict=True)
    ]
    result = combine(consistent(unsteered), array, response)
    levers = radians - radians[np.flatnonzero(result.array.gains)[0]]
    from_attitude_deg = np.degrees(np.sqrt(abs(np.sum(levers @ shift_covariance * levers, axis=1))))
    return result._replace(phase_std_deg=np.hypot(result.phase_std_deg, from_attitude_deg))


def _with_directions(
    found: Iterable[Acquisition], directions: Mapping[int, tuple[float, float]], signal: Signal
) -> list[Acquisition]:
    if not isinstance(directions, Mapping):
        raise ValueError("directions must be a dict such as {5: (azimuth_deg, elevation_deg)}")
    listed = found if isinstance(found, Iterable) else [found]
    satellites = {initial_estimate(each, signal)[0]: each for each in listed}
    known = {prn: each for prn, each in satellites.items() if prn in directions}
    if not known:
        raise ValueError(
            f"none of the satellites found, {list(satellites)}, is among the "
            f"directions, {list(directions)!r:.200}: give directions for the time of the capture"
        )
    for prn in known:
        name = f"the direction of PRN {prn}"
        if checks.real_array(name, directions[prn]).shape != (2,):
            raise ValueError(f"{name} must be (azimuth_deg, elevation_deg)")
        gps_checks.within(f"the elevation of PRN {prn}", directions[prn][1], -90, 90)
    return list(known.values())
