"""From the observables of one epoch to position, velocity and time."""
