"""The forms in which a user may give navigation data."""

import os

from ....core.files import PathLike
from ..orbits.constellation import nominal_constellation
from ..orbits.gps_time import Time
from ..orbits.navigation_data import NavigationData
from .rinex_reader import read_navigation

NavigationSource = NavigationData | PathLike
BUILT_IN = "built-in"


def load_navigation(source: NavigationSource, time: Time | None) -> NavigationData:
    """The data themselves, a RINEX file's, or the nominal constellation for "built-in"."""
    if isinstance(source, NavigationData):
        return source
    if not isinstance(source, str | os.PathLike):
        raise ValueError(
            f"navigation must be the path of a RINEX file or a gnss.NavigationData, not {source!r}"
        )
    if source != BUILT_IN:
        return read_navigation(source)
    if time is None:
        raise ValueError("the built-in constellation needs the time: give --time (time= in Python)")
    return nominal_constellation(time)
