"""Simulated GPS signals on one antenna or an array, with the truth beside them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from .. import _kernels
from ..core import checks
from ..gnss.array.antenna_array import Array, check_array
from ..gnss.signal import gps_checks
from ..gnss.signal.names import SatelliteName, name_order, system_and_number
from .gnss_satellites import MAX_PATHS, Reflection, Satellite, all_of
from .jammers import Jammer, Jamming

MAX_VALUES = 1 << 29  # antennas times samples, in one array
TRUTH = np.dtype([("prn", "i4"), ("sample", "f8"), ("doppler_hz", "f8"), ("bit", "i1")])
_NAMED_TRUTH = np.dtype([("prn", "O"), *TRUTH.descr[1:]])
_BLOCK = 1 << 14  # samples are made in blocks at fixed places, so chunking cannot change them
_BITS_PER_PAGE = 256
_PERIODS_PER_BLOCK = 20  # at most, with a margin
_PARABOLA = np.array([[2, 0, 0], [-3, 4, -1], [1, -2, 1]]) / 2  # from its values at 0, 1 and 2
_NOISE, _BITS = 0, 1  # the seed's two streams


@dataclass(frozen=True)
class Simulation:
    """Samples, (time,) or (antenna, time), and a row of truth for each code period that starts.

    The truth has the fields ``prn``, ``sample``, ``doppler_hz`` and ``bit`` (+1 or -1). With
    other systems than GPS, ``prn`` holds objects, and ``bit`` is the pilot's sign.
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
    jammers: Iterable[Jammer] = (),
) -> Simulation:
    """Unquantized GPS L1 C/A, Galileo E1, BeiDou B1C and QZSS L1 C/A in white noise.

    Each path adds gain bit(t) code(t - delay) exp(2j pi (if_hz + doppler_hz) t), with the code
    stretched by its Doppler shift and, given an `array`, times its steering vector. A complex
    sample's SNR is C/N0 / sample_rate. `bandwidth_hz` is the one-sided band limit of the code,
    whose power C is counted after that filter. `real` gives real samples at `if_hz`. `jammers` are
    added too, each from its own direction. The array's lags delay the satellites only.

    A sample depends only on its index and the seed, so calls with successive `first_sample` join
    into one stream.

    >>> sky = simulate([Satellite(7, delay_chips=511.5)], 4e6, 0.002)
    >>> sky.samples.shape, sky.truth["sample"].round().tolist()
    ((8000,), [2000.0, 6000.0])
    """
    sky = Sky(
        satellites,
        sample_rate,
        if_hz,
        array,
        noise_std,
        bandwidth_hz,
        real,
        data_bits,
        seed,
        jammers,
    )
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
    jammers: Iterable[Jammer] = ()

    def __post_init__(self) -> None:
        self.satellites = all_of(Satellite, self.satellites)
        self.prns = [satellite.prn for satellite in self.satellites]
        self.sample_rate = gps_checks.sample_rate(self.sample_rate)
        self.if_hz, self.seed = gps_checks.if_hz(self.if_hz), checks.seed(self.seed)
        self.noise_std = gps_checks.within("noise_std", self.noise_std, 1e-20, 1e20)
        if self.bandwidth_hz is not None:
            self.bandwidth_hz = gps_checks.bandwidth_hz(self.bandwidth_hz)
        self.antennas = 1 if self.array is None else len(check_array(self.array))
        self._jamming = Jamming(
            self.jammers, self.sample_rate, self.if_hz, self.array, self.real, self.seed
        )
        self.jammers = self._jamming.jammers

        self._paths = [(s, path) for s in self.satellites for path in (_direct(s), *s.reflections)]
        if len(self._paths) > MAX_PATHS:
            raise ValueError(f"there are too many paths: the limit is {MAX_PATHS} in all")
        self._second, self._signals = 0, self._all_signals(0)

    def samples(self, start: int, count: int) -> np.ndarray:
        """(antenna, count) samples from the index `start` on."""
        out = np.empty((self.antennas, count), np.float32 if self.real else np.complex64)
        for first in range(start - start % _BLOCK, start + count, _BLOCK):
            low, high = max(first, start), min(first + _BLOCK, start + count)
            out[:, low - start : high - start] = self._block(first)[:, low - first : high - first]
        return out

    def truth(self, start: int, count: int) -> np.ndarray:
        """The direct paths' code periods that start among these samples, in order of time."""
        dtype = _NAMED_TRUTH if any(isinstance(prn, str) for prn in self.prns) else TRUTH
        tables = [np.empty(0, dtype)]
        for satellite in sorted(self.satellites, key=lambda each: name_order(each.prn)):
            signal, ends_s = satellite.signal, np.array([start, start + count]) / self.sample_rate
            ends = _chips(satellite, ends_s)
            period = np.arange(*(ends // signal.code_length).astype(int) + np.array([0, 2]))
            time_s = period * signal.period_s
            for _ in range(4):  # Newton's method, with a slope that is within 2e-4 of right
                chips = _chips(satellite, time_s)
                time_s -= (chips - period * signal.code_length) / signal.chip_rate_hz
            rows: np.ndarray = np.empty(period.size, dtype)
            rows["prn"], rows["sample"] = satellite.prn, (time_s * self.sample_rate).round(6)
            rows["doppler_hz"] = satellite.doppler_hz + satellite.doppler_rate_hz_s * time_s
            if orbit := satellite.orbit:
                rows["doppler_hz"] += orbit.extra_cycles(time_s + 0.5)
                rows["doppler_hz"] -= orbit.extra_cycles(time_s - 0.5)
            rows["bit"] = self._bits(satellite, period)
            tables.append(rows[(start <= rows["sample"]) & (rows["sample"] < start + count)])
        rows = np.concatenate(tables)
        return rows[np.argsort(rows["sample"], kind="stable")]

    def _block(self, first: int) -> np.ndarray:
        time_s = np.arange(first, first + _BLOCK) / self.sample_rate
        if (second := int(time_s[0])) != self._second:
            self._second, self._signals = second, self._all_signals(second)
        random = np.random.default_rng([_NOISE, first // _BLOCK, self.seed])
        rails = 1 if self.real else 2
        noise = random.standard_normal((self.antennas, rails * _BLOCK), np.float32)
        noise *= self.noise_std / math.sqrt(rails)
        rows = noise.astype(np.complex64) if self.real else noise.view(np.complex64)
        for signal in self._signals:
            _kernels.add_path_signal(rows, time_s=time_s, **signal)
        block = rows.real if self.real else rows
        if self.jammers:
            block += self.noise_std * self._jamming.samples(first, _BLOCK)
        return block

    def _all_signals(self, second: int) -> list[dict[str, Any]]:
        """Each component of each path, once for each lag that some antennas have."""
        lags = np.zeros(1) if self.array is None else self.array.lags_chips
        return [
            self._path_signal(satellite, path, component, second, lag, lags == lag)
            for satellite, path in self._paths
            for component in range(len(satellite.signal.components))
            for lag in np.unique(lags)
        ]

    def _path_signal(
        self,
        satellite: Satellite,
        path: Reflection,
        component: int,
        second: int,
        lag_chips: float,
        antennas: np.ndarray,
    ) -> dict[str, Any]:
        """A path for the blocks that start in this second. Its phases are parabolas over it."""
        signal, amplitude = satellite.signal.components[component]
        start_s = (satellite.delay_chips + path.delay_chips + lag_chips) / signal.chip_rate_hz
        knots_s = second + np.arange(3.0)
        cycles = _cycles(satellite, knots_s) + path.doppler_hz * knots_s
        gained_s = (cycles - _cycles(satellite, np.array(start_s))) / signal.carrier_hz
        carrier = _PARABOLA @ (cycles - cycles[0])
        carrier[:2] += (cycles[0] + self.if_hz * second) % 1, self.if_hz
        first, last, _ = (knots_s - start_s + gained_s) // signal.period_s
        periods = np.arange(int(first) - 1, int(last) + _PERIODS_PER_BLOCK)
        return {
            "gains": self._gains(satellite, path, second) * antennas * np.complex64(amplitude),
            "sample_rate": self.sample_rate,
            "chip_rate_hz": signal.chip_rate_hz,
            "origin_s": second,
            "start_s": start_s,
            "gained_s": (_PARABOLA @ gained_s).tolist(),
            "carrier_cycles": carrier.tolist(),
            "table": signal.table(system_and_number(satellite.prn)[1], self.bandwidth_hz),
            "code_length": signal.code_length,
            "interpolate": self.bandwidth_hz is not None,
            "bits": self._bits(satellite, periods, component),
            "first_period": periods[0],
        }

    def _gains(self, satellite: Satellite, path: Reflection, second: int) -> np.ndarray:
        """One for each antenna. The direct path of an orbiting satellite turns each second."""
        snr = 10 ** (satellite.cn0_dbhz / 10) / self.sample_rate * (4 if self.real else 1)
        gain = path.gain * np.exp(1j * math.radians(satellite.phase_deg))
        direction = np.array([path.azimuth_deg, path.elevation_deg], float)
        if satellite.orbit and not any(path is echo for echo in satellite.reflections):
            direction += satellite.orbit.turn_deg(second)
        azimuth, elevation = direction[0], np.clip(direction[1], -90, 90)
        steering = 1 if self.array is None else self.array.steering(azimuth, elevation)
        return np.full(self.antennas, self.noise_std * math.sqrt(snr) * gain * steering, "F")

    def _bits(self, satellite: Satellite, periods: np.ndarray, component: int = 0) -> np.ndarray:
        """The data bits of these code periods. Random bits start with the first period."""
        if satellite.orbit and self.data_bits and satellite.signal.system == "G":
            return satellite.orbit.bits(periods)
        stream, bits = _stream(satellite.prn, component), np.ones(periods.size, np.int8)
        pages, places = np.divmod(periods // satellite.signal.periods_per_bit, _BITS_PER_PAGE)
        for page in np.unique(pages).tolist() if self.data_bits else ():
            bits[pages == page] = _page_of_bits(stream, page, self.seed)[places[pages == page]]
        return bits


def _stream(name: SatelliteName, component: int) -> int:
    """A number for each sequence of random bits, which for GPS is the PRN."""
    return name if isinstance(name, int) else int.from_bytes(f"{name}{component}".encode(), "big")


@lru_cache(maxsize=64)
def _page_of_bits(stream: int, page: int, seed: int) -> np.ndarray:
    random = np.random.default_rng([_BITS, stream, page % 2**32, seed])
    return random.choice([-1, 1], _BITS_PER_PAGE)


def _cycles(satellite: Satellite, time_s: np.ndarray) -> np.ndarray:
    """The carrier cycles that the Doppler shift has added."""
    cycles = (satellite.doppler_hz + satellite.doppler_rate_hz_s / 2 * time_s) * time_s
    return cycles + satellite.orbit.extra_cycles(time_s) if satellite.orbit else cycles


def _chips(satellite: Satellite, time_s: np.ndarray) -> np.ndarray:
    """The direct path's code phase, which gains a chip for each 1540 carrier cycles."""
    signal = satellite.signal
    start_s = satellite.delay_chips / signal.chip_rate_hz
    cycles = _cycles(satellite, time_s) - _cycles(satellite, np.array(start_s))
    return (time_s - start_s + cycles / signal.carrier_hz) * signal.chip_rate_hz


def _direct(satellite: Satellite) -> Reflection:
    return Reflection(
        0, 1, azimuth_deg=satellite.azimuth_deg, elevation_deg=satellite.elevation_deg
    )
