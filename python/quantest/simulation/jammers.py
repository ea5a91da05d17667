"""Simulated jammers, as they reach the ADC of a GPS receiver."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from ..core import checks
from ..gnss.array.antenna_array import Array
from ..gnss.signal.codes import phasor
from ..gnss.signal.gps_checks import within

MAX_JAMMERS = 16
_DEFAULTS: dict[str, dict[str, float]] = {
    "tone": {},
    "narrowband": {"bandwidth_hz": 100e3},
    "pulses": {"period_s": 200e-6, "duty": 0.1},
    "sweep": {"bandwidth_hz": 16e6, "period_s": 9e-6},
    "broadband": {},
}
_MAX_OVERSAMPLING = 64
_FILTER_SAMPLES = 8  # the reach of the front end's filter on either side, at the band's own rate
_PASS_BAND = 0.9  # its 6 dB width, as a share of the band
_DRIFT_SWEEPS = np.array([173.0, 739.0, 3001.0])  # a sweep's period wanders in cycles this long
_NOISE_STREAM = 16  # the seed's streams below this one belong to the satellites
_PAGE = 1 << 12


@dataclass(frozen=True)
class Jammer:
    """A jammer for `simulate`.

    Attributes:
        kind: ``"tone"``; ``"narrowband"`` or ``"broadband"`` noise; ``"pulses"`` of a tone, or of
            noise if they have a bandwidth; or a sawtooth ``"sweep"``.
        power_db: Its power over the noise in the sampled band, while it is on and in that band.
        frequency_hz: Its centre, from L1.
        bandwidth_hz: Its whole width: by default 100 kHz for narrow-band noise and 16 MHz for a
            sweep. Broadband noise fills the band.
        period_s: By default 200 us for pulses and 9 us for a sweep.
        duty: The share of the time that pulses take up, by default 0.1.
        start_s, stop_s: When it is switched on and off.
        curvature: Above 0, a sweep slows down, as a charging capacitor's voltage does. Its rate
            falls by the factor exp(curvature).
        jitter: The relative deviation of a sweep's period. Half of the variance is a slow drift,
            and half is new in each sweep.
    """

    kind: str
    power_db: float = 20.0
    frequency_hz: float = 0.0
    _: KW_ONLY
    bandwidth_hz: float | None = None
    period_s: float | None = None
    duty: float | None = None
    start_s: float = 0.0
    stop_s: float | None = None
    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0
    curvature: float = 0.0
    jitter: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.kind, str) or self.kind not in _DEFAULTS:
            raise ValueError(f"kind must be one of {', '.join(_DEFAULTS)}, not {self.kind!r}")
        defaults = _DEFAULTS[self.kind]
        for name, least, most in ("bandwidth_hz", 1e3, 1e9), ("period_s", 1e-6, 1), ("duty", 0, 1):
            if (value := getattr(self, name)) is None:
                object.__setattr__(self, name, defaults.get(name))
            elif name in defaults or (self.kind, name) == ("pulses", "bandwidth_hz"):
                within(name, value, least, most)
            else:
                raise ValueError(f"a jammer of the kind {self.kind!r} has no {name}: leave it out")
        within("power_db", self.power_db, -100, 100)
        within("frequency_hz", self.frequency_hz, -1e9, 1e9)
        within("curvature", self.curvature, 0, 5)
        within("jitter", self.jitter, 0, 0.1)
        within("elevation_deg", self.elevation_deg, -90, 90)
        checks.finite("azimuth_deg", self.azimuth_deg)
        checks.non_negative("start_s", self.start_s)
        if self.stop_s is not None and checks.finite("stop_s", self.stop_s) < self.start_s:
            raise ValueError(f"stop_s, {self.stop_s!r}, must not come before start_s")


class Jamming:
    """The sum of some jammers, as an endless stream that can be read anywhere.

    The band is that which the samples hold around `if_hz`. A tone outside it is left out, and a
    sweep that leaves it passes through a front end's filter, which turns it into pulses.
    """

    def __init__(
        self,
        jammers: Iterable[Jammer | Mapping[str, Any]],
        sample_rate: float,
        if_hz: float,
        array: Array | None,
        real: bool,
        seed: int,
    ) -> None:
        self.jammers = _as_jammers(jammers)
        self._rate, self._if_hz, self._real, self._seed = sample_rate, if_hz, real, seed
        self._band_hz = sample_rate / 2 if real else sample_rate
        zone = math.floor(if_hz / self._band_hz) + 0.5 if real else round(if_hz / sample_rate)
        self._centre_hz = zone * self._band_hz
        self._gains = np.empty((1 if array is None else len(array), len(self.jammers)), "F")
        for gains, jammer in zip(self._gains.T, self.jammers, strict=True):
            angles = jammer.azimuth_deg, jammer.elevation_deg
            amplitude = math.sqrt((1 + real) * 10 ** (jammer.power_db / 10))
            gains[:] = amplitude * (1 if array is None else array.steering(*angles))
            if jammer.kind == "sweep" and self._oversampling(jammer) > _MAX_OVERSAMPLING:
                raise ValueError(
                    f"a sweep must stay within {_MAX_OVERSAMPLING - 1} times the sample rate of "
                    "the band's centre: narrow it, or raise the rate"
                )

    def samples(self, first: int, count: int) -> np.ndarray:
        """(antenna, count) samples from the index `first` on, in units of the noise's deviation."""
        total = np.zeros((len(self._gains), count), np.complex64)
        for number, jammer in enumerate(self.jammers):
            start = max(first, math.ceil(min(jammer.start_s * self._rate, 2**62)))
            stop_s = math.inf if jammer.stop_s is None else jammer.stop_s
            stop = math.ceil(min(first + count, stop_s * self._rate))
            if start < stop:
                wave = self._wave(jammer, number, np.arange(start, stop))
                total[:, start - first : stop - first] += self._gains[:, number, None] * wave
        return total.real.copy() if self._real else total

    def _wave(self, jammer: Jammer, number: int, index: np.ndarray) -> np.ndarray:
        """With a power of one."""
        if jammer.kind == "sweep":
            return self._sweep(jammer, number, index) * self._carrier(self._centre_hz, index)
        low, high = self._edges_hz(jammer)
        low, high = max(low, -self._band_hz / 2), min(high, self._band_hz / 2)
        if low > high:
            return np.zeros(index.size, np.complex64)
        wave = self._carrier(self._centre_hz + (low + high) / 2, index)
        if low < high:
            wave *= self._noise(number, index, (high - low) / self._rate)
        if jammer.period_s and jammer.duty is not None:
            period = jammer.period_s * self._rate
            wave *= (index + 0.5) % period < jammer.duty * period
        return wave

    def _carrier(self, frequency_hz: float, index: np.ndarray) -> np.ndarray:
        return phasor(index * (frequency_hz / self._rate))

    def _edges_hz(self, jammer: Jammer) -> tuple[float, float]:
        """From the band's centre."""
        half_hz = math.inf if jammer.kind == "broadband" else (jammer.bandwidth_hz or 0) / 2
        middle_hz = self._if_hz + jammer.frequency_hz - self._centre_hz
        return middle_hz - half_hz, middle_hz + half_hz

    def _noise(self, number: int, index: np.ndarray, width: float) -> np.ndarray:
        """Gaussian noise, `width` cycles a sample wide."""
        from scipy.signal import oaconvolve  # slow to import

        taps = np.ones(1, np.float32) if width >= 1 else _low_pass(width, math.ceil(16 / width))
        first, last = index[0] // _PAGE, (index[-1] + taps.size - 1) // _PAGE
        pages = [_noise_page(self._seed, number, page) for page in range(first, last + 1)]
        white = np.concatenate(pages)[index[0] % _PAGE :][: index.size + taps.size - 1]
        return oaconvolve(white, taps / np.linalg.norm(taps), "valid")

    def _oversampling(self, jammer: Jammer) -> int:
        """Enough that no part of a sweep folds into the band before the filter."""
        reach_hz = max(map(abs, self._edges_hz(jammer)))
        return 1 if reach_hz <= self._band_hz / 2 else math.ceil(reach_hz / self._rate + 1)

    def _sweep(self, jammer: Jammer, number: int, index: np.ndarray) -> np.ndarray:
        from scipy.signal import upfirdn

        factor = self._oversampling(jammer)
        if factor == 1:
            return phasor(self._sweep_cycles(jammer, number, index / self._rate))
        reach = _FILTER_SAMPLES * (1 + self._real)
        fine = np.arange((index[0] - reach) * factor, (index[-1] + reach) * factor + 1)
        wave = phasor(self._sweep_cycles(jammer, number, fine / (factor * self._rate)))
        taps = _low_pass(_PASS_BAND * self._band_hz / self._rate / factor, reach * factor)
        return upfirdn(taps, wave, down=factor)[2 * reach :][: index.size]

    def _sweep_cycles(self, jammer: Jammer, number: int, time_s: np.ndarray) -> np.ndarray:
        """The integral of the frequency. Each sweep covers the same span in its own time."""
        assert jammer.period_s and jammer.bandwidth_hz
        slack = math.ceil(jammer.jitter * _DRIFT_SWEEPS.sum()) + 2
        first, last = (time_s[[0, -1]] // jammer.period_s).astype(int)
        sweeps = np.arange(first - slack, last + slack + 1)
        starts_s = jammer.period_s * (sweeps + jammer.jitter * self._wander(number, sweeps))
        sweep = np.searchsorted(starts_s, time_s, "right") - 1
        length_s = np.diff(starts_s)[sweep]
        part = (time_s - starts_s[sweep]) / length_s
        bend = max(jammer.curvature, 1e-5)
        area = (part + np.expm1(-bend * part) / bend) / -math.expm1(-bend)
        mean = -1 / math.expm1(-bend) - 1 / bend
        mean_hz = self._edges_hz(jammer)[0] + mean * jammer.bandwidth_hz
        return mean_hz * time_s + jammer.bandwidth_hz * length_s * (area - mean * part)

    def _wander(self, number: int, sweeps: np.ndarray) -> np.ndarray:
        """How late each sweep starts, in periods, for a jitter of one."""
        turns = sweeps[:, None] / _DRIFT_SWEEPS + (self._seed % 97 + number) / np.array([3, 7, 11])
        drift = np.sin(2 * np.pi * turns) @ _DRIFT_SWEEPS / (2 * np.pi * math.sqrt(3))
        pages = range(sweeps[0] // _PAGE, sweeps[-1] // _PAGE + 1)
        white = np.concatenate([_noise_page(self._seed, number, page).real for page in pages])
        return drift + white[sweeps[0] % _PAGE :][: sweeps.size] / math.sqrt(2)


@lru_cache(maxsize=256)
def _noise_page(seed: int, number: int, page: int) -> np.ndarray:
    random = np.random.default_rng([_NOISE_STREAM + number, int(page) % 2**64, seed])
    return (random.standard_normal(2 * _PAGE, np.float32) * np.float32(0.5**0.5)).view("F")


@lru_cache(maxsize=2 * MAX_JAMMERS)
def _low_pass(width: float, reach: int) -> np.ndarray:
    """2 reach + 1 taps that pass `width` cycles a sample around zero."""
    from scipy.signal import firwin

    return firwin(2 * reach + 1, width, window=("kaiser", 8.0)).astype(np.float32)


def _as_jammers(values: Any) -> tuple[Jammer, ...]:
    try:
        listed = [values] if isinstance(values, Jammer | Mapping) else values
        items: list[Any] = list(islice(listed, MAX_JAMMERS + 1))
        jammers = tuple(item if isinstance(item, Jammer) else Jammer(**item) for item in items)
    except TypeError as error:
        raise ValueError(
            f"jammers must be a list of gnss.Jammer, or of dictionaries of its fields: {error}"
        ) from None
    if len(jammers) > MAX_JAMMERS:
        raise ValueError(f"there are too many jammers: the limit is {MAX_JAMMERS}")
    return jammers
