"""The microcontrollers' messages, whose codes differ between the two generations."""

from collections import Counter
from typing import Any

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors.ataraxis.entries import Source

from exp2nwb import ConversionError, Session, Table

ACTOR, SENSOR, ENCODER = 101, 152, 203

# Each module's board, type and id; then each event's code in generation A and in B.
_MODULES: dict[str, tuple[tuple[int, int, int], dict[str, tuple[int, int]]]] = {
    "imaging_start": ((ACTOR, 1, 1), {"on": (55, 54), "off": (56, 55)}),
    "imaging_stop": ((ACTOR, 1, 2), {"on": (55, 54), "off": (56, 55)}),
    "imaging_frames": ((SENSOR, 1, 1), {"on": (52, 51), "off": (53, 52)}),
    "encoder": ((ENCODER, 2, 1), {"ccw": (51, 51), "cw": (52, 52)}),
    "brake": ((ACTOR, 3, 1), {"on": (52, 51), "off": (53, 52), "variable": (54, 53)}),
    "lick": ((SENSOR, 4, 1), {"level": (51, 51)}),
    "valve": ((ACTOR, 5, 1), {"on": (52, 51), "off": (53, 52)}),
    "tone": ((ACTOR, 5, 1), {"on": (55, 54), "off": (56, 55)}),
    "gas_puffs": ((ACTOR, 5, 2), {"on": (52, 51), "off": (53, 52)}),
    "torque": ((SENSOR, 6, 1), {"ccw": (51, 51), "cw": (52, 52)}),
    "screen": ((ACTOR, 7, 1), {"on": (52, 51), "off": (53, 52)}),
}
MODULES = tuple(_MODULES)
_MEASURING = ("encoder", "lick", "torque")
# The first byte of a message in generation A. In B each is one less.
_MODULE_DATA, _KERNEL_DATA, _MODULE_STATE, _KERNEL_STATE, _IDENTIFICATION = 7, 8, 9, 10, 12
_FINISHED = 2
_ROUTINE_KERNEL_EVENTS = ((1, 6, 7), (1, 6))  # set up, locks set, parameters set
_PROTOTYPES = {1: "?", 2: "u1", 3: "i1", 7: "u2", 8: "i2", 17: "u4", 18: "i4", 19: "f4"}
_PROTOTYPES |= {39: "u8", 40: "i8", 41: "f8"}


def generation(session: Session, sources: list[Source]) -> str:
    """A log states no version, but a board's reply to `identify` begins with 12 in A, 11 in B."""
    found = set()
    for source in sources:
        replies = source.heads[(source.sizes == 2) & (source.heads[:, 1] == source.number), 0]
        if _IDENTIFICATION in replies or _IDENTIFICATION - 1 in replies:
            found.add("a" if _IDENTIFICATION in replies else "b")
    if "generation" in session.options:
        found.add(_options.choice(session, "generation", ("a", "b")))
    if len(found) > 1:
        raise ConversionError(
            f"{session.path}: its boards' replies, or the option generation, disagree on whether "
            "this is generation A or B. Leave the option out, and convert one session at a time."
        )
    if sources and not found:
        raise ConversionError(
            f"{sources[0].file}: no board identifies itself, so the meaning of the event codes is "
            "unknown. Set the option generation to A (sl-experiment 1 to 3) or B (from 4)."
        )
    return found.pop() if found else "a"


class Reports:
    """What one module reported."""

    def __init__(self, source: Source, rows: np.ndarray, codes: dict[str, int]) -> None:
        self.source, self._rows, self._codes = source, rows, codes
        self.times = source.seconds(rows)
        # Each module reports its state at a reset, under no command.
        self.was_used = bool(source.heads[rows, 3].any())

    def where(self, event: str) -> np.ndarray:
        return self.source.heads[self._rows, 4] == self._codes[event]

    def counts(self) -> np.ndarray:
        values = _values(self.source, self._rows)
        if len(faults := np.flatnonzero(values != np.floor(values))):
            raise ConversionError(
                f"{self.source.file}: the message "
                f"{self.source.payload(self._rows[faults[0]]).hex()} does not hold one whole "
                "number. If this firmware is your own, use the option skip."
            )
        return values.astype(np.int64)

    def signed(self) -> np.ndarray:
        counts = self.counts()
        return np.negative(counts, out=counts, where=self.where("cw"))

    def pulses(self) -> tuple[np.ndarray, np.ndarray]:
        """When it came on, and when it next went off or NaN. A repeated report is no change."""
        is_on = self.where("on")
        edges = self.times[is_on != np.r_[False, is_on[:-1]]]
        return edges[::2], np.r_[edges[1::2], [np.nan] * (len(edges) % 2)]


