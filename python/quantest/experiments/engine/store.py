"""Finished batches in an SQLite file, whose transactions survive a kill or a power cut."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from ... import __version__
from ...core.files import PathLike, check_output

FORMAT, VERSION = "quantest-sweep-store", 1
_MAGIC = b"SQLite format 3"
_REMEDY = "name another store, or delete this one to start afresh"


class Store:
    """JSON values by key, all made with one set of settings and one release."""

    def __init__(self, database: sqlite3.Connection, name: str, settings: dict[str, Any]) -> None:
        self._database, self._name = database, name
        header = {
            "format": FORMAT,
            "version": VERSION,
            "release": __version__,
            "settings": settings,
        }
        with database:
            database.execute("BEGIN IMMEDIATE")  # two runs may find the same empty file
            tables = database.execute("SELECT name FROM sqlite_master").fetchall()
            if not tables:
                database.execute("CREATE TABLE quantest (key TEXT PRIMARY KEY, value TEXT)")
                self.put("header", header)
        found = self.get("header") if not tables or ("quantest",) in tables else None
        if not isinstance(found, dict) or found.get("format") != FORMAT:
            raise ValueError(f"{name} is not the store of a sweep: name another file")
        if found["version"] != VERSION:
            raise ValueError(
                f"{name} has version {found['version']} of the store's format, and this release "
                f"reads version {VERSION}: upgrade gr-quantest, or name another store"
            )
        self._release, stored = found["release"], found["settings"]
        if stored.keys() != settings.keys():
            raise ValueError(f"{name} holds another kind of sweep: {_REMEDY}")
        if stored.get("trial_id") != settings.get("trial_id"):
            raise ValueError(
                f"{name} holds another trial, or the code or variables of this one have changed: "
                f"{_REMEDY}. If its results cannot differ, pass trial_id={stored['trial_id']!r}"
            )
        if changes := [
            f"{key}={stored.get(key)}, not {value}"
            for key, value in settings.items()
            if stored.get(key) != value
        ]:
            raise ValueError(f"{name} holds a sweep with {'; '.join(changes)}: {_REMEDY}")

    def check_can_grow(self) -> None:
        if self._release != __version__:
            raise ValueError(
                f"{self._name} was begun with gr-quantest {self._release}, whose estimates may "
                f"differ from those of {__version__}: {_REMEDY}"
            )

    def get(self, key: str) -> Any:
        row = self._database.execute("SELECT value FROM quantest WHERE key = ?", [key]).fetchone()
        return row and json.loads(row[0])

    def put(self, key: str, value: Any) -> None:
        query = "INSERT OR IGNORE INTO quantest VALUES (?, ?)"
        self._database.execute(query, [key, json.dumps(value)])


@contextmanager
def open_store(path: PathLike | None, settings: dict[str, Any]) -> Iterator[Store]:
    """Without a path, the store lives in memory."""
    target = ":memory:" if path is None else _check_database(path)
    try:
        with closing(sqlite3.connect(target, timeout=60, isolation_level=None)) as database:
            yield Store(database, str(path), settings)
    except sqlite3.OperationalError as error:
        raise OSError(
            f"cannot use the store {path} ({error}): check its permissions and the free space"
        ) from None
    except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
        raise ValueError(
            f"{path} is damaged, or is not the store of a sweep ({error}): name another file"
        ) from None


def _check_database(path: PathLike) -> Path:
    """SQLite itself would take a file of one byte for an empty one, and write over it."""
    target = check_output(path).absolute()
    if target.is_file():
        with target.open("rb") as file:
            if file.read(len(_MAGIC)) in (b"", _MAGIC):
                return target
    if target.exists():
        raise ValueError(f"{path} is not the store of a sweep: name another file")
    return target
