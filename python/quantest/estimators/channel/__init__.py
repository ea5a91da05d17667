"""MIMO channel estimation from pilots."""
