"""GPS L1 C/A from quantized samples: acquisition, tracking, and paths on an antenna array."""

from .._lazy import lazy_names

_NAMES = {
    # One antenna
    "Acquisition": ".acquisition",
    "Tracker": ".tracking",
    "acquire": ".acquisition",
    "ca_code": ".codes",
    "delay_crb": ".delay_bound",
    "replica": ".codes",
    # Arrays
    "Array": ".array",
    "Path": ".paths",
    "PathEstimate": ".paths",
    "array_crb": ".array_bound",
    "calibrate": ".calibration",
    "estimate_paths": ".paths",
    # Simulation
    "Reflection": "..simulation.gnss",
    "Satellite": "..simulation.gnss",
    "Simulation": "..simulation.gnss",
    "simulate": "..simulation.gnss",
}

__all__ = list(_NAMES)
__getattr__ = lazy_names(__name__, _NAMES)


def __dir__() -> list[str]:
    return sorted(_NAMES)
