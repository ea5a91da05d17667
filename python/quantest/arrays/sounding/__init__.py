"""The paths of a known waveform that is sent once, as by a radar or a channel sounder."""
