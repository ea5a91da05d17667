"""The satellites and reflections of a simulation."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from itertools import islice
from typing import Any

from ..core import checks
from ..gnss.navigation.formats.navigation_source import BUILT_IN, NavigationSource, load_navigation
from ..gnss.navigation.orbits.geodesy import Place, to_ecef
from ..gnss.navigation.orbits.gps_time import Time, from_utc
from ..gnss.signal import gps_checks
from ..gnss.signal.definition import Signal
from ..gnss.signal.gps import L1CA
from ..gnss.signal.names import SatelliteName
from ..gnss.signal.systems import SIGNALS, check_name, signal_and_number
from .gnss_orbit import Orbit

MAX_PATHS = 256


@dataclass(frozen=True)
class Reflection:
    """An echo. Its delay, complex gain and Doppler shift are relative to the direct path."""

    delay_chips: float
    gain: complex = 0.5
    _: KW_ONLY
    doppler_hz: float = 0.0
    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0

    def __post_init__(self) -> None:
        _check_path(self)
        gain = checks.finite_array("gain", self.gain)
        if gain.ndim or abs(gain) > 1000:
            raise ValueError(f"gain must be one number of at most 1000, not {self.gain!r}")


@dataclass(frozen=True)
class Satellite:
    """A satellite as the first sample sees it. `cn0_dbhz` is the direct path's, on one antenna.

    `prn` is a GPS number, or a name such as "E09", "C19" or "J02". `satellites_in_view` sets
    `orbit`. The satellite then moves and, if it is of GPS, sends a valid message.
    """

    prn: SatelliteName
    doppler_hz: float = 0.0
    delay_chips: float = 0.0
    cn0_dbhz: float = 45.0
    _: KW_ONLY
    doppler_rate_hz_s: float = 0.0
    phase_deg: float = 0.0
    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0
    reflections: tuple[Reflection, ...] = ()
    orbit: Orbit | None = None

    @property
    def signal(self) -> Signal:
        return signal_and_number(self.prn)[0]

    def __post_init__(self) -> None:
        object.__setattr__(self, "prn", check_name(self.prn))
        object.__setattr__(self, "reflections", all_of(Reflection, self.reflections))
        _check_path(self)
        gps_checks.within("cn0_dbhz", self.cn0_dbhz, -100, 200)
        gps_checks.within("doppler_rate_hz_s", self.doppler_rate_hz_s, -1e4, 1e4)
        checks.finite("phase_deg", self.phase_deg)
        if not isinstance(self.orbit, Orbit | None):
            raise ValueError(f"orbit must come from gnss.satellites_in_view, not {self.orbit!r}")


def satellites_in_view(
    place: Place,
    time: Time,
    navigation: NavigationSource | None = None,
    *,
    elevation_mask_deg: float = 5.0,
    cn0_dbhz: float = 45.0,
    troposphere: bool = True,
    changes: Mapping[Any, Mapping[str, Any]] | None = None,
    systems: str = "G",
) -> list[Satellite]:
    """The satellites above a receiver at rest, for `simulate` or the GNSS Source block.

    They follow their orbits and clocks, are delayed by the atmosphere, and send valid messages.
    Each keeps one ephemeris, which receivers accept for about two hours.

    Args:
        place: Latitude and longitude in degrees, and optionally the height in metres.
        time: UTC at the first sample, as a datetime or as text.
        navigation: A RINEX navigation file or its data; by default `nominal_constellation`.
        changes: Other values for some PRNs' fields, as in ``{7: {"cn0_dbhz": 35}}``.
        systems: Any of G, E, C and J. All but GPS need a file, and send random bits.

    >>> sky = satellites_in_view((48.0, 11.0, 500.0), "2026-03-01T12:00:00")
    >>> len(sky), all(s.elevation_deg > 5 and abs(s.doppler_hz) < 5000 for s in sky)
    (9, True)
    """
    receiver_m, start_s = tuple(to_ecef(place).tolist()), from_utc(time)
    gps_checks.within("elevation_mask_deg", elevation_mask_deg, -90, 90)
    data = load_navigation(BUILT_IN if navigation is None else navigation, time)
    if not (isinstance(systems, str) and systems and set(systems) <= SIGNALS.keys()):
        raise ValueError(f"systems must be letters from GECJ, not {systems!r}")
    satellites = {}
    for prn, ephemeris in data._require(start_s, systems).items():
        signal = SIGNALS[ephemeris.system]
        orbit = Orbit(
            signal, ephemeris, data.ionosphere, data.utc, bool(troposphere), receiver_m, start_s
        )
        start = orbit.ranges(0)
        if start.elevation_deg[0] >= elevation_mask_deg:
            # The ionosphere advances the carrier by as much as it delays the code.
            cycles = (2 * start.ionosphere_m[0] - start.pseudorange_m[0]) / signal.wavelength_m
            satellites[prn] = Satellite(
                prn,
                doppler_hz=float(-start.rate_m_s[0] / signal.wavelength_m),
                delay_chips=orbit.first_bit[2],
                cn0_dbhz=cn0_dbhz,
                phase_deg=float(cycles % 1 * 360),
                azimuth_deg=float(start.azimuth_deg[0]),
                elevation_deg=float(start.elevation_deg[0]),
                orbit=orbit,
            )
    try:
        changed = {prn: replace(satellites[prn], **new) for prn, new in dict(changes or {}).items()}
    except (KeyError, TypeError) as error:
        raise ValueError(
            f"changes must map some of the PRNs in view, {list(satellites)}, to dictionaries of "
            f"the fields of gnss.Satellite ({error})"
        ) from None
    return list((satellites | changed).values())


def _check_path(path: Satellite | Reflection) -> None:
    limit = gps_checks.MAX_DOPPLER_HZ
    gps_checks.within("doppler_hz", path.doppler_hz, -limit, limit)
    gps_checks.within("delay_chips", path.delay_chips, 0, L1CA.chip_rate_hz)
    checks.finite("azimuth_deg", path.azimuth_deg)
    gps_checks.within("elevation_deg", path.elevation_deg, -90, 90)


def all_of(kind: type, values: Any) -> tuple[Any, ...]:
    """A flowgraph gives each as a dictionary of its fields."""
    try:
        items: Any = islice(
            [values] if isinstance(values, kind | Mapping) else values, MAX_PATHS + 1
        )
        return tuple(item if isinstance(item, kind) else kind(**item) for item in items)
    except TypeError as error:
        raise ValueError(
            f"expected a list of gnss.{kind.__name__}, or of dictionaries of its fields: {error}"
        ) from None
