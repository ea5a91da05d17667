"""Recordings on disk: raw, SigMF, ION GNSS SDR metadata, NumPy, MATLAB and TART."""

from .capture import Capture
from .formats.raw import RawFormat
from .opening import open_capture

__all__ = ["Capture", "RawFormat", "open_capture"]
