"""The widget of the Estimate Plot block."""

import math
from collections.abc import Callable

import numpy as np
from PyQt5 import QtCore, QtGui

from .axes import Axes, Ticks, round_ticks
from .chart import DEVIATIONS, Chart, Curve
from .live_widget import LiveWidget

_Align, _Style = QtCore.Qt.AlignmentFlag, QtCore.Qt.PenStyle
_COLOURS = ("#1f5fbf", "#d62728", "#2a9d3c", "#e68a00", "#8e44ad", "#0aa5b5", "#d6479f", "#8c564b")
_GREY, _BLACK, _BAND = QtGui.QColor("#a8a8a8"), QtGui.QColor("black"), QtGui.QColor(0, 0, 0, 40)
_BAR_SHARE = 0.7  # of the room between two bars' centres


class EstimateWidget(LiveWidget):
    """Draws what `read_curves` returns, five times a second."""

    def __init__(self, chart: Chart, read_curves: Callable[[], list[Curve]]) -> None:
        super().__init__((380, 240), refresh_ms=200)
        self._chart, self._read_curves = chart, read_curves
        self._colours: dict[str, QtGui.QColor] = {}

    def sizeHint(self) -> QtCore.QSize:
        return QtCore.QSize(640, 400)

    def _draw(self, painter: QtGui.QPainter) -> None:
        chart, curves, line = self._chart, self._read_curves(), self.fontMetrics().height()
        painter.drawText(self.rect().adjusted(0, 4, 0, 0), _Align.AlignHCenter, chart.title)
        if not curves:
            text = chart.problem or "waiting for results"
            flags = int(_Align.AlignCenter) | QtCore.Qt.TextFlag.TextWordWrap
            painter.drawText(self.rect(), flags, text)
            return
        low, high = chart.y_limits(curves)
        y_ticks = round_ticks(low, high, max(3, min(8, self.height() // 45)))
        if chart.is_logarithmic:
            powers = range(math.ceil(low), math.floor(high) + 1)
            y_ticks = [(power, f"1e{power}" if power else "1") for power in powers]
        widest = max(
            self.fontMetrics().horizontalAdvance(text) for _, text in [(0, "-00"), *y_ticks]
        )
        left = line + widest + 16
        top = self._draw_legend(painter, curves, left, (line + 6) * bool(chart.title) + 2)
        frame = QtCore.QRectF(self.rect()).adjusted(left, top + 4, -20, -2 * line - 8)
        if frame.height() < line:
            return
        bars = list(dict.fromkeys(name for curve in curves for name in curve.x.tolist()))
        x_limits, x_ticks = self._x_axis(curves, bars, frame, (low, high))
        axes = Axes(painter, frame, x_limits, (low, high))
        painter.setBrush(QtCore.Qt.BrushStyle.NoBrush)
        axes.draw_grid(x_ticks, y_ticks, chart.x_label, chart.y_label)
        if chart.view == "bars":
            self._draw_bars(axes, curves, bars)
        else:
            (self._draw_history if chart.view == "time" else self._draw_plane)(axes, curves)

    def _x_axis(
        self, curves: list[Curve], bars: list[str], frame: QtCore.QRectF, y: tuple[float, float]
    ) -> tuple[tuple[float, float], Ticks]:
        if self._chart.view == "bars":
            room = max(map(self.fontMetrics().horizontalAdvance, bars)) + 8
            every = math.ceil(len(bars) * room / frame.width())
            return (-0.6, len(bars) - 0.4), list(enumerate(bars))[::every]
        if self._chart.view == "plane":  # the same scale both ways
            spare = (y[1] - y[0]) * (frame.width() / frame.height() - 1) / 2
            first, last = y[0] - spare, y[1] + spare
        else:  # a curve that has stopped does not hold the others back
            newest = max(curves, key=lambda curve: curve.x[-1])
            first = min(curve.x[0] for curve in curves if curve.x[-1] >= newest.x[0])
            last = newest.x[-1] if newest.x[-1] > first else first + max(1, abs(first) / 10)
        return (first, last), round_ticks(first, last, max(3, int(frame.width() / 90)))

    def _colour(self, curve: Curve) -> QtGui.QColor:
        """A curve keeps its colour while others come and go."""
        if len(self._colours) > 1000:
            self._colours.clear()
        if curve.label not in self._colours:
            used = {colour.name() for colour in self._colours.values()}
            own, start = _COLOURS[curve.source % len(_COLOURS)], len(self._colours)
            free = [name for name in (own, *_COLOURS) if name not in used]
            self._colours[curve.label] = QtGui.QColor((*free, _COLOURS[start % len(_COLOURS)])[0])
        return self._colours[curve.label]

    def _draw_legend(self, painter: QtGui.QPainter, curves: list[Curve], left: int, y: int) -> int:
        """Returns where it ends."""
        entries = {
            curve.label or "estimate": QtGui.QPen(self._colour(curve), 4) for curve in curves
        }
        if any(np.isfinite(curve.truth).any() for curve in curves):
            entries["truth"] = QtGui.QPen(_BLACK, 1.5, _Style.DashLine)
        if any(np.isfinite(curve.bound).any() for curve in curves):
            level = QtGui.QPen(_BLACK, 1.5, _Style.DashLine)
            entries["bound"] = level if self._chart.bound_is_a_level else QtGui.QPen(_BAND, 9)
        if any((~curve.trusted & ~np.isnan(curve.value)).any() for curve in curves):
            entries["not trusted"] = QtGui.QPen(_GREY, 4)
        x, line = left, self.fontMetrics().height()
        for text, pen in entries.items():
            width = self.fontMetrics().horizontalAdvance(text) + 40
            if x + width > self.width() and x > left:
                x, y = left, y + line
            painter.setPen(pen)
            painter.drawLine(x + 2, y + line // 2, x + 20, y + line // 2)
            painter.setPen(_BLACK)
            painter.drawText(QtCore.QRect(x + 27, y, width, line), _Align.AlignLeft, text)
            x += width
        return y + line

    def _styles(self, axes: Axes, curve: Curve) -> list[tuple[np.ndarray, QtGui.QColor]]:
        shown = curve.x >= axes.x_limits[0] if self._chart.view == "time" else True
        return [(~curve.trusted & shown, _GREY), (curve.trusted & shown, self._colour(curve))]

    def _draw_history(self, axes: Axes, curves: list[Curve]) -> None:
        painter = axes.painter
        for curve in curves:
            radius = 2.5 if len(curve.x) * 5 < axes.frame.width() else 1.2
            for chosen, colour in self._styles(axes, curve):
                x, y, reach = curve.x[chosen], curve.value[chosen], DEVIATIONS * curve.std[chosen]
                painter.setPen(_faint(colour))
                axes.segments(x, y - reach, x, y + reach)
                painter.setPen(colour)
                inside = chosen & (np.clip(curve.value, *axes.y_limits) == curve.value)
                axes.runs(curve.x, np.where(inside, curve.value, np.nan), painter.drawPolyline)
                painter.setPen(_Style.NoPen)
                painter.setBrush(colour)
                axes.markers(x, y, radius)
        # Curves often share their truth, and dashes drawn twice would merge.
        for curve in {(c.truth[-1:].tobytes(), c.bound[-1:].tobytes()): c for c in curves}.values():
            level = curve.bound if self._chart.bound_is_a_level else curve.truth
            level = np.where(curve.x >= axes.x_limits[0], level, np.nan)
            painter.setPen(QtGui.QPen(_BLACK, 1.5, _Style.DashLine))
            axes.runs(curve.x, level, painter.drawPolyline)
            known = ~np.isnan(curve.truth + curve.bound)
            x, y, reach = curve.x[known], level[known], DEVIATIONS * np.sqrt(curve.bound[known])
            painter.setPen(_Style.NoPen)
            painter.setBrush(_BAND)
            outline = np.r_[y - reach, (y + reach)[::-1]]
            axes.runs(np.r_[x, x[::-1]], outline, painter.drawPolygon)

    def _draw_bars(self, axes: Axes, curves: list[Curve], bars: list[str]) -> None:
        painter, sources = axes.painter, sorted({curve.source for curve in curves})
        half = _BAR_SHARE / len(sources) / 2
        floor = axes.y_limits[0] if self._chart.quantity in ("mse_db", "bit_errors") else 0
        for curve in curves:
            x = np.array([bars.index(name) for name in curve.x.tolist()], float)
            x += half * (2 * sources.index(curve.source) + 1 - len(sources))
            for chosen, colour in self._styles(axes, curve):
                at, y = (part[chosen & ~np.isnan(curve.value)] for part in (x, curve.value))
                corners = zip(axes.pixels(at - half, y), axes.pixels(at + half, floor), strict=True)
                for corner in corners:
                    painter.fillRect(QtCore.QRectF(*corner).normalized(), colour.lighter(115))
            painter.setPen(QtGui.QPen(_BAND, 9, cap=QtCore.Qt.PenCapStyle.FlatCap))
            reach = DEVIATIONS * np.sqrt(curve.bound)
            axes.segments(x, curve.truth - reach, x, curve.truth + reach)
            painter.setPen(QtGui.QPen(_BLACK, 1.5))
            low, high = curve.value - DEVIATIONS * curve.std, curve.value + DEVIATIONS * curve.std
            axes.segments(x, low, x, high)
            axes.segments(x - half / 4, [low, high], x + half / 4, [low, high])
            painter.setPen(QtGui.QPen(_BLACK, 1.5, _Style.DashLine))
            level = curve.bound if self._chart.bound_is_a_level else curve.truth
            axes.segments(x - 1.2 * half, level, x + 1.2 * half, level)

    def _draw_plane(self, axes: Axes, curves: list[Curve]) -> None:
        painter, circle = axes.painter, np.exp(2j * np.pi * np.arange(49) / 48)

        def ellipse(centre: complex, std: complex) -> None:
            x = centre.real + DEVIATIONS * std.real * circle.real
            y = centre.imag + DEVIATIONS * std.imag * circle.imag + 0 * x
            axes.runs(x, y, painter.drawPolygon)

        for curve in curves:
            truth, bound = complex(curve.truth[-1]), curve.bound[-1]
            painter.setPen(_Style.NoPen)
            painter.setBrush(_BAND)
            ellipse(truth, complex(*np.sqrt([bound.real, bound.imag])))
            for chosen, colour in self._styles(axes, curve):
                painter.setPen(_Style.NoPen)
                painter.setBrush(_faint(colour))
                axes.markers(curve.value[chosen].real, curve.value[chosen].imag, 2.5)
                if chosen[-1]:
                    painter.setBrush(colour)
                    axes.markers(curve.value[-1:].real, curve.value[-1:].imag, 4)
                    painter.setPen(QtGui.QPen(colour, 1.5))
                    painter.setBrush(QtCore.Qt.BrushStyle.NoBrush)
                    ellipse(curve.value[-1], curve.std[-1])
            painter.setPen(QtGui.QPen(_BLACK, 1.5))
            arm = (axes.y_limits[1] - axes.y_limits[0]) / 40 * np.array([1, 1j])
            axes.segments(
                (truth - arm).real, (truth - arm).imag, (truth + arm).real, (truth + arm).imag
            )


def _faint(colour: QtGui.QColor) -> QtGui.QColor:
    return QtGui.QColor(colour.red(), colour.green(), colour.blue(), 110)
