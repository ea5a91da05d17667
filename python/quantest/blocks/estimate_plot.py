"""The QT GUI Estimate Plot block."""

import time
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pmt

from ..core import checks
from .qt.chart import Chart, Curve
from .qt.readings import QUANTITIES, Key, Pdu, Reader, Reading
from .runtime.base import Block, setter

_VIEWS = ("time", "bars", "plane")
_STAND_INS = {"bit_error_rate": "Expected bit error rate", "snr_db": "SNR (dB)"}
_MOST_INPUTS, _MOST_TRACES, _MOST_CURVES = 10, 128, 32


class estimate_plot(Block):
    """Plots the PDUs of any estimator, with error bars of two deviations. A spoiled result leaves
    a gap, and one that is not trusted is grey.
    """

    def __init__(
        self,
        key: Key | Sequence[Key] = "",
        quantity: str = "value",
        view: str = "time",
        *,
        num_inputs: int = 1,
        by: str = "",
        truth: Any = None,
        bound: Any = None,
        element: int | None = None,
        scale: float = 1.0,
        average: int = 1,
        points: int = 100,
        sample_rate: float | None = None,
        title: str = "",
        y_label: str = "",
        y_range: tuple[float, float] | None = None,
        labels: Sequence[str] = (),
        hold_s: float = 3.0,
    ) -> None:
        """The port is "estimates", or "estimates0", "estimates1" and so on if there are several.

        Add `qwidget()` to a Qt layout.

        Args:
            key: The PDU's key to plot, "vector" for its vector, or a function of the PDU that
                returns a value or (value, deviation). A list has one for each input, or several
                for one. "" is the vector too, but for curves of bits: it then takes their quality.
            quantity: "value" (a complex one's magnitude), "real", "imag", "phase", "error" (less
                the truth), "mse_db", "bit_errors", or "enu" (a position's east, north and up).
            view: "time", "bars" for the newest results, or "plane" for complex values and pairs.
            by: A key, such as "prn", with a curve or a bar for each of its values.
            truth, bound: A number, an array, a dict by the values of `by`, or a function of the
                PDU. The bound is a variance.
            element: Plot only this element of a vector.
            scale: Multiplies everything that is drawn, for a change of unit.
            average: The results in each point.
            points: The points that a curve keeps.
            sample_rate: Turns the PDUs' offsets into seconds.
            y_range: The axis covers at least this, and grows to hold the trusted values.
            hold_s: How long a value of `by` stays after its last result.
        """
        for name, value, choices in ("quantity", quantity, QUANTITIES), ("view", view, _VIEWS):
            if value not in choices:
                raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        if quantity in ("error", "mse_db", "bit_errors") and truth is None:
            raise ValueError(f"the quantity {quantity!r} needs the truth")
        inputs = checks.integer("num_inputs", num_inputs, 1, _MOST_INPUTS)
        keys = _check_keys(key, inputs)
        names = [labels] if isinstance(labels, str) else list(map(str, labels))
        self._labels = names + [
            f"input {index}" if inputs > 1 else key if isinstance(key, str) and keys[1:] else ""
            for index, key in list(enumerate(keys))[len(names) :]
        ]
        self._by, self._hold_s = str(by), checks.positive("hold_s", hold_s)
        self._average = checks.integer("average", average, 1, 100_000)
        self._points = checks.integer("points", points, 2, 10_000)
        self._rate = 1.0 if sample_rate is None else checks.positive("sample_rate", sample_rate)
        index = None if element is None else checks.integer("element", element, 0, 2**31)
        self._reader = Reader(quantity, index, checks.finite("scale", scale), view == "plane")
        x_label = {
            "time": "Time (s)" if sample_rate else "Sample",
            "bars": self._by.replace("prn", "PRN"),
        }
        self._chart = Chart(
            view, quantity, str(title), x_label.get(view, ""), str(y_label), _check_range(y_range)
        )
        super().__init__([], [], 0)
        self.set_truth(truth)
        self.set_bound(bound)
        self._traces: dict[tuple[int, Any], _Trace] = {}
        self._widget: Any = None
        self._keys, self._received, self._stand_in = keys, 0, ""
        for port in range(inputs):
            self._listen(f"estimates{port}" if inputs > 1 else "estimates", port, inputs)

    @setter
    def set_truth(self, truth: Any) -> None:
        self._reader.truth = _check_reference("truth", truth)

    @setter
    def set_bound(self, bound: Any) -> None:
        self._reader.bound = _check_reference("bound", bound)

    def qwidget(self) -> Any:
        """The PyQt5 widget. Call this from the thread that made the QApplication."""
        if self._widget is None:
            from .qt.estimate_widget import EstimateWidget

            self._widget = EstimateWidget(self._chart, self._curves)
        return self._widget

    def _listen(self, name: str, port: int, inputs: int) -> None:
        def handler(message: Any) -> None:
            try:
                with self._lock, np.errstate(all="ignore"):
                    self._receive(Pdu(message), range(port, len(self._keys), inputs))
            except Exception as error:  # the user's functions may raise anything
                self._chart.problem = f"cannot plot a message: {error}"
                self._warn("malformed", self._chart.problem)

        handler.__name__ = f"_receive_{name}"  # GNU Radio looks a handler up by its name
        setattr(self, handler.__name__, handler)
        self.message_port_register_in(pmt.intern(name))
        self.set_msg_handler(pmt.intern(name), handler)

    def _receive(self, pdu: Pdu, sources: range) -> None:
        group = pdu[self._by] if self._by else None
        when = checks.finite("its offset", pdu.get("offset", self._received)) / self._rate
        self._received += 1
        for source in sources:
            reading = self._reader.read(pdu, self._keys[source] or self._main_key(pdu), group, when)
            trace = self._traces.pop((source, group), None) or _Trace(self._points)
            self._traces[source, group] = trace  # so the stalest comes first
            trace.add(reading, self._average)
        while len(self._traces) > _MOST_TRACES:
            del self._traces[next(iter(self._traces))]

    def _main_key(self, pdu: Pdu) -> str:
        """Curves of soft bits or of a packet's bytes mean nothing, so their quality stands in."""
        reader = self._reader
        if (self._chart.view, reader.quantity, reader.element) != ("time", "value", None):
            return ""
        if not self._stand_in and pdu.holds_bits():
            self._stand_in = next((key for key in _STAND_INS if pdu.get(key) is not None), "")
            self._chart.y_label = self._chart.y_label or _STAND_INS.get(self._stand_in, "")
        return self._stand_in

    def _curves(self) -> list[Curve]:
        """PDUs come faster than a screen shows them, so the widget asks for this."""
        oldest = time.monotonic() - self._hold_s if self._by else -np.inf
        first = -1 if self._chart.view == "bars" else 0
        with self._lock:
            traces = {
                name: list(trace.points)[first:]
                for name, trace in self._traces.items()
                if trace.points and trace.updated > oldest
            }
        curves = []
        for source, group in sorted(traces, key=lambda name: (name[0], str(name[1]).zfill(20))):
            curve = Curve.from_readings(self._labels[source], source, traces[source, group])
            curves += self._chart.arrange(curve, self._by, group)
        return curves if first else curves[:_MOST_CURVES]


