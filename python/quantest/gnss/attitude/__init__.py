"""A platform's attitude, and the test of measured directions against the orbits."""
