"""The base of the widgets that redraw themselves from a block's newest results."""

from typing import Any

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets


class LiveWidget(QtWidgets.QWidget):
    """Implement `_draw`, which gets a white canvas and a black pen."""

    def __init__(self, least_size: tuple[int, int], refresh_ms: int) -> None:
        if QtWidgets.QApplication.instance() is None:  # Qt itself would abort the process
            raise ValueError(
                "a plot needs a QApplication: in Companion, set Generate Options to QT GUI"
            )
        super().__init__()
        self.error: Exception | None = None
        self.setMinimumSize(*least_size)
        policy = QtWidgets.QSizePolicy.Expanding
        self.setSizePolicy(policy, policy)
        self.startTimer(refresh_ms)

    def _draw(self, painter: QtGui.QPainter) -> None:
        raise NotImplementedError

    def timerEvent(self, event: Any) -> None:
        self.update()

    def paintEvent(self, event: Any) -> None:
        with QtGui.QPainter(self) as painter, np.errstate(all="ignore"):
            painter.setRenderHint(QtGui.QPainter.Antialiasing)
            painter.fillRect(self.rect(), QtCore.Qt.GlobalColor.white)
            painter.setPen(QtCore.Qt.GlobalColor.black)
            try:
                self._draw(painter)
            except Exception as error:  # PyQt would abort the process, and the flowgraph with it
                self.error = error
                centre = QtCore.Qt.AlignmentFlag.AlignCenter
                painter.drawText(self.rect(), centre, f"cannot draw these results: {error}")
