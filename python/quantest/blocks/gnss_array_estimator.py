"""The GNSS Array Estimator block."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..arrays.digitizer import Quantizers, Rows
from ..arrays.path import Path
from ..gnss.array.antenna_array import Array, check_array
from ..gnss.array.paths.model import FitOptions
from ..gnss.array.receiver import ArrayReceiver, SkyEpoch
from ..gnss.array.sampler import ArraySampler
from ..gnss.array.satellite_loop import Epoch
from ..gnss.interference.report import as_metadata
from ..gnss.signal import gps_checks
from .runtime.base import sample_type, setter
from .runtime.streams import StreamBlock
from .runtime.tags import Tag

_OUTPUTS = 4
_Item = list[tuple[float, ...]]  # an epoch's value on each output, for each PRN
_POOR_FIT_WARNING_S = 0.1
_PATH_KEYS = [field.name for field in fields(Path) if field.name not in ("gain", "ambiguous")]
_ESTIMATE_KEYS = ("fit", "trusted", "ambiguous", "poor_fit")


class gnss_array_estimator(StreamBlock):
    """Follows GPS satellites on an antenna array, nulls jammers, and tells the direct paths from
    reflections. It gives delays and directions, and measurements for a GNSS Position block.
    """

    def __init__(
        self,
        sample_rate: float,
        array: Array,
        prns: Iterable[int],
        quantizer: Quantizers = None,
        noise_std: float | None = None,
        if_hz: float = 0,
        bandwidth_hz: float | None = None,
        *,
        periods: int = 10,
        max_paths: int = 4,
        dll_bandwidth_hz: float = 2.0,
        common_doppler: bool = False,
        max_doppler_hz: float = 10_000,
        mitigate: bool = True,
        dtype: DTypeLike = np.complex64,
    ) -> None:
        """There is an input for each antenna. Every epoch of `periods` code periods gives an item
        on each output, a vector with an element for each of `prns`:

        0. the direct path's delay in chips from the epoch's first sample, after the DLL;
        1. its azimuth in degrees;
        2. its elevation;
        3. the number of paths.

        The first three are NaN unless the estimate is trusted. The port "estimates" gives a PDU
        for each satellite and epoch, with all paths. The other parameters are those of
        `estimate_paths` and `acquire`.
        """
        item, antennas = sample_type(dtype), len(check_array(array))
        self._radio = antennas, sample_rate, if_hz, item.kind == "c"
        self._adc = quantizer, noise_std
        sampler = ArraySampler(*self._radio, *self._adc)
        options = FitOptions(bandwidth_hz, common_doppler, mitigate)
        self._receiver = ArrayReceiver(
            sampler, array, prns, periods, max_paths, max_doppler_hz, options
        )
        self._dll_bandwidth_hz, self._gaps = _check_dll_bandwidth(dll_bandwidth_hz), 0
        self._unfinished = np.empty((antennas, self._receiver.epoch_length), item)
        outputs = [(np.float32, (len(self._receiver.prns),))] * _OUTPUTS
        super().__init__([item] * antennas, outputs, 0, ["estimates"], sample_rate)

    @setter
    def set_quantizer(self, quantizer: Quantizers) -> None:
        self._set_adc(quantizer, self._adc[1])

    @setter
    def set_noise_std(self, noise_std: float | None) -> None:
        self._set_adc(self._adc[0], noise_std)

    @setter
    def set_dll_bandwidth_hz(self, dll_bandwidth_hz: float) -> None:
        self._dll_bandwidth_hz = _check_dll_bandwidth(dll_bandwidth_hz)

    def _set_adc(self, quantizer: Quantizers, noise_std: float | None) -> None:
        sampler = ArraySampler(*self._radio, quantizer, noise_std)
        if not np.array_equal(quantizer, self._adc[0]) or noise_std != self._adc[1]:  # type: ignore[arg-type]
            self._adc = quantizer, noise_std
            self._receiver.set_sampler(sampler)

    def _restart(self, offset: int) -> None:
        self._receiver.restart()
        self._filled, self._gaps = 0, self._gaps + 1
        self._poor_since: dict[int, int] = {}

    def _consume_in_place(self, offset: int, rows: list[np.ndarray], tags: list[Tag]) -> None:
        length, with_pdus = self._receiver.epoch_length, self._has_listeners("estimates")
        start = offset - self._filled
        items = [
            self._report(epoch, with_pdus)
            for first, epochs in self._whole_epochs(offset, rows)
            for epoch in self._receiver.process(epochs, first, self._dll_bandwidth_hz)
        ]
        if items:
            self._emit_items(items, [start + length * (k + 1) for k in range(len(items))])

    def _whole_epochs(self, offset: int, rows: list[np.ndarray]) -> Iterator[tuple[int, Rows]]:
        """Runs of epochs, each with its offset. Only an epoch that spans two calls is copied."""
        length, count = self._receiver.epoch_length, rows[0].size
        start = min(-self._filled % length, count)
        stop = count - (count - start) % length
        self._buffer(rows, 0, start)
        if self._filled == length:
            self._filled = 0
            yield offset + start - length, self._unfinished
        if start < stop:
            yield offset + start, [row[start:stop] for row in rows]
        self._buffer(rows, stop, count)

    def _buffer(self, rows: list[np.ndarray], start: int, stop: int) -> None:
        if start < stop:
            to = self._unfinished[:, self._filled : self._filled + stop - start]
            for m, row in enumerate(rows):
                to[m] = row[start:stop]
            self._filled += stop - start

    def _gap(self, offset: int, lost: int | None) -> None:
        if self._filled:
            item = self._spoil(offset - self._filled, self._has_listeners("estimates"))
            self._emit_items([item], [offset])
        self._filled, self._gaps = 0, self._gaps + 1
        self._receiver.gap()

    def _emit_items(self, items: list[_Item], ends: list[int]) -> None:
        self._emit(list(np.array(items, np.float32).transpose(2, 0, 1).copy()), np.array(ends))

    def _report(self, result: SkyEpoch, with_pdus: bool) -> _Item:
        start, epochs, fault = result
        if fault:
            self._warn("bad_data", f"the epoch at {start} is spoiled, because {fault}")
            return self._spoil(start, with_pdus)
        spoofer, is_nulling = self._receiver.spoofer, self._receiver.is_nulling
        if spoofer and (is_nulling or spoofer.is_evident):
            self._warn("nulled_spoofer" if is_nulling else "spoofer", spoofer.warning(is_nulling))
        columns: _Item = []
        for prn in self._receiver.prns:
            epoch = epochs.get(prn)
            if epoch and epoch.trusted:
                columns.append(
                    (epoch.state.direct.delay_chips, *epoch.angles_deg, epoch.state.paths)
                )
            else:
                columns.append((np.nan, np.nan, np.nan, epoch.state.paths if epoch else 0))
            self._watch_fit(start, prn, bool(epoch and epoch.state.poor_fit))
            if with_pdus and prn in epochs:
                self._send(start, prn, epoch, spoiled=False)
        return columns

    def _watch_fit(self, start: int, prn: int, is_poor: bool) -> None:
        """A poor fit that soon passes is a new reflection, and worth no warning."""
        if not is_poor:
            self._poor_since.pop(prn, None)
        elif start - self._poor_since.setdefault(prn, start) > _POOR_FIT_WARNING_S * self._radio[1]:
            self._warn(
                "poor_fit",
                f"PRN {prn} fits poorly at {start}: calibrate the array, and check its positions "
                "and the order of the inputs",
            )

    def _spoil(self, start: int, with_pdus: bool) -> _Item:
        for prn in self._receiver.prns if with_pdus else ():
            self._send(start, prn, None, spoiled=True)
        return [(np.nan,) * _OUTPUTS] * len(self._receiver.prns)

    def _send(self, start: int, prn: int, epoch: Epoch | None, spoiled: bool) -> None:
        metadata: dict[str, Any] = {
            "offset": start,
            "rx_time": self._clock.time_at(start),
            "prn": prn,
            "spoiled": spoiled,
            "trusted": False,
        } | as_metadata(self._receiver.interference)
        paths: tuple[Path, ...] = ()
        if epoch:
            estimate, direct = epoch.estimate(), epoch.state.direct
            paths = estimate.paths
            metadata |= {key: getattr(estimate, key) for key in _ESTIMATE_KEYS}
            metadata |= {key: np.array([getattr(p, key) for p in paths]) for key in _PATH_KEYS}
            metadata |= {
                "path_ambiguous": np.array([path.ambiguous for path in paths]),
                "unused_antennas": np.array(estimate.unused_antennas, np.int32),
                "loop_delay_chips": direct.delay_chips,
                "loop_delay_std_chips": direct.delay_std_chips,
                "loop_doppler_hz": direct.doppler_hz,
            }
        if epoch and (pairs := self._receiver.with_bearings(epoch)):
            metadata |= {
                "measurements": [
                    measurement._asdict() | bearing._asdict() for measurement, bearing in pairs
                ],
                "sample_rate": float(self._radio[1]),
                "gaps": self._gaps,
            }
        self._publish("estimates", metadata, np.array([path.gain for path in paths], np.complex64))


def _check_dll_bandwidth(value: float) -> float:
    return gps_checks.within("dll_bandwidth_hz", value, 0.01, 500)
