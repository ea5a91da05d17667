"""OFDM receivers for samples of few bits. `quantest.ofdm` is their public face."""
