"""One treatment a file. Each takes a `Block` and returns a better one, or None."""
