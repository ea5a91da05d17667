"""Soft detection of MIMO symbols behind an ADC."""

from .detect import detect_symbols
from .result import SymbolEstimate

__all__ = ["SymbolEstimate", "detect_symbols"]
