"""`search`: the files of a folder, or the objects in them, that fit a condition."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

from exp2nwb.lab.catalog.fields import (
    HOME_OF,
    OF_AN_OBJECT,
    OF_THE_FILE,
    Fields,
    leaf_of,
    shown_path,
)
from exp2nwb.lab.catalog.refreshing import Catalog
from exp2nwb.lab.catalog.store import DamagedError, Entry, Store
from exp2nwb.model.errors import ConversionError, Problems
from exp2nwb.model.expressions import parse_condition
from exp2nwb.model.keys import did_you_mean, natural_order
from exp2nwb.model.progress import Progress

Row = dict[str, Any]

_FILE_COLUMNS = ("file", "subject", "session_id", "date", "units")
_OBJECT_COLUMNS = ("file", "path", "type")
_SYNONYMS = {"unit_count": "units", "n_units": "units", "num_units": "units", "animal": "subject"}


@dataclass
class Query:
    where: str | None = None
    type: str | None = None
    show: Sequence[str] = ()

    def __post_init__(self) -> None:
        self.condition = parse_condition(self.where) if self.where and self.where.strip() else None
        self.asked = list(self.condition.fields) if self.condition else []
        first = _OBJECT_COLUMNS if self.type else _FILE_COLUMNS
        # Every file has dozens of types and names, which would only fill the screen.
        telling = [name for name in self.asked if name.casefold() not in OF_AN_OBJECT]
        columns: dict[str, str] = {}
        for name in (*first, *telling, *self.show):
            columns.setdefault(name.casefold(), name)
        self.columns = list(columns.values())


def run_search(catalog: Catalog, query: Query, rebuild: bool = False) -> list[Row]:
    """Files that cannot be read are left in the catalog's problems."""
    if not catalog.files:
        catalog.problems.warn(f"{catalog.folder}: there is no .nwb file in or beneath it.")
    return catalog.ask(lambda store, files: _Search(catalog, query, store, files).rows(), rebuild)


def list_fields(catalog: Catalog, rebuild: bool = False) -> list[Row]:
    def count(store: Store, files: dict[str, Entry]) -> list[Row]:
        summaries = _Search(catalog, Query(), store, files).fields.summaries.values()
        own = {name: sum(s.get(name) not in (None, []) for s in summaries) for name in OF_THE_FILE}
        others = {name: n for name, n in store.names().items() if name not in own}
        return [{"field": name, "files": n} for name, n in (own | others).items()]

    return catalog.ask(count, rebuild)


def search(
    folder: str | os.PathLike[str],
    where: str | None = None,
    *,
    type: str | None = None,
    show: str | Sequence[str] = (),
    rebuild: bool = False,
) -> list[dict[str, Any]]:
    """A row for each NWB file that fits, or each object of a type. A bad file is a warning."""
    query, problems = Query(where, type, [show] if isinstance(show, str) else show), Problems()
    rows = run_search(Catalog(Path(folder), problems, Progress()), query, rebuild)
    for problem in (*problems.errors, *problems.warnings):
        warnings.warn(problem, stacklevel=2)
    return rows


class _Search:
    def __init__(
        self, catalog: Catalog, query: Query, store: Store, files: dict[str, Entry]
    ) -> None:
        self.catalog, self.query, self.store = catalog, query, store
        self.fields = Fields(store)
        self.files = {files[name].id: name for name in sorted(files, key=natural_order)}
        if self.fields.summaries.keys() != self.files.keys():
            raise DamagedError("its tables disagree")
        prefix = str(catalog.folder / "_")[:-1]
        for file, name in self.files.items():
            size = catalog.files[name].st_size
            self.fields.summaries[file] |= {
                "file": prefix + name.replace("/", os.sep),
                "size": size,
            }

    def rows(self) -> list[Row]:
        self._check_names()
        rows = list(self._objects(self.query.type) if self.query.type else self._files())
        for name, files in self.fields.left_out.items():
            self.catalog.problems.warn(
                f"'{name}' is too large for the catalog in {len(files)} of the files, such as "
                f"{self.catalog.folder / self.files[min(files)]}. There it counts as absent."
            )
        return rows

    def _files(self) -> Iterator[Row]:
        for file in self.files:
            lookup = partial(self.fields.of_file, file)
            if not self.query.condition or self.query.condition(lookup):
                yield {name: lookup(name) for name in self.query.columns}

    def _objects(self, wanted: str) -> Iterator[Row]:
        types = {name for summary in self.fields.summaries.values() for name in summary["type"]}
        meant = {name for name in types if name.casefold() == wanted.casefold()}
        if types and not meant:
            self.catalog.problems.warn(
                f"no file has an object of the type {wanted}.{did_you_mean(wanted, types)}"
            )
        in_order = cache(natural_order)
        is_meant = cache(lambda line: not meant.isdisjoint(line.split("/")))
        for file in self.files:
            objects = self.fields.objects(file)
            peers = {path for path, line in objects.items() if is_meant(line)}
            for path in sorted(peers, key=in_order):
                lookup = partial(self.fields.of_object, file, path=path, peers=peers)
                if not self.query.condition or self.query.condition(lookup):
                    kind = objects[path].partition("/")[0]
                    own = self.fields.summaries[file]["file"], shown_path(path), kind
                    others = self.query.columns[len(own) :]
                    yield dict(zip(self.query.columns, (*own, *map(lookup, others)), strict=True))

    def _check_names(self) -> None:
        """A misspelt field would fit nothing, and after NOT everything."""
        unknown = [
            name
            for name in dict.fromkeys((*self.query.asked, *self.query.show))
            if name.casefold() not in (*OF_THE_FILE, *HOME_OF)
            and not any(self.fields.holders(file, name) for file in self.files)
        ]
        if unknown and self.files:
            raise ConversionError(*map(self._unknown, unknown))

    def _unknown(self, name: str) -> str:
        leaf, known = leaf_of(name), {*OF_THE_FILE, *HOME_OF, *OF_AN_OBJECT, *self.store.names()}
        if leaf not in known:
            hint = did_you_mean(_SYNONYMS.get(leaf, leaf), known)
        else:
            places = (path for file in self.files for path in self.fields.holders(file, leaf))
            example = next((shown_path(f"{path}/{leaf}") for path in places), leaf)
            hint = f" There is '{example}'."
        return (
            f"{self.catalog.folder}: no file has a field '{name}'.{hint} "
            "`search DIR --fields` lists the fields."
        )
