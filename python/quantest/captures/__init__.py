"""Recordings on disk, in the formats that SDR programs and GNSS front ends write."""

from .capture import Capture
from .formats.raw import RawFormat
from .opening import open_capture

__all__ = ["Capture", "RawFormat", "open_capture"]
