"""Gain and noise without pilots."""
