"""Antenna arrays at any carrier: steering, directions, and the paths of a known waveform."""
