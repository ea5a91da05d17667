"""The widget of the Sky Plot block."""

from collections.abc import Callable
from typing import Any

from PyQt5 import QtCore, QtGui, QtWidgets

from ...arrays.path import Path
from ...gnss.array.sky_map import error_ellipse, project

Sky = dict[int, tuple[list[Path], bool]]
_Align, _Colour = QtCore.Qt.AlignmentFlag, QtCore.Qt.GlobalColor
_REFRESH_MS = 100
_MARKER = 4.0  # pixels
_GOLDEN_ANGLE_DEG = 137  # between the hues of successive PRNs
_KEY = "\N{BLACK CIRCLE} direct   \N{WHITE CIRCLE} reflection   grey: not trusted   shaded: 95%"


class SkyWidget(QtWidgets.QWidget):
    """Draws what `read_sky` and `read_jammers` return, ten times a second."""

    def __init__(
        self, title: str, read_sky: Callable[[], Sky], read_jammers: Callable[[], list[list[float]]]
    ) -> None:
        if QtWidgets.QApplication.instance() is None:  # Qt itself would abort the process
            raise ValueError(
                "the sky plot needs a QApplication: in Companion, set Generate Options to QT GUI"
            )
        super().__init__()
        self._title, self._read_sky, self._read_jammers = title, read_sky, read_jammers
        self.setMinimumSize(420, 400)
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        self.startTimer(_REFRESH_MS)

    def timerEvent(self, event: Any) -> None:
        self.update()

    def paintEvent(self, event: Any) -> None:
        with QtGui.QPainter(self) as painter:
            painter.setRenderHint(QtGui.QPainter.Antialiasing)
            painter.fillRect(self.rect(), _Colour.white)
            painter.setPen(_Colour.black)
            margin = self.rect().adjusted(0, 4, 0, -4)
            painter.drawText(margin, _Align.AlignHCenter, self._title)
            painter.drawText(margin, _Align.AlignHCenter | _Align.AlignBottom, _KEY)
            self._draw_grid(painter)
            for prn, (paths, trusted) in self._read_sky().items():
                hue = QtGui.QColor.fromHsv((210 + _GOLDEN_ANGLE_DEG * (prn - 1)) % 360, 220, 190)
                colour = hue if trusted else QtGui.QColor(_Colour.gray)
                for number, path in enumerate(paths):
                    self._draw_path(
                        painter, path, f"{prn}" + "'" * number, colour, number == 0, trusted
                    )

            for jammer in self._read_jammers():
                self._draw_jammer(painter, *jammer)

    def _draw_jammer(
        self, painter: QtGui.QPainter, azimuth_deg: float, elevation_deg: float, power_db: float
    ) -> None:
        centre = self._pixel(project(azimuth_deg, elevation_deg))
        painter.setPen(QtGui.QPen(_Colour.red, 2.5))
        for slope in (-1, 1):
            arm = QtCore.QPointF(1.5 * _MARKER, slope * 1.5 * _MARKER)
            painter.drawLine(centre - arm, centre + arm)
        painter.drawText(
            centre + QtCore.QPointF(2 * _MARKER, 4 * _MARKER), f"jammer {power_db:+.0f} dB"
        )

    def _draw_grid(self, painter: QtGui.QPainter) -> None:
        middle = self._pixel(0)
        for elevation in (0, 30, 60):
            painter.setPen(_Colour.lightGray if elevation else _Colour.darkGray)
            south = self._pixel(project(180, elevation))
            painter.drawEllipse(middle, south.y() - middle.y(), south.y() - middle.y())
            painter.setPen(_Colour.gray)
            painter.drawText(south + QtCore.QPointF(3, -4), f"{elevation}\N{DEGREE SIGN}")
        for quarter, name in enumerate("NESW"):
            end = project(90 * quarter, 0)
            painter.setPen(_Colour.lightGray)
            painter.drawLine(middle, self._pixel(end))
            painter.setPen(_Colour.black)
            box = QtCore.QRectF(-20, -20, 40, 40).translated(self._pixel(1.07 * end))
            painter.drawText(box, _Align.AlignCenter, name)

    def _draw_path(
        self,
        painter: QtGui.QPainter,
        path: Path,
        label: str,
        colour: QtGui.QColor,
        is_direct: bool,
        trusted: bool,
    ) -> None:
        shade = QtGui.QColor(colour)
        shade.setAlpha(70)
        if trusted:
            painter.setPen(QtGui.QPen(shade, 3))
            painter.setBrush(shade)
            painter.drawPolygon(QtGui.QPolygonF([self._pixel(z) for z in error_ellipse(path)]))
        centre = self._pixel(project(path.azimuth_deg, path.elevation_deg))
        painter.setPen(QtGui.QPen(colour, 1.5))
        painter.setBrush(colour if is_direct else _Colour.white)
        painter.drawEllipse(centre, _MARKER, _MARKER)
        painter.drawText(centre + QtCore.QPointF(2 * _MARKER, -2 * _MARKER), label)

    def _pixel(self, point: Any) -> QtCore.QPointF:
        radius = min(self.width(), self.height() - 2.5 * self.fontMetrics().height()) / 2.3
        return QtCore.QPointF(
            self.width() / 2 + radius * point.real, self.height() / 2 - radius * point.imag
        )
