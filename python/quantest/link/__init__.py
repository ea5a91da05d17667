"""Receivers for a radio link: frames, symbols and OFDM packets."""
