"""Where GNU Radio Companion looks for blocks, and where ours are."""

import os
from pathlib import Path

PACKAGE = Path(__file__).parents[2]  # not resolved: a build tree links to the sources
BLOCKS, EXAMPLES = PACKAGE / "grc", PACKAGE / "examples"


def search_path() -> list[Path]:
    """Companion's own list of folders. Of two blocks with one id, it keeps the later."""
    from ...blocks.runtime.internals import companion_block_paths

    return [Path(folder) for folder in companion_block_paths()]


def environment() -> dict[str, str]:
    """The environment in which Companion finds this copy of the blocks."""
    folders = [os.environ.get("GRC_BLOCKS_PATH", ""), str(BLOCKS.resolve())]
    sites = [str(PACKAGE.parent.parent), os.environ.get("PYTHONPATH", "")]
    return os.environ | {
        "GRC_BLOCKS_PATH": os.pathsep.join(filter(None, folders)),
        "PYTHONPATH": os.pathsep.join(filter(None, sites)),
    }
