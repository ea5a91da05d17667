"""Time, coordinates, orbits and the atmosphere: what predicts a pseudorange."""
