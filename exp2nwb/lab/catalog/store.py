"""The catalog's SQLite file. It is a cache: all that it holds can be read from the files again."""

import hashlib
import json
import os
import sqlite3
import struct
import zlib
from base64 import b64decode, b64encode
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from exp2nwb.model.errors import ConversionError

# Raise it whenever the tables change, or what is read from a file does.
FORMAT = 1
# A field's name, in lower case -> the path that holds it -> a value, a list of distinct values,
# or None for values that were left out. No name in HDF5 has a slash, so two more are free.
Facts = dict[str, dict[str, Any]]
OBJECTS = "/objects"  # path -> the object's type and its ancestors, joined by slashes
SUMMARY = "/summary"  # the fields of the whole file
_DECIMALS = "/f8"

_TABLES = f"""
BEGIN;
CREATE TABLE files (id INTEGER PRIMARY KEY, path BLOB UNIQUE, state TEXT, problem BLOB);
CREATE TABLE facts (
    file INTEGER REFERENCES files ON DELETE CASCADE, name TEXT, holders BLOB, UNIQUE (name, file)
);
CREATE INDEX facts_by_file ON facts (file);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Entry(NamedTuple):
    id: int
    state: str
    problem: str | None


class DamagedError(sqlite3.DatabaseError):
    """SQLite reads the catalog, but its content is not what was written."""


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def catalog_file(folder: Path) -> Path:
    """Outside the folder, which may be read-only, or on a drive where SQLite's locks fail."""
    if not (cache := os.environ.get("EXP2NWB_CACHE")):
        import platformdirs

        cache = platformdirs.user_cache_dir("exp2nwb")
    digest = hashlib.sha256(os.fsencode(folder.resolve())).hexdigest()
    return Path(cache, f"catalog-{digest[:24]}.sqlite")


def discard(file: Path) -> None:
    for path in (file, file.with_name(f"{file.name}-journal")):
        path.unlink(missing_ok=True)


class Store:
    def __init__(self, file: Path | None) -> None:
        """With no file, the catalog is in memory."""
        self._database = sqlite3.connect(file or ":memory:")
        try:
            self._prepare(file)
        except BaseException:
            self.close()
            raise

    def _prepare(self, file: Path | None) -> None:
        (version,) = self._database.execute("PRAGMA user_version").fetchone()
        if version > FORMAT:
            raise ConversionError(
                f"{file}: this catalog has format {version}, and this exp2nwb reads format "
                f"{FORMAT}. Upgrade exp2nwb, or replace the catalog with `search --rebuild`."
            )
        if version < FORMAT:
            tables = self._database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            if tables.fetchall():
                raise DamagedError(f"it has the older format {version}")
            self._database.executescript(_TABLES)
        self._database.execute("PRAGMA foreign_keys = ON")

    def close(self) -> None:
        self._database.close()

    def commit(self) -> None:
        self._database.commit()

    def entries(self) -> dict[str, Entry]:
        rows = self._database.execute("SELECT path, id, state, problem FROM files")
        try:
            return {
                os.fsdecode(path): Entry(number, state, problem and _unpack(problem))
                for path, number, state, problem in rows
            }
        except TypeError as error:
            raise DamagedError("a file has no name") from error

    def remove(self, paths: Iterable[str]) -> None:
        keys = [(os.fsencode(path),) for path in paths]
        if keys:
            self._database.executemany("DELETE FROM files WHERE path = ?", keys)

    def put(self, path: str, state: str, facts: Facts, problem: str | None) -> None:
        self.remove([path])
        added = self._database.execute(
            "INSERT INTO files (path, state, problem) VALUES (?, ?, ?)",
            (os.fsencode(path), state, problem and _pack(problem)),
        )
        self._database.executemany(
            "INSERT INTO facts VALUES (?, ?, ?)",
            [(added.lastrowid, name, _pack(_squeezed(holders))) for name, holders in facts.items()],
        )

    def field(self, name: str) -> dict[int, dict[str, Any]]:
        """What each file that has a field of this name holds, by the file's id."""
        name = name.encode(errors="replace").decode()
        rows = self._database.execute("SELECT file, holders FROM facts WHERE name = ?", (name,))
        return {file: _unpack(holders) for file, holders in rows}

    def names(self) -> dict[str, int]:
        """Each field's name, and how many files have it."""
        rows = self._database.execute("SELECT name, count(*) FROM facts GROUP BY name")
        return {name: count for name, count in rows if name not in (OBJECTS, SUMMARY)}


def _squeezed(holders: dict[str, Any]) -> dict[str, Any]:
    """A column of decimals loads ten times as fast from its bytes as from its digits."""
    return {
        path: {_DECIMALS: b64encode(struct.pack(f"<{len(value)}d", *value)).decode()}
        if isinstance(value, list) and set(map(type, value)) == {float}
        else value
        for path, value in holders.items()
    }


def _unsqueezed(content: dict[str, Any]) -> Any:
    if _DECIMALS not in content:
        return content
    raw = b64decode(content[_DECIMALS])
    return list(struct.unpack(f"<{len(raw) // 8}d", raw))


_DECODER = json.JSONDecoder(object_hook=_unsqueezed)


def _pack(value: Any) -> bytes:
    """zlib's checksum also reveals damage that SQLite would not notice."""
    return zlib.compress(json.dumps(value, separators=(",", ":")).encode())


def _unpack(packed: bytes) -> Any:
    try:
        return _DECODER.decode(zlib.decompress(packed).decode())
    except (zlib.error, ValueError, TypeError) as error:
        raise DamagedError("a value fails its checksum") from error
