"""Priors that couple the antennas or the frames, each on the Gaussian message of the ADC."""
