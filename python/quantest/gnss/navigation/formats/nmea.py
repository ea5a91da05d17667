"""Fixes as NMEA 0183 sentences."""

import math
import re
import textwrap
from datetime import timedelta
from functools import reduce
from operator import xor

import numpy as np

from ..orbits.geodesy import local_axes
from ..solution.fix import Fix

_KNOT_M_S = 1852 / 3600
_GSA_SATELLITES = 12
_TXT_CHARACTERS, _MOST_TXT = 61, 99
_RESERVED = re.compile(r"[^ -}]|[$*,!\\^]")


def to_nmea(fix: Fix) -> str:
    """The sentences RMC, GGA, GSA and GST, each ended by CR LF.

    A fix that is not trusted is marked as invalid, and TXT sentences follow with its reasons.
    There is no geoid model, so GGA gives the height above the ellipsoid, with a geoid separation
    of 0.
    """
    utc = fix.utc + timedelta(milliseconds=5)
    clock = f"{utc:%H%M%S}.{utc.microsecond // 10_000:02}"
    place = f"{_angle(fix.latitude_deg, 2, 'NS')},{_angle(fix.longitude_deg, 3, 'EW')}"
    east, north, _ = fix.velocity_enu_m_s
    course_deg = round(math.degrees(math.atan2(east, north)), 1) % 360
    knots = math.hypot(east, north) / _KNOT_M_S
    motion = f"{knots:.2f},{course_deg:.1f}" if math.isfinite(knots) else ","
    status, mode, quality, dimensions = "AA13" if fix.trusted else "VN01"
    prns = [f"{prn:02}" for prn in fix.prns if not isinstance(prn, str)]
    prns += [""] * _GSA_SATELLITES
    vdop = math.sqrt(max(fix.pdop**2 - fix.hdop**2, 0))
    east_m, north_m, up_m = fix.enu_std_m
    rms_m = math.sqrt(np.mean(fix.residuals_m**2))
    sentences = (
        f"GPRMC,{clock},{status},{place},{motion},{utc:%d%m%y},,,{mode}",
        f"GPGGA,{clock},{place},{quality},{len(fix.prns):02},{fix.hdop:.1f},"
        f"{fix.height_m:.2f},M,0.0,M,,",
        f"GPGSA,A,{dimensions},{','.join(prns[:_GSA_SATELLITES])},"
        f"{fix.pdop:.1f},{fix.hdop:.1f},{vdop:.1f}",
        f"GPGST,{clock},{rms_m:.1f},{_ellipse(fix)},{north_m:.1f},{east_m:.1f},{up_m:.1f}",
        *_warnings(fix.reasons),
    )
    return "".join(f"${text}*{reduce(xor, text.encode()):02X}\r\n" for text in sentences)


def _warnings(reasons: tuple[str, ...]) -> list[str]:
    """TXT sentences of type 01, a warning, without the characters that NMEA reserves."""
    lines = textwrap.wrap(_RESERVED.sub("", "; ".join(reasons)), _TXT_CHARACTERS)[:_MOST_TXT]
    return [f"GPTXT,{len(lines):02},{k:02},01,{line}" for k, line in enumerate(lines, 1)]


def _angle(degrees: float, digits: int, hemispheres: str) -> str:
    whole, millionths = divmod(round(abs(degrees) * 60e6), 60_000_000)
    return f"{whole:0{digits}}{millionths / 1e6:09.6f},{hemispheres[degrees < 0]}"


def _ellipse(fix: Fix) -> str:
    """The horizontal error's major and minor deviations, and the major axis's bearing."""
    level = local_axes(fix.ecef_m)[:2]
    variances, directions = np.linalg.eigh(level @ fix.covariance_m2 @ level.T)
    minor_m, major_m = np.sqrt(abs(variances))
    return f"{major_m:.1f},{minor_m:.1f},{math.degrees(math.atan2(*directions[:, 1])) % 180:.1f}"
