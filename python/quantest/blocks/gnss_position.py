"""The GNSS Position block."""

import math
from collections import deque
from dataclasses import fields
from datetime import datetime, timezone
from typing import Any, NamedTuple

import numpy as np
import pmt

from ..core.files import PathLike
from ..gnss.attitude.bearing import BEARING_SHAPES, Bearing, as_rows
from ..gnss.navigation.formats.navigation_source import NavigationSource, load_navigation
from ..gnss.navigation.formats.rinex_writer import RinexWriter
from ..gnss.navigation.navigator import Navigator
from ..gnss.navigation.observables.epoch import Observables
from ..gnss.navigation.orbits import gps_time
from ..gnss.navigation.orbits.geodesy import Place, local_axes, to_ecef
from ..gnss.navigation.solution.fix import Fix
from ..gnss.signal import gps_checks
from ..gnss.signal.measurement import MEASUREMENT, Measurement
from .runtime.streams import SourceBlock
from .runtime.tags import RX_TIME, Time, read_time

_NOW = "now"
_BATCH_S = 0.05  # of measurements, which go to the navigator together
_MOST_BATCHED, _MOST_WAITING = 256, 4096
_READERS = {"f": pmt.to_double, "i": pmt.to_long, "b": pmt.to_bool}
_DEFAULTS = {name: pmt.from_double(value) for name, value in Measurement._field_defaults.items()}
_FIELDS = [
    (pmt.intern(name), _READERS[MEASUREMENT[name].kind], _DEFAULTS.get(name, pmt.PMT_NIL))
    for name in Measurement._fields
]
_BEARING_KEYS = [pmt.intern(name) for name in Bearing._fields]
_NESTED, _PRN, _SAMPLE, _OFFSET, _RATE, _GAPS, _RX_TIME = map(
    pmt.intern, ("measurements", "prn", "sample", "offset", "sample_rate", "gaps", RX_TIME)
)


class _Received(NamedTuple):
    measured: Measurement
    bearing: Bearing | None
    sample_rate: float
    gaps: int
    stamped_sample: float
    rx_time: Any  # a PMT, which is read only after a break


