"""The navigation signals, a file for each system, with their waveforms and delay bound."""
