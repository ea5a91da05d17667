"""GPS L1 C/A from quantized samples: acquisition, tracking, and paths on an antenna array."""

from ..core.lazy import lazy_names

_NAMES = {
    # One antenna
    "Acquisition": ".acquisition.result",
    "Tracker": ".tracking.tracker",
    "acquire": ".acquisition.acquire",
    "ca_code": ".signal.codes",
    "delay_crb": ".signal.delay_bound",
    "replica": ".signal.codes",
    "use_galileo_codes": ".signal.galileo",
    "Interference": ".interference.report",
    "find_interference": ".interference.stage",
    # Arrays
    "Array": ".array.antenna_array",
    "Attitude": ".attitude.rotation",
    "Path": ".array.paths.estimator",
    "PathEstimate": ".array.paths.estimator",
    "array_crb": ".array.bound",
    "calibrate": ".array.calibration.calibrate",
    "estimate_paths": ".array.paths.estimator",
    # Positions
    "Fix": ".navigation.solution.fix",
    "Navigator": ".navigation.navigator",
    "Observables": ".navigation.observables.epoch",
    "RinexWriter": ".navigation.formats.rinex_writer",
    "locate": ".recording.locate",
    "locate_log": ".snapshot.locate",
    "SnapshotFix": ".snapshot.receiver",
    "sky_directions": ".recording.sky",
    "snapshot_fix": ".navigation.snapshot",
    "to_ecef": ".navigation.orbits.geodesy",
    "to_nmea": ".navigation.formats.nmea",
    "NavigationData": ".navigation.orbits.navigation_data",
    "nominal_constellation": ".navigation.orbits.constellation",
    "read_navigation": ".navigation.formats.rinex_reader",
    # Simulation
    "Jammer": "..simulation.jammers",
    "Reflection": "..simulation.gnss_satellites",
    "Satellite": "..simulation.gnss_satellites",
    "Simulation": "..simulation.gnss",
    "satellites_in_view": "..simulation.gnss_satellites",
    "simulate": "..simulation.gnss",
}

__all__ = list(_NAMES)
__getattr__ = lazy_names(__name__, _NAMES)


def __dir__() -> list[str]:
    return sorted(_NAMES)
