"""The direction that an array measured for a satellite, on its way to a fix.

An array's measurements have the fields of `Bearing` as further columns, and its PDUs as keys.
"""

from bisect import bisect
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..signal.measurement import MEASUREMENT, Measurement

_LONGEST_STEP_S = 0.25  # between two bearings that are interpolated
_LONGEST_HOLD_S = 0.06  # of a lone one


class Bearing(NamedTuple):
    """Vectors are in the axes of the array's positions.

    Attributes:
        direction: The unit vector toward the direct path.
        direction_information: The inverse of its covariance, (9,). A flat array's has the rank 2
            and a line's the rank 1, so it does not matter on which side the vector was put.
        array_attitude: The array's own `attitude`, (6,).
        spoofer_direction: That of a spoofer which was nulled, or NaN.
        direction_offset: The samples from the measurement to the time of the direction.
    """

    direction: np.ndarray
    direction_information: np.ndarray
    array_attitude: np.ndarray
    spoofer_direction: np.ndarray
    direction_offset: float = 0.0


BEARING_SHAPES = dict(zip(Bearing._fields, [(3,), (9,), (6,), (3,), ()], strict=True))
_ARRAY_MEASUREMENT = np.dtype(
    [*MEASUREMENT.descr, *((name, float, shape) for name, shape in BEARING_SHAPES.items())]
)


def as_rows(pairs: Sequence[tuple[Measurement, Bearing | None]]) -> np.ndarray:
    """For a `Navigator`."""
    if not any(bearing for _, bearing in pairs):
        return np.array([measurement for measurement, _ in pairs], MEASUREMENT)
    unknown = [np.nan] * len(Bearing._fields)
    return np.array([(*each, *(bearing or unknown)) for each, bearing in pairs], _ARRAY_MEASUREMENT)


class BearingLog:
    """Each satellite's bearings over the last `memory` samples, to be read at any of them."""

    def __init__(self, sample_rate: float, memory: float) -> None:
        self._rate, self._memory = sample_rate, memory + _LONGEST_STEP_S * sample_rate
        self._logs: dict[int, deque[tuple[float, Bearing]]] = defaultdict(deque)

    def add(self, rows: np.ndarray) -> None:
        """What `as_rows` gives. Those of one antenna have no bearings."""
        if rows.dtype != _ARRAY_MEASUREMENT or not rows.size:
            return
        for log in self._logs.values():
            while log and not abs(rows["sample"][0] - log[0][0]) <= self._memory:
                log.popleft()
        numbers = [rows["direction"], rows["direction_information"], rows["array_attitude"][:, :3]]
        is_valid = (abs(np.column_stack([*numbers, rows["direction_offset"]])) < 1e30).all(axis=1)
        for row in rows[rows["trusted"] & is_valid]:
            bearing, log = Bearing(*map(row.__getitem__, Bearing._fields)), self._logs[row["prn"]]
            sample = float(row["sample"] + bearing.direction_offset)
            if log and sample < log[-1][0] - 1:  # the stream has started again
                log.clear()
            if not log or sample > log[-1][0] + 1:  # a long epoch ends several data bits
                log.append((sample, bearing))

    def at(self, sample: float) -> dict[int, Bearing]:
        """Interpolated, so that a turning platform's attitude does not lag."""
        bearings = {}
        for prn, log in self._logs.items():
            later = bisect(log, sample, key=lambda entry: entry[0])
            near = [log[k] for k in (later - 1, later) if 0 <= k < len(log)]
            if len(near) == 2 and near[1][0] - near[0][0] < _LONGEST_STEP_S * self._rate:
                (start, first), (end, second) = near
                share = (sample - start) / (end - start)
                direction = (1 - share) * first.direction + share * second.direction
                bearings[prn] = (first if share < 0.5 else second)._replace(direction=direction)
                continue
            for when, bearing in near:
                if abs(when - sample) < _LONGEST_HOLD_S * self._rate:
                    bearings[prn] = bearing
        return bearings
