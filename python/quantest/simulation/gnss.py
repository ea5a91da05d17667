"""Simulated GPS signals on one antenna or an array, with the truth beside them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from ..core import checks
from ..gnss.array.antenna_array import Array, check_array
from ..gnss.signal import gps_checks
from ..gnss.signal.codes import code_at, phasor
from ..gnss.signal.definition import L1CA

MAX_PATHS = 256
MAX_VALUES = 1 << 29  # antennas times samples, in one array
TRUTH = np.dtype([("prn", "i4"), ("sample", "f8"), ("doppler_hz", "f8"), ("bit", "i1")])
_BLOCK = 1 << 14  # samples are made in blocks at fixed places, so chunking cannot change them
_BITS_PER_PAGE = 256
_NOISE, _BITS = 0, 1  # the seed's two streams


@dataclass(frozen=True)
class Reflection:
    """An echo. Its delay, complex gain and Doppler shift are relative to the direct path."""

    delay_chips: float
    gain: complex = 0.5
    _: KW_ONLY
    doppler_hz: float = 0.0
    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0

    def __post_init__(self) -> None:
        _check_path(self)
        gain = checks.finite_array("gain", self.gain)
        if gain.ndim or abs(gain) > 1000:
            raise ValueError(f"gain must be one number of at most 1000, not {self.gain!r}")


@dataclass(frozen=True)
class Satellite:
    """A satellite as the first sample sees it. `cn0_dbhz` is the direct path's, on one antenna."""

    prn: int
    doppler_hz: float = 0.0
    delay_chips: float = 0.0
    cn0_dbhz: float = 45.0
    _: KW_ONLY
    doppler_rate_hz_s: float = 0.0
    phase_deg: float = 0.0
    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0
    reflections: tuple[Reflection, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "prn", gps_checks.prn(self.prn))
        object.__setattr__(self, "reflections", _all_of(Reflection, self.reflections))
        _check_path(self)
        gps_checks.within("cn0_dbhz", self.cn0_dbhz, -100, 200)
        gps_checks.within("doppler_rate_hz_s", self.doppler_rate_hz_s, -1e4, 1e4)
        checks.finite("phase_deg", self.phase_deg)


@dataclass(frozen=True)
class Simulation:
    """Samples, (time,) or (antenna, time), and a row of truth for each code period that starts.

    The truth has the fields ``prn``, ``sample``, ``doppler_hz`` and ``bit`` (+1 or -1).
    """

    samples: np.ndarray
    truth: np.ndarray


def simulate(
    satellites: Iterable[Satellite],
    sample_rate: float,
    duration_s: float,
    *,
    if_hz: float = 0,
    array: Array | None = None,
    noise_std: float = 1.0,
    bandwidth_hz: float | None = None,
    real: bool = False,
    data_bits: bool = True,
    seed: int = 0,
    first_sample: int = 0,
) -> Simulation:
    """Unquantized GPS L1 C/A in white noise.

    Each path adds gain bit(t) code(t - delay) exp(2j pi (if_hz + doppler_hz) t), with the code
    stretched by its Doppler shift and, given an `array`, times its steering vector. A complex
    sample's SNR is C/N0 / sample_rate. `bandwidth_hz` is the one-sided band limit of the code,
    whose power C is counted after that filter. `real` gives real samples at `if_hz`.

    A sample depends only on its index and the seed, so calls with successive `first_sample` join
    into one stream.

    >>> sky = simulate([Satellite(7, delay_chips=511.5)], 4e6, 0.002)
    >>> sky.samples.shape, sky.truth["sample"].round().tolist()
    ((8000,), [2000.0, 6000.0])
    """
    sky = Sky(satellites, sample_rate, if_hz, array, noise_std, bandwidth_hz, real, data_bits, seed)
    start = checks.integer("first_sample", first_sample, 0, 2**48)
    longest_s = MAX_VALUES / sky.antennas / sky.sample_rate
    count = round(gps_checks.within("duration_s", duration_s, 0, longest_s) * sky.sample_rate)
    samples = sky.samples(start, count)
    return Simulation(samples[0] if array is None else samples, sky.truth(start, count))


