"""The error of a fix that lacks something."""


class NoFix(ValueError):
    """Its message says what a fix still needs."""