def _values(source: Source, rows: np.ndarray) -> np.ndarray:
    values, prototypes = np.full(len(rows), np.nan), source.heads[rows, 5]
    sizes = source.sizes[rows]
    for prototype, name in _PROTOTYPES.items():
        dtype = np.dtype(f"<{name}")
        own = (prototypes == prototype) & (sizes == 6 + dtype.itemsize)
        raw = np.ascontiguousarray(source.heads[rows[own], 6 : 6 + dtype.itemsize])
        values[own] = raw.view(dtype)[:, 0]
    return values


class Boards:
    def __init__(self, session: Session, sources: list[Source]) -> None:
        self.generation = generation(session, sources)
        self._later = int(self.generation == "b")
        self._sources = {source.number: source for source in sources}
        self._taken = {source.number: np.zeros(len(source.sizes), bool) for source in sources}

    def _is(self, source: Source, *protocols: int) -> np.ndarray:
        return np.isin(source.heads[:, 0], [code - self._later for code in protocols])

    def take(self, module: str) -> Reports | None:
        (board, kind, number), events = _MODULES[module]
        if not (source := self._sources.get(board)):
            return None
        codes = {event: both[self._later] for event, both in events.items()}
        own = self._is(source, _MODULE_DATA if module in _MEASURING else _MODULE_STATE)
        own &= (source.heads[:, 1] == kind) & (source.heads[:, 2] == number)
        own &= np.isin(source.heads[:, 4], list(codes.values()))
        self._taken[board] |= own
        return Reports(source, np.flatnonzero(own), codes) if own.any() else None

    def rest(self, session: Session) -> Table | None:
        """Faults, and the events of modules that we do not know."""
        pieces: list[dict[str, Any]] = []
        for source in self._sources.values():
            heads, is_module = source.heads, self._is(source, _MODULE_DATA, _MODULE_STATE)
            is_kernel = self._is(source, _KERNEL_DATA, _KERNEL_STATE)
            wanted = is_module & ~self._taken[source.number] & (heads[:, 4] != _FINISHED)
            wanted |= is_kernel & ~np.isin(heads[:, 2], _ROUTINE_KERNEL_EVENTS[self._later])
            rows = np.flatnonzero(wanted)
            heads, is_module = heads[rows], is_module[rows]
            has_value = self._is(source, _MODULE_DATA)[rows]
            pieces.append(
                {
                    "timestamp": source.seconds(rows),
                    "board": np.full(len(rows), source.number),
                    "module_type": heads[:, 1] * is_module,
                    "module_id": heads[:, 2] * is_module,
                    "event": np.where(is_module, heads[:, 4], heads[:, 2]),
                    "value": np.where(has_value, _values(source, rows), np.nan),
                    "payload": np.array([source.payload(row).hex() for row in rows], object),
                }
            )
        if not any(len(piece["event"]) for piece in pieces):
            return None
        columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        if faults := Counter(columns["board"][columns["event"] <= 50].tolist()):
            counts = ", ".join(f"{count} by board {board}" for board, count in faults.items())
            session.warn(f"{session.path}: faults were reported ({counts}); see board_messages.")
        order = np.argsort(columns["timestamp"], kind="stable")
        return Table({name: column[order] for name, column in columns.items()}, _REST)


_REST = {
    "board": "The id of the microcontroller.",
    "module_type": "The type of the module, or 0 for the board's kernel.",
    "module_id": "The id of the module, or 0 for the board's kernel.",
    "event": "The firmware's event code. Those up to 50 are faults.",
    "value": "The message's value, if it is one number.",
    "payload": "The whole message, in hexadecimal.",
}
