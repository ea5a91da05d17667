"""Code and carrier tracking on one antenna."""
