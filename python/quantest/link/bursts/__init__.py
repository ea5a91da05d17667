"""Single-carrier bursts: shaped pulses, several samples a symbol, and echoes."""