@dataclass
class Sky:
    """An endless stream that can be read anywhere. The fields are the arguments of `simulate`."""

    satellites: Iterable[Satellite]
    sample_rate: float
    if_hz: float
    array: Array | None
    noise_std: float
    bandwidth_hz: float | None
    real: bool
    data_bits: bool
    seed: int

    def __post_init__(self) -> None:
        self.satellites = _all_of(Satellite, self.satellites)
        self.prns = [satellite.prn for satellite in self.satellites]
        self.sample_rate = gps_checks.sample_rate(self.sample_rate)
        self.if_hz, self.seed = gps_checks.if_hz(self.if_hz), checks.seed(self.seed)
        self.noise_std = gps_checks.within("noise_std", self.noise_std, 1e-20, 1e20)
        if self.bandwidth_hz is not None:
            self.bandwidth_hz = gps_checks.bandwidth_hz(self.bandwidth_hz)
        array = self.array
        self.antennas = 1 if array is None else len(check_array(array))

        self._paths = [(s, path) for s in self.satellites for path in (_direct(s), *s.reflections)]
        if len(self._paths) > MAX_PATHS:
            raise ValueError(f"there are too many paths: the limit is {MAX_PATHS} in all")
        self._gains = np.empty((self.antennas, len(self._paths)), np.complex64)
        for column, (satellite, path) in enumerate(self._paths):
            snr = 10 ** (satellite.cn0_dbhz / 10) / self.sample_rate * (4 if self.real else 1)
            gain = path.gain * np.exp(1j * math.radians(satellite.phase_deg))
            steering = 1 if array is None else array.steering(path.azimuth_deg, path.elevation_deg)
            self._gains[:, column] = self.noise_std * math.sqrt(snr) * gain * steering

    def samples(self, start: int, count: int) -> np.ndarray:
        """(antenna, count) samples from the index `start` on."""
        out = np.empty((self.antennas, count), np.float32 if self.real else np.complex64)
        for first in range(start - start % _BLOCK, start + count, _BLOCK):
            low, high = max(first, start), min(first + _BLOCK, start + count)
            for row, block in zip(out, self._blocks(first), strict=True):
                row[low - start : high - start] = block[low - first : high - first]
        return out

    def truth(self, start: int, count: int) -> np.ndarray:
        """The direct paths' code periods that start among these samples, in order of time."""
        tables = [np.empty(0, TRUTH)]
        for satellite in self.satellites:
            ends = _chips(satellite, np.array([start, start + count]) / self.sample_rate)
            period = np.arange(*(ends // L1CA.code_length).astype(int) + np.array([0, 2]))
            time_s = period * L1CA.period_s
            for _ in range(4):  # Newton's method, with a slope that is within 2e-4 of right
                time_s -= (
                    _chips(satellite, time_s) - period * L1CA.code_length
                ) / L1CA.chip_rate_hz
            rows: np.ndarray = np.empty(period.size, TRUTH)
            rows["prn"], rows["sample"] = satellite.prn, (time_s * self.sample_rate).round(6)
            rows["doppler_hz"] = satellite.doppler_hz + satellite.doppler_rate_hz_s * time_s
            rows["bit"] = self._bits(satellite.prn, period // L1CA.periods_per_bit)
            tables.append(rows[(start <= rows["sample"]) & (rows["sample"] < start + count)])
        return np.sort(np.concatenate(tables), order=["sample", "prn"])

    def _blocks(self, first: int) -> Iterator[np.ndarray]:
        """An antenna at a time, which stays in the cache and needs no fast BLAS."""
        time_s = np.arange(first, first + _BLOCK) / self.sample_rate
        waves = np.empty((len(self._paths), _BLOCK), np.complex64)
        for wave, (satellite, path) in zip(waves, self._paths, strict=True):
            chips = _chips(satellite, time_s, path)
            code = code_at(satellite.prn, chips, self.bandwidth_hz)
            code *= self._modulation(satellite.prn, chips)
            cycles = _cycles(satellite, time_s) + (self.if_hz + path.doppler_hz) * time_s
            np.multiply(phasor(cycles), code, out=wave)
        random = np.random.default_rng([_NOISE, first // _BLOCK, self.seed])
        rails = 1 if self.real else 2
        for gains in self._gains:
            noise = random.standard_normal(rails * _BLOCK, np.float32)
            noise *= self.noise_std / math.sqrt(rails)
            block = noise if self.real else noise.view(np.complex64)
            for gain, wave in zip(gains, waves, strict=True):
                block += (gain * wave).real if self.real else gain * wave
            yield block

    def _modulation(self, prn: int, chips: np.ndarray) -> np.ndarray:
        """The data bit at each of these rising code phases."""
        per_bit = L1CA.code_length * L1CA.periods_per_bit
        index = np.arange(int(chips[0] // per_bit), int(chips[-1] // per_bit) + 1)
        starts = np.searchsorted(chips, index * per_bit)
        return np.repeat(self._bits(prn, index), np.diff(starts, append=chips.size))

    def _bits(self, prn: int, index: np.ndarray) -> np.ndarray:
        """Data bits by number. Bit 0 starts with the first code period."""
        bits = np.ones(index.size, np.int8)
        pages, places = np.divmod(index, _BITS_PER_PAGE)
        for page in np.unique(pages).tolist() if self.data_bits else ():
            bits[pages == page] = _page_of_bits(prn, page, self.seed)[places[pages == page]]
        return bits


@lru_cache(maxsize=2 * len(L1CA.prns))
def _page_of_bits(prn: int, page: int, seed: int) -> np.ndarray:
    return np.random.default_rng([_BITS, prn, page % 2**32, seed]).choice([-1, 1], _BITS_PER_PAGE)


def _cycles(satellite: Satellite, time_s: np.ndarray) -> np.ndarray:
    """The carrier cycles that the Doppler shift has added."""
    return (satellite.doppler_hz + satellite.doppler_rate_hz_s / 2 * time_s) * time_s


def _chips(satellite: Satellite, time_s: np.ndarray, path: Reflection | None = None) -> np.ndarray:
    """The code phase, which gains a chip for each 1540 carrier cycles."""
    delay_chips = satellite.delay_chips + (path.delay_chips if path else 0.0)
    start_s = np.array(delay_chips / L1CA.chip_rate_hz)
    cycles = _cycles(satellite, time_s) - _cycles(satellite, start_s)
    if path and path.doppler_hz:
        cycles += path.doppler_hz * time_s
    return (time_s - start_s + cycles / L1CA.carrier_hz) * L1CA.chip_rate_hz


def _direct(satellite: Satellite) -> Reflection:
    return Reflection(
        0, 1, azimuth_deg=satellite.azimuth_deg, elevation_deg=satellite.elevation_deg
    )


def _check_path(path: Satellite | Reflection) -> None:
    limit = gps_checks.MAX_DOPPLER_HZ
    gps_checks.within("doppler_hz", path.doppler_hz, -limit, limit)
    gps_checks.within("delay_chips", path.delay_chips, 0, L1CA.chip_rate_hz)
    checks.finite("azimuth_deg", path.azimuth_deg)
    gps_checks.within("elevation_deg", path.elevation_deg, -90, 90)


def _all_of(kind: type, values: Any) -> tuple[Any, ...]:
    """A flowgraph gives each as a dictionary of its fields."""
    try:
        items: Any = islice(
            [values] if isinstance(values, kind | Mapping) else values, MAX_PATHS + 1
        )
        return tuple(item if isinstance(item, kind) else kind(**item) for item in items)
    except TypeError as error:
        raise ValueError(
            f"expected a list of gnss.{kind.__name__}, or of dictionaries of its fields: {error}"
        ) from None