class _Trace:
    """The recent points of one key and one group."""

    def __init__(self, length: int) -> None:
        self.points: deque[Reading] = deque(maxlen=length)
        self.updated = 0.0
        self._pending: list[Reading] = []

    def add(self, reading: Reading, average: int) -> None:
        if self.points and reading.time < self.points[-1].time:  # the flowgraph began anew
            self.points.clear()
        self.updated = time.monotonic()
        self._pending.append(reading)
        if len(self._pending) >= average:
            self.points.append(Reading.mean(self._pending))
            self._pending = []


def _check_keys(key: Any, inputs: int) -> list[Key]:
    keys = list(key) if isinstance(key, list | tuple) else [key]
    if not keys or not all(isinstance(each, str) or callable(each) for each in keys):
        raise ValueError(f"key must be a PDU's key, a function or a list of them, not {key!r}")
    if inputs > 1 and len(keys) not in (1, inputs):
        raise ValueError(f"{inputs} inputs take one key or {inputs}, not {len(keys)}")
    return keys * inputs if len(keys) == 1 else keys


def _check_reference(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        return {group: checks.numeric_array(name, each) for group, each in value.items()}
    return value if value is None or callable(value) else checks.numeric_array(name, value)


def _check_range(y_range: Any) -> tuple[float, float] | None:
    if y_range is None:
        return None
    ends = checks.real_array("y_range", y_range)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"y_range must be (lowest, highest) or None, not {y_range!r}")
    return float(ends[0]), float(ends[1])
