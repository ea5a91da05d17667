"""From raw measurements to the navigation message, observables and a position."""
