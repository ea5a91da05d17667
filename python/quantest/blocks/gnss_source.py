"""The GNSS Source block."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from ..core import checks
from ..gnss.array.antenna_array import Array
from ..gnss.signal.gps import L1CA
from ..simulation.gnss import Satellite, Sky
from ..simulation.jammers import Jammer
from .runtime.base import CHUNK_ITEMS, MAX_PORTS, sample_type, setter
from .runtime.streams import SourceBlock
from .runtime.ticks import Ticks, pick


class gnss_source(SourceBlock):
    """Streams `gnss.simulate`, an antenna on each output, and optionally the truth."""

    def __init__(
        self,
        satellites: Iterable[Satellite],
        sample_rate: float,
        *,
        if_hz: float = 0,
        array: Array | None = None,
        noise_std: float = 1.0,
        bandwidth_hz: float | None = None,
        data_bits: bool = True,
        seed: int = 0,
        count: int | None = None,
        dtype: DTypeLike = np.complex64,
        jammers: Iterable[Jammer] = (),
    ) -> None:
        """Three optional outputs follow the antennas, and give the truth once a millisecond.

        They are vectors with an element for each satellite: the delay in chips, the Doppler shift
        in hertz and the data bit. Each is that of the code period that holds the millisecond's
        first sample, like the outputs of `gnss_tracker`.

        Args:
            count: How many samples to make; by default there is no end.
            dtype: float32 gives real samples at `if_hz`.

        The other arguments are those of `gnss.simulate`.
        """
        item = sample_type(dtype)
        is_real = item.kind == "f"
        self._use(
            Sky(
                satellites,
                sample_rate,
                if_hz,
                array,
                noise_std,
                bandwidth_hz,
                is_real,
                data_bits,
                seed,
                jammers,
            )
        )
        antennas = checks.integer("the number of antennas", self._sky.antennas, 1, MAX_PORTS)
        self._position = 0
        self._end = 2**62 if count is None else checks.integer("count", count, 1, 2**62)
        truth = (np.float32, (len(self._sky.prns),))
        super().__init__([item] * antennas + [truth] * 3, required_outputs=antennas)

    @setter
    def set_satellites(self, satellites: Iterable[Satellite]) -> None:
        """Carry on as if these, as many as before, had been there from the start."""
        sky = replace(self._sky, satellites=satellites)
        if len(sky.prns) != len(self._sky.prns):
            raise ValueError(
                f"the number of satellites is fixed at {len(self._sky.prns)}: to take one "
                "away, give it a C/N0 of 0"
            )
        self._use(sky)

    @setter
    def set_jammers(self, jammers: Iterable[Jammer]) -> None:
        self._use(replace(self._sky, jammers=jammers))

    def _use(self, sky: Sky) -> None:
        prns = sky.prns
        if not prns or len(set(prns)) < len(prns):
            raise ValueError(
                f"give one satellite or more, each with a PRN of its own, not the PRNs {prns}; "
                "a second path is a Reflection"
            )
        self._sky, self._ticks = sky, Ticks(sky.sample_rate, prns, L1CA)

    def _generate(self) -> bool:
        sky, start = self._sky, self._position
        count = min(CHUNK_ITEMS, self._end - start)
        if not count:
            return False
        for port, samples in enumerate(sky.samples(start, count)):
            self._put(port, samples)
        if len(self._queues) > sky.antennas:
            length, before = self._ticks.length, 3 * self._ticks.longest_period
            rows = sky.truth(start - before, count + before)
            index = self._ticks.latest(rows, self._ticks.ends(start, start + count) - length)
            columns = self._ticks.delay_chips(rows), rows["doppler_hz"], rows["bit"]
            for port, values in enumerate(columns, sky.antennas):
                self._put(port, pick(values, index, np.nan, np.float32))
        self._position += count
        return True
