"""Where the satellites were during a recording."""

import warnings
from collections.abc import Callable
from itertools import islice

from ...captures import Capture
from ..navigation.formats.navigation_source import NavigationSource, load_navigation
from ..navigation.no_fix import NoFix
from ..navigation.orbits.geodesy import Place
from ..navigation.orbits.gps_time import Time, from_utc, to_utc
from .locate import locate
from .receivers import LONGEST_SNAPSHOT_S
from .stretches import first_time

_LONGEST_TRACK_S = 50.0  # the messages take up to 37 s
_FIXES_TRIED = 10


def sky_directions(
    capture: Capture,
    navigation: NavigationSource | None = None,
    time: Time | None = None,
    near: Place | None = None,
    *,
    channel: int = 0,
    start_s: float = 0.0,
    max_doppler_hz: float = 10_000,
    progress: Callable[[int], object] = lambda count: None,
) -> dict[int, tuple[float, float]]:
    """The azimuth and elevation of each PRN at `start_s`, for `calibrate`.

    They come from a fix on one antenna; the arguments are those of `locate`. If there is no fix but
    `navigation`, `time` and `near` are all given, those are used as they are, with a warning.
    """
    time = first_time(capture) if time is None else time
    is_aided = all(aid is not None for aid in (navigation, time, near))
    fixes = locate(
        capture,
        navigation,
        time,
        near,
        elevation_mask_deg=0,
        max_doppler_hz=max_doppler_hz,
        channel=channel,
        start_s=start_s,
        duration_s=LONGEST_SNAPSHOT_S if is_aided else _LONGEST_TRACK_S,
        progress=progress,
    )
    try:
        fix = max(islice(fixes, _FIXES_TRIED), key=lambda each: each.trusted)
    except NoFix as lack:
        if navigation is None or time is None or near is None:
            raise
        message = (
            f"the directions are those of the given time and place, for there is no fix: {lack}"
        )
        warnings.warn(message, stacklevel=2)
        return load_navigation(navigation, time).directions(near, to_utc(from_utc(time) + start_s))
    if navigation is not None:
        place = fix.latitude_deg, fix.longitude_deg, fix.height_m
        return load_navigation(navigation, fix.utc).directions(place, fix.utc)
    angles = zip(fix.azimuth_deg.tolist(), fix.elevation_deg.tolist(), strict=True)
    return dict(zip(fix.prns, angles, strict=True))
