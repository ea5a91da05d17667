"""Antenna arrays: geometry, calibration and the streaming receiver."""
