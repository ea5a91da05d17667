"""A fix from a few milliseconds of signal."""

import math
from collections.abc import Iterable

from ..acquisition.result import Acquisition
from ..signal import gps_checks
from ..signal.systems import check_name, signal_and_number
from .formats.navigation_source import NavigationSource, load_navigation
from .orbits.geodesy import Place, to_ecef
from .orbits.gps_time import Time, from_utc
from .solution.coarse_time import solve_coarse
from .solution.fix import Fix, Ranging
from .solution.solver import Solver

_DEFAULT_STD_CHIPS, _DEFAULT_STD_HZ = 0.05, 10.0


def snapshot_fix(
    satellites: Iterable[Acquisition],
    navigation: NavigationSource,
    time: Time,
    near: Place,
    *,
    elevation_mask_deg: float = 5.0,
    troposphere: bool = True,
) -> Fix:
    """The position, velocity and time at the first sample, from what `acquire` found.

    It takes five satellites, and six to be trusted. With fewer, or if the other arguments do not
    fit the signal, ValueError says what is needed.

    Args:
        navigation: A RINEX navigation file, its `NavigationData`, or "built-in".
        time: UTC at the first sample, to within a minute.
        near: Latitude and longitude in degrees, to within 100 km.

    >>> from gnuradio.quantest import gnss
    >>> sky = gnss.satellites_in_view((48.0, 11.0, 500.0), "2026-03-01T12:00:00")
    >>> found = gnss.acquire(gnss.simulate(sky, 4e6, 0.02).samples, 4e6)
    >>> fix = snapshot_fix(found, "built-in", "2026-03-01T12:00:40", (48.5, 11.5))
    >>> round(fix.latitude_deg, 3), round(fix.longitude_deg, 3), fix.trusted
    (48.0, 11.0, True)
    """
    mask_deg = gps_checks.within("elevation_mask_deg", elevation_mask_deg, -90, 90)
    solver = Solver(load_navigation(navigation, time), mask_deg, bool(troposphere))
    measured = {each.prn: each for each in map(_ranging, satellites)}
    return solve_coarse(solver, list(measured.values()), 0.0, from_utc(time), to_ecef(near)).fix


def _ranging(satellite: Acquisition) -> Ranging:
    if not isinstance(satellite, Acquisition):
        raise ValueError(f"satellites must be what gnss.acquire returns, not {satellite!r}")
    limit_hz = gps_checks.MAX_DOPPLER_HZ
    doppler_hz = gps_checks.within("doppler_hz", satellite.doppler_hz, -2 * limit_hz, 2 * limit_hz)
    delay_chips = gps_checks.within("delay_chips", satellite.delay_chips, -1e6, 1e6)
    std_chips, std_hz = satellite.delay_std_chips, satellite.doppler_std_hz
    signal, _ = signal_and_number(name := check_name(satellite.prn))
    return Ranging(
        name,
        delay_chips * signal.stretch(doppler_hz) * signal.chip_m,
        (std_chips if math.isfinite(std_chips) else _DEFAULT_STD_CHIPS) * signal.chip_m,
        doppler_hz,
        std_hz if math.isfinite(std_hz) else _DEFAULT_STD_HZ,
        signal,
        (
            satellite.peak_width,
            satellite.peak_width_std,
            satellite.peak_skew,
            satellite.peak_skew_std,
        ),
    )
