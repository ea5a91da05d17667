"""The geometry of an array whose sources are known to lie on the horizon."""

import math
from functools import cached_property

import numpy as np

from ..antenna_array import Array
from ..geometry import Geometry


class HorizonGeometry(Geometry):
    """Heights then have no effect, and the two cosines of a level plane lie on a circle."""

    def __init__(self, array: Array) -> None:
        level = array.positions_m * [1, 1, 0]
        super().__init__(Array(level, array.carrier_hz, array.gains, gain_std=array.gain_std))

    @property
    def is_on_sphere(self) -> bool:
        return self.axes == 2

    @property
    def observable_angles(self) -> tuple[bool, bool]:
        return True, False

    @property
    def _is_flat(self) -> bool:
        return self.axes < 2

    @cached_property
    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.is_on_sphere:
            return super()._grid
        count = math.ceil(math.tau / self._spacings().min())
        turns = np.arange(count) * math.tau / count
        points = np.column_stack([np.cos(turns), np.sin(turns)])
        return points, self.beams(points)
