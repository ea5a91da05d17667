"""A pair of linear axes on a QPainter."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from PyQt5 import QtCore, QtGui

from .chart import tick_step

_Align = QtCore.Qt.AlignmentFlag
_GRID = QtGui.QColor(228, 228, 228)
Ticks = Sequence[tuple[float, str]]


def round_ticks(low: float, high: float, most: int = 8) -> Ticks:
    step = tick_step(low, high, most)
    numbers = range(math.ceil(low / step - 1e-6), math.floor(high / step + 1e-6) + 1)
    return [(number * step, f"{number * step:.10g}") for number in numbers]


class Axes:
    """Maps values to the pixels of `frame`. Whatever lies beyond it is held at its edge."""

    def __init__(
        self,
        painter: QtGui.QPainter,
        frame: QtCore.QRectF,
        x_limits: tuple[float, float],
        y_limits: tuple[float, float],
    ) -> None:
        self.painter, self.frame = painter, frame
        self.x_limits, self.y_limits = x_limits, y_limits

    def pixels(self, x: ArrayLike, y: ArrayLike) -> list[QtCore.QPointF]:
        across = np.interp(np.ravel(x), self.x_limits, (self.frame.left(), self.frame.right()))
        down = np.interp(np.ravel(y), self.y_limits, (self.frame.bottom(), self.frame.top()))
        across, down = np.broadcast_arrays(across, down)
        return list(map(QtCore.QPointF, across.tolist(), down.tolist()))

    def segments(self, x0: ArrayLike, y0: ArrayLike, x1: ArrayLike, y1: ArrayLike) -> None:
        """Those with a NaN are left out."""
        ends = np.array(np.broadcast_arrays(x0, y0, x1, y1)).reshape(4, -1)
        ends = ends[:, ~np.isnan(ends).any(0)]
        if lines := list(map(QtCore.QLineF, self.pixels(*ends[:2]), self.pixels(*ends[2:]))):
            self.painter.drawLines(*lines)

    def runs(self, x: np.ndarray, y: np.ndarray, draw: Callable[[QtGui.QPolygonF], None]) -> None:
        """Call `draw` for each stretch between NaNs."""
        edges = np.flatnonzero(np.diff(np.r_[False, ~np.isnan(y), False]))
        for first, last in edges.reshape(-1, 2):
            draw(QtGui.QPolygonF(self.pixels(x[first:last], y[first:last])))

    def markers(self, x: np.ndarray, y: np.ndarray, radius: float) -> None:
        """Dots, or arrowheads for the values above and below the frame."""
        x, y = x[~np.isnan(x + y)], y[~np.isnan(x + y)]
        outward = (y < self.y_limits[0]).astype(int) - (y > self.y_limits[1])
        for point, way in zip(self.pixels(x, y), outward.tolist(), strict=True):
            if way:
                corners = [point + QtCore.QPointF(side, -7 * way) for side in (-4, 4)]
                self.painter.drawPolygon(QtGui.QPolygonF([point, *corners]))
            else:
                self.painter.drawEllipse(point, radius, radius)

    def draw_grid(self, x_ticks: Ticks, y_ticks: Ticks, x_label: str, y_label: str) -> None:
        painter, frame = self.painter, self.frame
        line = painter.fontMetrics().height()
        painter.setPen(_GRID)
        self.segments(self.x_limits[0], (ys := [y for y, _ in y_ticks]), self.x_limits[1], ys)
        self.segments((xs := [x for x, _ in x_ticks]), self.y_limits[0], xs, self.y_limits[1])
        painter.setPen(QtCore.Qt.GlobalColor.darkGray)
        painter.drawRect(frame)
        painter.setPen(QtCore.Qt.GlobalColor.black)
        for point, (_, text) in zip(self.pixels(xs, self.y_limits[0]), x_ticks, strict=True):
            box = QtCore.QRectF(point.x() - 100, point.y() + 2, 200, line)
            painter.drawText(box, _Align.AlignCenter, text)
        for point, (_, text) in zip(self.pixels(self.x_limits[0], ys), y_ticks, strict=True):
            box = QtCore.QRectF(point.x() - 205, point.y() - line / 2, 200, line)
            painter.drawText(box, _Align.AlignRight, text)
        below = QtCore.QRectF(frame.left(), frame.bottom() + line + 2, frame.width(), line)
        painter.drawText(below, _Align.AlignCenter, x_label)
        painter.save()
        painter.rotate(-90)
        beside = QtCore.QRectF(-frame.center().y() - 500, 4, 1000, line)
        painter.drawText(beside, _Align.AlignCenter, y_label)
        painter.restore()
