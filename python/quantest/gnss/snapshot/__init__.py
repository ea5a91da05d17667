"""Positions from a logger's snapshots, by the joint likelihood of all satellites."""
