"""Finding the satellites in a capture."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...core import checks
from ...core.rails import as_samples, power
from ..interference.stage import Span, treat
from ..signal import gps_checks
from ..signal.definition import Signal
from ..signal.gps import L1CA
from ..signal.names import SatelliteName, satellite_name
from ..signal.systems import by_signal, check_names
from .baseband import Baseband, period_samples, to_baseband
from .refine import Fit, fit_satellite
from .result import Acquisition
from .sampling_error import SamplingError
from .search import search
from .steps import Steps, finish

MAX_ANTENNAS = 256
MAX_DURATION_S = 1.0
_MAX_TERMS = 4096  # periods times antennas
_FIRST_PASS_PERIODS = 2
# For the main lobe's correlation R: half of (1 + R(1)) / 2 - R(1/2)^2, and of 1 / (2 R'(1/2)^2).
_WIDTH_VARIANCE, _SKEW_VARIANCE = 0.1, 0.13
_FIT_S = 3e-8  # the work of a fit, for each sample


def acquire(
    samples: ArrayLike,
    sample_rate: float,
    if_hz: float = 0,
    prns: Iterable[SatelliteName] = range(1, 33),
    max_doppler_hz: float = 10_000,
    *,
    false_alarm: float = 1e-4,
    duration_s: float | None = None,
    mitigate: bool = True,
    signal: Signal = L1CA,
    expected_hz: float | Mapping[Any, float] = 0.0,
) -> list[Acquisition]:
    """The satellites in real or complex samples, (time,) or (antenna, time), strongest first.

    The model is gain code(t - delay) exp(2j pi (if_hz + doppler_hz) t). `false_alarm` bounds the
    probability that the whole search reports a satellite that is not there. It reads the first
    `duration_s` of the samples, or all if they are fewer: by default 40 ms, and down to 10 ms for
    many antennas. One code period, 1 ms, is the least. Unless `mitigate` is false, interference is
    treated first. `max_doppler_hz` counts from `expected_hz`: one value, or one for each PRN.

    A number in `prns` is a GPS satellite. Others have RINEX's names, such as "E09" (Galileo), "C19"
    (BeiDou) and "J02" (QZSS), and a letter alone is a whole system. Their delays are within their
    own code periods, of 4, 10 and 1 ms. Galileo needs `use_galileo_codes`. With another `signal`,
    the numbers are that signal's.

    >>> from gnuradio.quantest import gnss
    >>> sky = gnss.simulate([gnss.Satellite(7, doppler_hz=1200, delay_chips=300)], 4e6, 0.02)
    >>> [(s.prn, round(s.doppler_hz, -2), round(s.delay_chips)) for s in acquire(sky.samples, 4e6)]
    [(7, 1200.0, 300)]
    """
    sample_rate, if_hz = gps_checks.sample_rate(sample_rate, signal), gps_checks.if_hz(if_hz)
    wanted = (
        by_signal(check_names(prns)) if signal is L1CA else {signal: gps_checks.prns(prns, signal)}
    )
    max_doppler_hz = gps_checks.max_doppler_hz(max_doppler_hz)
    false_alarm = gps_checks.within("false_alarm", false_alarm, 1e-30, 0.5)
    centres_hz = {
        each: _centres_hz(expected_hz, each, wanted[each], max_doppler_hz) for each in wanted
    }
    for each in wanted.keys() - {signal}:  # refuse before any work
        gps_checks.sample_rate(sample_rate, each)
        searched_samples(samples, sample_rate, if_hz, duration_s, each)
        each.code(each.prns[0])
    samples = searched_samples(samples, sample_rate, if_hz, duration_s, signal)
    span = treat(samples, sample_rate, if_hz, signal=signal) if mitigate else Span(samples)

    found, baseband = list[Acquisition](), None
    for each, numbers in wanted.items():
        if not baseband or baseband.signal.period_s != each.period_s:
            samples = span.samples
            if each is not signal:
                samples = searched_samples(samples, sample_rate, if_hz, duration_s, each)
            baseband = to_baseband(samples, sample_rate, if_hz, each)
        baseband = baseband._replace(signal=each)  # QZSS is searched with GPS taken out
        share = len(numbers) / sum(map(len, wanted.values()))
        settings = numbers, max_doppler_hz, share * false_alarm, centres_hz[each]
        own = finish(find_satellites(baseband, *settings))
        own = _with_sampling_error(own, samples, SamplingError(sample_rate, if_hz, each))
        for satellite in own:
            name = satellite_name(each.system, satellite.prn) if signal is L1CA else satellite.prn
            p_value = satellite.false_alarm / share
            found.append(replace(satellite, prn=name, false_alarm=p_value, interference=span.found))
    return sorted(found, key=lambda satellite: -satellite.cn0_dbhz)


def _centres_hz(
    expected_hz: Any, signal: Signal, numbers: Sequence[int], reach_hz: float
) -> dict[int, float]:
    limit_hz = gps_checks.MAX_DOPPLER_HZ - reach_hz
    names = {number: satellite_name(signal.system, number) for number in numbers}
    if not isinstance(expected_hz, Mapping):
        expected_hz = dict.fromkeys(names.values(), expected_hz)
    return {
        number: gps_checks.within("expected_hz", expected_hz.get(name), -limit_hz, limit_hz)
        for number, name in names.items()
    }


def _with_sampling_error(
    found: list[Acquisition], samples: np.ndarray, sampling: SamplingError
) -> list[Acquisition]:
    searched_s = samples.shape[1] / sampling.rate

    def total_std_chips(satellite: Acquisition) -> float:
        errors = sampling.components(np.isrealobj(samples))
        variance = sum(each.variance_of_mean(satellite.doppler_hz, searched_s) for each in errors)
        return math.sqrt(satellite.delay_std_chips**2 + variance)

    if any(total_std_chips(satellite) > 1.1 * satellite.delay_std_chips for satellite in found):
        sampling.test_edges(samples, found)
    if sampling.is_filtered:  # the band-limited replica then matches wherever the samples fall
        return found
    return [replace(satellite, delay_std_chips=total_std_chips(satellite)) for satellite in found]


def find_satellites(
    baseband: Baseband,
    prns: Sequence[int],
    max_doppler_hz: float,
    false_alarm: float,
    centres_hz: Mapping[int, float] | None = None,
) -> Steps[list[Acquisition]]:
    """Strongest first, with deviations from noise alone. They are taken out of the baseband."""
    if not baseband.samples.size:
        return []
    centres_hz = centres_hz or dict.fromkeys(prns, 0.0)
    fits = yield from _find_and_cancel(baseband, centres_hz, max_doppler_hz, false_alarm)
    residual = max(float(power(baseband.samples).mean()), 1e-6)
    signal, found = baseband.signal, []
    share = _in_band_fraction(signal, baseband.source_bandwidth_hz)
    share *= abs(signal.components[0][1]) ** 2  # only a pilot is searched for
    for prn, (fit, p_value) in fits.items():
        # To one satellite the rest are noise.
        noise = max(1 - fit.power / period_samples(signal), residual)
        found.append(
            Acquisition(
                prn=prn,
                doppler_hz=fit.doppler_hz,
                delay_chips=(fit.delay_chips + signal.code_length) % signal.code_length,
                cn0_dbhz=10 * math.log10(fit.power / (share * noise * signal.period_s)),
                doppler_std_hz=math.sqrt(noise * fit.doppler_variance),
                delay_std_chips=math.sqrt(noise * fit.delay_variance),
                false_alarm=p_value,
                peak_width=fit.peak_width,
                peak_width_std=math.sqrt(_WIDTH_VARIANCE * noise / fit.energy),
                peak_skew=fit.peak_skew,
                peak_skew_std=math.sqrt(_SKEW_VARIANCE * noise / fit.energy),
            )
        )
    return sorted(found, key=lambda satellite: -satellite.cn0_dbhz)


def search_duration_s(antennas: int, wanted_s: float | None, signal: Signal = L1CA) -> float:
    if wanted_s is None:
        return max(1e-3 * min(max(160 // antennas, 10), 40), signal.period_s)
    longest_s = min(MAX_DURATION_S, signal.period_s * (_MAX_TERMS // antennas))
    return gps_checks.within("duration_s", wanted_s, signal.period_s, longest_s)


def searched_samples(
    samples: ArrayLike, rate: float, if_hz: float, duration_s: float | None, signal: Signal = L1CA
) -> np.ndarray:
    """The whole code periods at the start of the samples, as (antenna, time)."""
    rows = np.atleast_2d(checks.numeric_array("samples", samples))
    if rows.ndim != 2 or not 0 < len(rows) <= MAX_ANTENNAS:
        raise ValueError(
            f"samples must be (time,) or (antenna, time) with 1 to {MAX_ANTENNAS} antennas, "
            f"not of shape {rows.shape}"
        )
    if not np.iscomplexobj(rows):
        gps_checks.require_real_if(rate, if_hz, signal)
    duration_s = search_duration_s(len(rows), duration_s, signal)
    per_period = rate * signal.period_s
    periods = min(round(duration_s / signal.period_s), int((rows.shape[1] + 0.999) / per_period))
    if not periods:
        raise ValueError(
            f"{rows.shape[1]} samples are less than one code period: give at least "
            f"{per_period:.0f}, with time as the last axis"
        )
    rows = checks.finite_array("samples", rows[:, : round(periods * per_period)])
    return as_samples("samples", rows)


def _find_and_cancel(
    baseband: Baseband, centres_hz: Mapping[int, float], max_doppler_hz: float, false_alarm: float
) -> Steps[dict[int, tuple[Fit, float]]]:
    """Take each satellite out of the baseband as it is found, the strongest first.

    This is successive interference cancellation (Madhani et al., IEEE Trans. AES 39, 2003).
    Their cross-correlation with other codes then neither hides weak satellites nor passes for
    one. A short first pass removes the strong ones before the long pass.
    """
    passes = [baseband.periods]
    if baseband.periods > 2 * _FIRST_PASS_PERIODS:
        passes.insert(0, _FIRST_PASS_PERIODS)
    searches = len(passes) * len(centres_hz)
    found: dict[int, tuple[Fit, float]] = {}
    for periods in passes:
        groups: dict[float, list[int]] = {}
        for prn in (prn for prn in centres_hz if prn not in found):
            groups.setdefault(centres_hz[prn], []).append(prn)
        peaks = []
        for centre_hz, prns in groups.items():
            peaks += yield from search(baseband, periods, prns, max_doppler_hz, centre_hz)
        for peak in sorted(peaks, key=lambda peak: -peak.power):
            if (p_value := searches * peak.p_value) <= false_alarm:
                fit, waveform = fit_satellite(baseband, peak)
                if fit.power > peak.power / 4:  # or it went with a stronger one
                    found[peak.prn] = fit, p_value
                    baseband.samples[:] -= waveform
                yield waveform.size * _FIT_S
    return found


@lru_cache(maxsize=16)
def _in_band_fraction(signal: Signal, sampled_hz: float) -> float:
    """How much of a code's power within the sampled band lies within the searched band."""
    offsets_hz = np.linspace(0, sampled_hz, 4096)
    density = signal.density(offsets_hz)
    return float(density[offsets_hz <= signal.main_lobe_hz].sum() / density.sum())
