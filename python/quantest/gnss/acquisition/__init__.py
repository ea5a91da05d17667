"""The search for satellites over delay and Doppler."""
