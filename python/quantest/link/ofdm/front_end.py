"""Moved to `synchronizer`."""

from .synchronizer import CHUNK, checked_chunks

__all__ = ["CHUNK", "checked_chunks"]
