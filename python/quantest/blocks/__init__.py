"""Thin GNU Radio wrappers, one block a file, on the shared base in the private modules."""

import sys

try:
    from gnuradio import gr  # noqa: F401
except ImportError as error:
    raise ImportError(
        f"the blocks need GNU Radio 3.10, which {sys.executable} cannot import ({error}). Install "
        "it (apt install gnuradio) and use its Python; `quantest doctor` says which that is. The "
        "array functions work without it."
    ) from error