class gnss_position(SourceBlock):
    """Decodes the messages in the PDUs of a GNSS Tracker or a GNSS Array Estimator, and gives the
    position, velocity and time. It can write RINEX too.
    """

    def __init__(
        self,
        navigation: NavigationSource | None = None,
        time: gps_time.Time | None = None,
        near: Place | None = None,
        *,
        reference: Place | None = None,
        rinex: PathLike | None = None,
        interval_s: float = 1.0,
        elevation_mask_deg: float = 5.0,
        troposphere: bool = True,
    ) -> None:
        """The input port is "measurements". Each epoch gives a PDU on the port "estimates".

        Three optional outputs give a vector of east, north and up for each epoch: the position
        from `reference` in metres, its standard deviation, and the velocity. They are NaN unless
        the fix is trusted.

        Args:
            time: UTC at the first sample, or "now". By default ``rx_time`` is taken, if it is a
                date.
            reference: Latitude, longitude and height; by default the first trusted fix.
            rinex: A folder for RINEX files, which appear when the flowgraph stops.

        The other arguments are those of `gnss.Navigator`.
        """
        self._time, self._rinex = time, rinex
        given = None if navigation is None else load_navigation(navigation, self._start_time(0))
        self._settings: dict[str, Any] = {
            "navigation": given,
            "near": near,
            "interval_s": interval_s,
            "elevation_mask_deg": elevation_mask_deg,
            "troposphere": troposphere,
        }
        any_rate = gps_checks.MAX_SAMPLE_RATE  # until a PDU tells the true one
        self._navigator = Navigator(any_rate, time=self._start_time(0), **self._settings)
        self._writer = self._new_writer()
        self._given_reference_m = None if reference is None else to_ecef(reference)
        super().__init__([(np.float32, (3,))] * 3, 0, ["estimates"])
        self._forget()
        self.message_port_register_in(pmt.intern("measurements"))
        self.set_msg_handler(pmt.intern("measurements"), self._receive)

    def start(self) -> bool:
        if not self._resumed:
            self._forget()
        return super().start()

    def stop(self) -> bool:
        with self._lock:
            self._flush()
            if self._writer:
                for epoch in self._navigator.skip(0):
                    self._writer.write(epoch)
                self._writer.close()
                self._writer = self._new_writer()
        return super().stop()

    def _forget(self) -> None:
        self._navigator.skip()  # the epochs that it held back belong to the last run
        self._rate, self._gaps, self._status = math.nan, 0, ""
        self._anchor: tuple[float, Time] | None = None  # a sample, and its rx_time
        self._reference_m = self._given_reference_m
        self._batch: list[tuple[Measurement, Bearing | None]] = []
        self._waiting: deque[np.ndarray] = deque(maxlen=_MOST_WAITING)

    def _new_writer(self) -> RinexWriter | None:
        return RinexWriter(self._rinex, self._navigator.navigation) if self._rinex else None

    def _start_time(self, age_s: float, rx_time: Time | None = None) -> gps_time.Time | None:
        """UTC at sample 0, which came `age_s` before now and before `rx_time`."""
        if self._time == _NOW:
            seconds = datetime.now(timezone.utc).timestamp()
        elif self._time is None and rx_time:
            seconds = rx_time.seconds + rx_time.fraction
        else:
            return self._time
        return gps_time.date_of_timestamp(seconds - age_s)

    def _receive(self, pdu: Any) -> None:
        try:
            entries = _read(pdu)
        except (ValueError, TypeError, RuntimeError):
            self._warn("malformed", "ignoring a message that is no PDU of a GNSS receiver block")
            return
        try:
            with self._lock:
                for received in () if self.error else entries:
                    self._take(received)
        except Exception as error:
            self._fail(error)

    def _take(self, received: _Received) -> None:
        measured, bearing, rate, gaps, stamped_sample, rx_time = received
        if (rate, gaps) != (self._rate, self._gaps):
            self._break(stamped_sample, rate, read_time(rx_time))
            self._rate, self._gaps = rate, gaps
        self._batch.append((measured, bearing))
        span = measured.sample - self._batch[0][0].sample
        if span > _BATCH_S * rate or len(self._batch) >= _MOST_BATCHED:
            self._flush()

    def _break(self, sample: float, rate: float, rx_time: Time | None) -> None:
        self._flush()
        lost = None
        if self._anchor and rx_time:
            lost = round(rx_time.since(self._anchor[1]) * rate - (sample - self._anchor[0]))
        self._report(self._navigator.skip(lost and min(max(lost, 0), 2**53)))
        self._anchor = (sample, rx_time) if rx_time else None
        if rate != self._rate:
            if self._writer:
                self._writer.close()
            time = self._start_time(sample / rate, rx_time)
            self._navigator = Navigator(rate, time=time, **self._settings)
            self._writer = self._new_writer()

    def _flush(self) -> None:
        rows, self._batch = as_rows(self._batch), []
        self._report(self._navigator.process(rows))

    def _report(self, epochs: list[Observables]) -> None:
        for epoch in epochs:
            fix, status = epoch.fix, self._navigator.status
            if self._writer:
                self._writer.write(epoch)
            if status and status != self._status:
                self._warn("no_fix", f"no fix yet: {status}")
            self._status = status
            is_trusted, enu_m = bool(fix and fix.trusted), self._from_reference_m(fix)
            items = [enu_m, fix.enu_std_m, fix.velocity_enu_m_s] if fix and is_trusted else np.nan
            self._waiting.append(np.full((3, 3), items, np.float32))
            if self._has_listeners("estimates"):
                metadata: dict[str, Any] = {
                    "offset": math.ceil(epoch.sample),
                    RX_TIME: self._rx_time(epoch.sample),
                    "trusted": is_trusted,
                    "spoiled": fix is None,
                    "observables": {
                        k: epoch.satellites[k] for k in epoch.satellites.dtype.names or ()
                    },
                }
                metadata |= _as_metadata(fix) if fix else {"reasons": status}
                self._publish("estimates", metadata, enu_m)

    def _rx_time(self, sample: float) -> Time | None:
        return self._anchor and self._anchor[1].after((sample - self._anchor[0]) / self._rate)

    def _from_reference_m(self, fix: Fix | None) -> np.ndarray:
        if self._reference_m is None and fix and fix.trusted:
            self._reference_m = fix.ecef_m
        if self._reference_m is None or fix is None:
            return np.full(3, np.nan)
        return local_axes(self._reference_m) @ (fix.ecef_m - self._reference_m)

    def _generate(self) -> bool:
        """The scheduler ends this block once the sender of its PDUs has ended."""
        if self._waiting:
            for port, items in enumerate(np.stack(self._waiting, axis=1)):
                self._put(port, items)
            self._waiting.clear()
        return True


