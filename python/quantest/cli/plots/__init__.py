"""The pictures of the commands' ``--plot``."""
