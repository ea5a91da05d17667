"""Recordings on disk: raw, SigMF, ION GNSS SDR metadata, NumPy, MATLAB and TART."""

from .capture import Capture
from .opening import open_capture
from .raw import RawFormat

__all__ = ["Capture", "RawFormat", "open_capture"]
