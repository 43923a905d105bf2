"""Joining the sources' dictionaries: equal values merge, tables stack, the rest is a conflict."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

import numpy as np

from exp2nwb.exp2dict.equality import same_value
from exp2nwb.model.arrays import load
from exp2nwb.model.casting import as_array
from exp2nwb.model.columns import Column, as_column, stack_columns
from exp2nwb.model.entities import NAMESPACE
from exp2nwb.model.errors import ConversionError, Problems, listing
from exp2nwb.model.keys import Key, alias, dotted, starts_with
from exp2nwb.model.tree import text
from exp2nwb.model.values import Entries, Entry, Ragged, Rows, Specifications, Stream, Table
from exp2nwb.schema.spec import Schema
from exp2nwb.schema.tables import ID, column_of, table_spec


@dataclass(eq=False)
class Contribution:
    """One source's dictionaries. Its Rows count in its own tables, or else in its leader's."""

    name: str
    parts: Sequence[Entries]
    leader: "Contribution | None" = None
    preferred: bool = False  # it wins every conflict
    rows: dict[Key, tuple[int, int]] = field(default_factory=dict)  # table -> first row, count


@dataclass
class _Piece:
    owner: Contribution
    entry: Entry
    columns: dict[str, Column]
    length: int


def join(
    contributions: Sequence[Contribution],
    schema: Schema,
    settled: Collection[Key],
    problems: Problems,
) -> Entries:
    """`settled` are the keys that the metadata sets, on which sources may disagree."""
    given: dict[Key, list[tuple[Contribution, Key, Entry]]] = defaultdict(list)
    # Half of one series and half of another would be neither, so a series is preferred whole.
    own = {
        key[:-1]
        for c in contributions
        if c.preferred
        for part in c.parts
        for key in part
        if key[-1] == "data"
    }
    for contribution in sorted(contributions, key=lambda contribution: not contribution.preferred):
        for entries in contribution.parts:
            for key, entry in entries.items():
                is_outranked = not contribution.preferred and any(
                    starts_with(key, series) for series in own
                )
                if not is_outranked and not isinstance(entry.value, Specifications):
                    given[alias(key)].append((contribution, key, entry))
    joiner = _Joiner(schema, problems)
    for key, offers in given.items():
        if len(offers) > 1 and all(isinstance(entry.value, Table) for *_, entry in offers):
            stated = given.get((*key, "neurodata_type"), [])
            joiner.measure(key, offers, stated[0][2].value if stated else None)
    joined: Entries = {}
    for short, offers in given.items():
        with problems.collect():
            if short in joiner.pieces:
                joined[short] = joiner.stack(short)
                continue
            moved = [(key, joiner.follow_rows(key, entry, owner)) for owner, key, entry in offers]
            # An attribute and a dataset of one name are two things when one source gives both.
            if len({owner for owner, *_ in offers}) == 1 and len(dict(moved)) == len(moved):
                joined.update(moved)
            else:
                joined[moved[0][0]] = joiner.agree(
                    short, [e for _, e in moved], short in settled or offers[0][0].preferred
                )
    return joined


class _Joiner:
    def __init__(self, schema: Schema, problems: Problems) -> None:
        self.schema, self.problems = schema, problems
        self.pieces: dict[Key, list[_Piece]] = {}

    def measure(self, key: Key, offers: list[tuple[Contribution, Key, Entry]], kind: Any) -> None:
        """Work out where each source's rows will lie in a stacked table."""
        spec, pieces, total = table_spec(self.schema, key, kind), self.pieces.setdefault(key, []), 0
        for owner, _, entry in offers:
            # An extractor may repeat a table in each part, and files of one session repeat theirs.
            alike = (p for p in pieces if p.owner is owner or (entry.as_is and p.entry.as_is))
            if twin := next((p for p in alike if same_value(p.entry.value, entry.value)), None):
                owner.rows[key] = twin.owner.rows[key]
                continue
            with self.problems.collect(entry.place(key)):
                columns = {
                    n: _counted(column_of(v, spec, n)) for n, v in entry.value.columns.items()
                }
                lengths = {column.length or 0 for column in columns.values()}
                if len(lengths) > 1:
                    found = listing(f"{name} {column.length}" for name, column in columns.items())
                    raise ConversionError(f"its columns differ in length: {found}.")
                pieces.append(_Piece(owner, entry, columns, max(lengths, default=0)))
                first, count = owner.rows.get(key, (total, 0))
                owner.rows[key] = (first, count + pieces[-1].length)
                total += pieces[-1].length

    def follow_rows(self, key: Key, entry: Entry, owner: Contribution) -> Entry:
        if not self.pieces:
            return entry
        value = entry.value
        with self.problems.collect(entry.place(key)):
            if isinstance(value, Table):
                columns = {
                    name: self._moved(column, owner) for name, column in value.columns.items()
                }
                value = Table(columns, value.descriptions, times=value.times)
            else:
                value = self._moved(value, owner)
        return replace(entry, value=value)

    def _moved(self, value: Any, owner: Contribution) -> Any:
        holds_rows = isinstance(value, list | tuple) and any(isinstance(v, Rows) for v in value)
        if isinstance(value, Ragged):
            return replace(value, values=self._moved(value.values, owner))
        if not (holds_rows or isinstance(value, Rows | Column)):
            return value
        column = as_column(value)
        table = column.region
        if table is None or table not in self.pieces:
            return value
        home = owner if table in owner.rows else owner.leader
        if home is None or table not in home.rows:
            if len(self.pieces[table]) < 2:
                return value
            raise ConversionError(
                f"its Rows count in {dotted(table)}, which other sources fill and this one does "
                "not, so whose rows they are is unclear. Give the table in this source too."
            )
        first, count = home.rows[table]
        rows = as_array(load(column.values))
        if rows.size and not (rows.dtype.kind in "iu" and 0 <= rows.min() <= rows.max() < count):
            raise ConversionError(
                f"its Rows must be whole numbers from 0 to {count - 1}, this source's own rows of "
                f"{dotted(table)}."
            )
        return replace(column, values=rows.astype(np.int64) + first)

    def stack(self, key: Key) -> Entry:
        pieces = self.pieces[key]
        origin = " and ".join(dict.fromkeys(piece.entry.origin for piece in pieces))
        lengths = [piece.length for piece in pieces]
        descriptions: dict[str, str] = {}
        for piece in pieces:
            with self.problems.collect(piece.entry.place(key)):
                piece.columns = {n: self._moved(c, piece.owner) for n, c in piece.columns.items()}
            for name, description in piece.entry.value.descriptions.items():
                descriptions[name] = _both(descriptions.get(name, ""), description)
        starts = [p.columns["start_time"] for p in pieces if p.length and "start_time" in p.columns]
        if any(same_value(a, b) for a, b in combinations(starts, 2)):
            self.problems.warn(
                f"{dotted(key)}: {origin} give the same start times, so rows appear twice. If one "
                "is a copy of the other, list it under `ignore`."
            )
        if len(pieces) > 1 and _renumber(pieces):
            descriptions["source"] = "The source that this row came from."
            descriptions["source_id"] = "The id that this row had in its source."
        columns = {}
        for name in dict.fromkeys(name for piece in pieces for name in piece.columns):
            with self.problems.collect(f"{origin}: {dotted((*key, name))}"):
                columns[name] = stack_columns([p.columns.get(name) for p in pieces], lengths)
        descriptions = {name: descriptions[name] for name in descriptions if name in columns}
        times = [name for piece in pieces for name in piece.entry.value.times or ()]
        part = pieces[0].entry.part if pieces else ""
        as_is = any(piece.entry.as_is for piece in pieces)
        return Entry(Table(columns, descriptions, times=times), origin, part, as_is=as_is)

    def _extends(self, stated: Entry, others: list[Entry]) -> bool:
        name = str(stated.value)
        is_ours = name in self.schema and self.schema.namespace(name) == NAMESPACE
        return is_ours and all(self.schema.is_a(name, str(other.value)) for other in others)

    def agree(self, key: Key, entries: list[Entry], settled: bool) -> Entry:
        entries = [entry for entry in entries if not _says_nothing(key, entry)] or entries[:1]
        if key[-1] == "neurodata_type":
            # A device with parameters in one source is still the plain device of another.
            wider = [e for e in entries if self._extends(e, entries)]
            entries = wider[:1] or entries
        first = entries[0]
        # Every file has ids of its own, which say nothing of its content.
        settled = settled or (
            key[-1] in ("object_id", "identifier") and any(e.as_is for e in entries)
        )
        in_stack = any(starts_with(key, table) for table in self.pieces)
        is_module_text = key[0] == "processing" and key[2:] == ("description",)
        for other in entries[1:]:
            if settled or same_value(first.value, other.value):
                continue
            is_shared = in_stack or is_module_text
            merged = _for_all_rows(key[-1], first.value, other.value) if is_shared else None
            if merged is None:
                fix = "Set this key in the metadata, or give one of the sources another `name`."
                raise ConversionError(
                    f"{dotted(key)}: {first.origin} gives {_short(first.value)}, but "
                    f"{other.origin} gives {_short(other.value)}. "
                    + (
                        "Settle it with --prefer FILE or --set."
                        if first.as_is and other.as_is
                        else fix
                    )
                )
            first = replace(first, value=merged)
        return first


