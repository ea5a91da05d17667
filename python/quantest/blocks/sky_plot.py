"""The QT GUI Sky Plot block."""

import math
import time
from typing import Any

import numpy as np
import pmt

from ..arrays.path import Path
from ..core import checks
from ..gnss.signal import gps_checks
from .runtime.base import Block

_KEYS = (
    "azimuth_deg",
    "elevation_deg",
    "azimuth_std_deg",
    "elevation_std_deg",
    "direction_correlation",
)
_JAMMER_KEYS = ("interference_azimuth_deg", "interference_elevation_deg", "interference_power_db")
_MAX_PATHS = 16


class sky_plot(Block):
    """Shows the paths and jammers in a GNSS Array Estimator's PDUs, on the port "estimates".

    A satellite stays for `hold_s` seconds after its last paths. Add `qwidget()` to a Qt layout.
    """

    def __init__(self, title: str = "", hold_s: float = 1.0) -> None:
        self._title, self._hold_s = str(title), checks.positive("hold_s", hold_s)
        super().__init__([], [], 0)
        self._latest: dict[int, tuple[float, Any]] = {}
        self._newest: tuple[float, Any] = -math.inf, None
        self._widget: Any = None
        self.message_port_register_in(pmt.intern("estimates"))
        self.set_msg_handler(pmt.intern("estimates"), self._receive)

    def qwidget(self) -> Any:
        """The PyQt5 widget. Call this from the thread that made the QApplication."""
        if self._widget is None:
            from .qt.sky_widget import SkyWidget

            self._widget = SkyWidget(self._title, self._sky, self._jammers)
        return self._widget

    def _receive(self, pdu: Any) -> None:
        """PDUs come faster than a screen shows them, so they are kept here and read in `_sky`."""
        try:
            prn = gps_checks.prn(_entry(pdu, "prn"))
            self._newest = time.monotonic(), pdu
            if not pmt.dict_has_key(pmt.car(pdu), pmt.intern(_KEYS[0])):
                return
        except (ValueError, TypeError, RuntimeError):
            self._warn_malformed()
            return
        with self._lock:
            self._latest[prn] = time.monotonic(), pdu

    def _sky(self) -> dict[int, tuple[list[Path], bool]]:
        """The paths of each satellite that is in view, and whether they are trusted."""
        with self._lock:
            latest = dict(self._latest)
        sky = {}
        for prn, (arrival, pdu) in latest.items():
            if time.monotonic() - arrival < self._hold_s:
                try:
                    sky[prn] = _paths(pdu), _entry(pdu, "trusted") is True
                except (ValueError, TypeError, RuntimeError):
                    self._warn_malformed()
        return sky

    def _jammers(self) -> list[list[float]]:
        """The azimuth, elevation and power of each one that has a direction."""
        arrival, pdu = self._newest
        if time.monotonic() - arrival >= self._hold_s:
            return []
        try:
            rows = np.array([_entry(pdu, key) for key in _JAMMER_KEYS], float).reshape(3, -1).T
        except (ValueError, TypeError, RuntimeError):
            self._warn_malformed()
            return []
        return rows[(abs(rows) <= 360).all(axis=1)][:_MAX_PATHS].tolist()

    def _warn_malformed(self) -> None:
        self._warn("malformed", "ignoring a message that is no PDU of a GNSS Array Estimator")


def _entry(pdu: Any, key: str) -> Any:
    if not (pmt.is_pair(pdu) and pmt.is_dict(pmt.car(pdu))):
        raise ValueError("not a PDU")
    return pmt.to_python(pmt.dict_ref(pmt.car(pdu), pmt.intern(key), pmt.PMT_NIL))


def _paths(pdu: Any) -> list[Path]:
    columns = np.array([_entry(pdu, key) for key in _KEYS], float)
    if columns.ndim != 2 or not (np.abs(columns[:2]) <= 360).all():
        raise ValueError("not directions")
    rows = columns.T[:_MAX_PATHS].clip(-360, 360).tolist()
    return [Path(math.nan, math.nan, **dict(zip(_KEYS, row, strict=True))) for row in rows]
