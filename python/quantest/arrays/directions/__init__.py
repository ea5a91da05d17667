"""Directions of unknown signals, from the covariance ahead of the ADCs."""