def _says_nothing(key: Key, entry: Entry) -> bool:
    """Whether it is only what a file holds where nobody gave a value."""
    value = entry.value
    is_blank = (
        value in ("unknown", "no description", "no comments")
        if isinstance(value, str)
        else value != value
        if isinstance(value, float)
        else False
    )
    return entry.as_is and is_blank and key[-1] not in ("unit", "conversion")


def _counted(column: Column) -> Column:
    is_stream = isinstance(column.values, Stream)
    return replace(column, values=load(column.values)) if is_stream else column


def _renumber(pieces: list[_Piece]) -> bool:
    """If ids clash, move them to `source_id` and say whose they were. Say whether they did."""
    ids = [
        as_array(load(piece.columns[ID].values)) if ID in piece.columns else np.arange(piece.length)
        for piece in pieces
    ]
    every = [item for own in ids for item in own.tolist()]
    clash = len(set(every)) < len(every)
    first = 0
    for piece, own in zip(pieces, ids, strict=True):
        piece.columns[ID] = Column(first + np.arange(piece.length) if clash else own)
        first += piece.length
        if not clash:
            continue
        for name, values in (
            ("source", text([piece.owner.name] * piece.length)),
            ("source_id", own),
        ):
            if name in piece.columns:
                piece.columns[f"original_{name}"] = piece.columns.pop(name)
            piece.columns[name] = Column(values)
    return clash


def _both(first: str, second: str) -> str:
    return first if second in first else f"{first} {second}".strip()


def _for_all_rows(name: str, a: Any, b: Any) -> Any:
    """A stacked table's attribute that stays true of the rows of both sources, if there is one."""
    if name in ("description", "source_description"):
        return _both(str(a), str(b))
    if not all(isinstance(value, int | float | np.number) for value in (a, b)):
        return None
    if name == "resolution":
        return max(a, b)
    # Two probes' calibrated rates differ by far less than a sample over a waveform.
    return a if name == "sampling_rate" and abs(a - b) < 1e-3 * a else None


def _short(value: Any) -> str:
    shape = getattr(value, "shape", ())
    if shape and np.prod(shape) <= 5:
        return repr(load(value).tolist())
    return f"an array of shape {tuple(shape)}" if shape else f"{value!r:.80}"