def _read(pdu: Any) -> list[_Received]:
    """A tracker's PDU is a measurement. An array's holds those that ended in its epoch, if any."""
    if not (pmt.is_pair(pdu) and pmt.is_dict(pmt.car(pdu))):
        raise ValueError("not a PDU")
    outer = pmt.car(pdu)
    if pmt.dict_has_key(outer, _NESTED):
        nested = pmt.dict_ref(outer, _NESTED, pmt.PMT_NIL)
        return [_received(pmt.tuple_ref(nested, k), outer) for k in range(pmt.length(nested))]
    if not pmt.dict_has_key(outer, _SAMPLE) and pmt.dict_has_key(outer, _PRN):
        return []
    return [_received(outer, outer)]


def _received(inner: Any, outer: Any) -> _Received:
    def entry(key: Any) -> Any:
        return pmt.dict_ref(inner, key, pmt.dict_ref(outer, key, pmt.PMT_NIL))

    measured = Measurement(
        *(read(pmt.dict_ref(inner, key, absent)) for key, read, absent in _FIELDS)
    )
    gps_checks.prn(measured.prn)
    gps_checks.within("sample", measured.sample, -(2.0**53), 2.0**53)
    gps_checks.within("bit", measured.bit, -1, 1)
    rate = gps_checks.sample_rate(pmt.to_double(entry(_RATE)))
    # A nested measurement shares the time of the PDU around it, which is that of its offset.
    stamped = pmt.to_double(entry(_OFFSET)) if pmt.dict_has_key(outer, _NESTED) else measured.sample
    gaps = pmt.to_long(entry(_GAPS))
    return _Received(measured, _bearing(inner), rate, gaps, stamped, entry(_RX_TIME))


def _bearing(inner: Any) -> Bearing | None:
    if not pmt.dict_has_key(inner, _BEARING_KEYS[0]):
        return None
    *vectors, offset = (pmt.dict_ref(inner, key, pmt.PMT_NIL) for key in _BEARING_KEYS)
    shaped = map(np.reshape, map(pmt.f64vector_elements, vectors), BEARING_SHAPES.values())
    return Bearing._make([*shaped, pmt.to_double(offset)])


def _as_metadata(fix: Fix) -> dict[str, Any]:
    """The time is no text, because GNU Radio keeps every text of a PDU for ever."""
    return {field.name: getattr(fix, field.name) for field in fields(fix)} | {
        "utc": Time(math.floor(fix.utc.timestamp()), fix.utc.microsecond / 1e6),
        "prns": np.array(fix.prns, np.int32),
        "rejected_prns": np.array(fix.rejected_prns, np.int32),
        "reasons": "; ".join(fix.reasons),
        "std": fix.enu_std_m,
    }
