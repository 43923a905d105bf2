"""Logging a live session straight into extractor input."""

import atexit
import json
import os
import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from time import perf_counter
from time import time as wall_clock
from typing import Any, Self

from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.model.keys import START_TIME, check_pstring, split_key
from exp2nwb.model.version import VERSION
from exp2nwb.rig.log_file import LogFile, is_recording
from exp2nwb.rig.log_format import LOG_NAME, Record, as_json
from exp2nwb.rig.log_values import PLAIN, check_columns, check_name, finite, plain, sample_block

__all__ = ["Recorder", "is_recording"]

_PERIOD = 0.1  # seconds between writes, which leaves the disk 0.15 s of the promised 0.25 s
_RESTATE_EVERY = 300  # records; damage to one copy of the descriptions then costs nothing
_SCALE = ("unit", "rate", "conversion", "offset", "video")


class Recorder:
    """Logs events and samples to `SESSION/session.riglog`, which `exp2nwb SESSION` converts.

    Every `time` is in seconds on the clock of `now()`, and is now unless given. Calls only queue
    their values, and any thread may make them.
    """

    def __init__(self, session: str | os.PathLike[str]) -> None:
        self.path = Path(session) / LOG_NAME
        self._file = LogFile(self.path)
        self._zero, self.start_time = perf_counter(), datetime.now(UTC)
        self._lock = threading.RLock()
        self._rows: list[tuple[tuple[str, ...], tuple[Any, ...]]] = []
        self._blocks: list[tuple[str, float, float | None, Any]] = []
        self._layouts: set[tuple[str, ...]] = set()
        self._channels: dict[str, dict[str, Any]] = {}
        self._metadata: dict[str, Any] = {}
        self._begun: dict[str, dict[str, Any]] = {}
        self._runs: dict[str, tuple[float, int]] = {}  # when samples last had a time; count since
        self._frames: dict[str, int] = defaultdict(int)
        self._changed = {"channels", "metadata"}
        self._closed = threading.Event()
        self._write(restate=True)
        self._writer = threading.Thread(target=self._keep_writing, name="log writer", daemon=True)
        self._writer.start()
        atexit.register(self.close)

    def now(self) -> float:
        """Seconds since `start_time`, on a clock that never steps."""
        return perf_counter() - self._zero

    def event(self, name: str, /, time: float | None = None, **values: Any) -> None:
        """A row of the table `events.NAME`. Values are numbers, text or lists."""
        self._add(("events", name, "time", *values), self._time(name, time), *values.values())

    def interval(self, name: str, /, start: float, stop: float, **values: Any) -> None:
        """A row of the table `intervals.NAME`, such as `trials`."""
        start, stop = finite(name, "start", start), finite(name, "stop", stop)
        if stop < start:
            raise ConversionError(f"{name}: it stops at {stop} s, before its start at {start} s.")
        self._add(("intervals", name, "time", "stop_time", *values), start, stop, *values.values())

    def begin(self, name: str, /, time: float | None = None, **values: Any) -> None:
        """Open an interval. One that never ends is kept, and marked `unfinished`."""
        row = {"time": self._time(name, time), **{k: plain(name, v) for k, v in values.items()}}
        with self._lock:
            self._check_open()
            check_columns(name, values)
            self._use(name, "intervals")
            if name in self._begun:
                raise ConversionError(f"{name}: it has begun already. Call `end` first.")
            self._begun[name] = row

    def end(self, name: str, /, time: float | None = None, **values: Any) -> None:
        """Close the interval that `begin` opened, adding `values` to its row."""
        with self._lock:
            if name not in self._begun:
                raise ConversionError(f"{name}: it has not begun. Call `begin` first.")
            row = self._begun[name] | values
            self.interval(name, row.pop("time"), self._time(name, time), **row)
            del self._begun[name]

    def sample(self, name: str, value: float, time: float | None = None) -> None:
        """One reading of the irregular series `acquisition.NAME`. `describe` gives its unit."""
        if type(value) not in (int, float):
            value = plain(name, value)
            if not isinstance(value, int | float):
                raise ConversionError(f"{name}: {value!r} is no number. Log it with `event`.")
        self._add(("readings", name, "time", "value"), self._time(name, time), value)

    def samples(
        self,
        name: str,
        block: Any,
        time: float | None = None,
        *,
        rate: float | None = None,
        unit: str | None = None,
    ) -> None:
        """A block of the regular series `acquisition.NAME`, whose first sample is at `time`.

        Without `time` it follows the block before, or if it is the first, it ends now.
        """
        arrived, array = self.now(), sample_block(name, block)
        with self._lock:
            self._check_open()
            known = self._channels.get(name, {})
            if rate not in (None, known.get("rate")) or unit not in (None, known.get("unit")):
                self.describe(name, rate=rate, unit=unit)
            if not len(array):
                return
            channel = self._use(name, "samples", row_shape=list(array.shape[1:]))
            since, count = self._runs.get(name, (arrived - len(array) / channel["rate"], 0))
            if time is not None:
                since, count = finite(name, "time", time), 0
            self._runs[name] = (since, count + len(array))
            start = since + count / channel["rate"]
            self._blocks.append((name, start, arrived if time is None else None, array))

    def frame(self, name: str, time: float | None = None) -> None:
        """The next frame of the video that `describe(name, video=...)` names."""
        with self._lock:
            layout = ("frames", name, "time", "frame")
            self._add(layout, self._time(name, time), self._frames[name])
            self._frames[name] += 1

    def describe(
        self,
        name: str,
        *,
        description: str | None = None,
        unit: str | None = None,
        rate: float | None = None,
        conversion: float | None = None,
        offset: float | None = None,
        columns: Mapping[str, str] | None = None,
        times: Sequence[str] | None = None,
        calibration: Any = None,
        video: str | os.PathLike[str] | None = None,
        into: str | None = None,
        fields: Mapping[str, Any] | None = None,
    ) -> None:
        """Say what a channel holds. A series' value in `unit` is value x conversion + offset.

        `columns` describes a table's columns, and `times` names those that hold moments. `video`
        is relative to the session. `into` is another NWB path, and `fields` are keys beneath it.
        """
        check_name(name)
        if into is not None:
            check_pstring(into)
        given: dict[str, Any] = {"description": description, "unit": unit, "into": into}
        given |= {"columns": columns, "times": times, "video": video and Path(video)}
        numbers = {"rate": rate, "conversion": conversion, "offset": offset}
        facts = {k: finite(name, k, v) for k, v in numbers.items() if v is not None}
        facts |= _copied(name, {**given, "calibration": calibration, "fields": fields})
        if facts.get("rate", 1) <= 0 or facts.get("conversion") == 0:
            raise ConversionError(f"{name}: give a rate above 0, and a conversion other than 0.")
        with self._lock:
            self._check_open()
            channel = self._channels.setdefault(name, {})
            for fact in _SCALE if "kind" in channel else ():
                if fact in facts and facts[fact] != channel.get(fact):
                    raise ConversionError(
                        f"{name}: its {fact} cannot become {facts[fact]!r}, as values are logged "
                        "already. Describe it before the first value, or log under a new name."
                    )
            for fact in facts.keys() & {"columns", "fields"}:
                facts[fact] = channel.get(fact, {}) | facts[fact]
            channel.update(facts)
            self._changed.add("channels")

    def metadata(self, values: Mapping[str, Any]) -> None:
        """Facts by NWB key, such as `general.subject.subject_id`. Later calls win."""
        for key in values:
            if split_key(key) in (START_TIME, ("timestamps_reference_time",)):
                raise ConversionError(
                    f"{key}: the log's times count from its own start. To count from another "
                    "moment, set session_start_time in exp2nwb.yaml."
                )
        with self._lock:
            self._check_open()
            self._metadata |= _copied("metadata", values)
            self._changed.add("metadata")

    def close(self) -> None:
        """Write what is left, and mark the log as whole."""
        with self._lock:
            if self._closed.is_set():
                return
            self._closed.set()
        atexit.unregister(self.close)
        self._writer.join()
        self._write(restate=True, closed=True, slowest_sync=self._file.slowest_sync)
        self._file.close()
        self._check_written()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _time(self, name: str, time: float | None) -> float:
        if time is None:
            return perf_counter() - self._zero
        return time if type(time) is float and time - time == 0 else finite(name, "time", time)

    def _add(self, layout: tuple[str, ...], *row: Any) -> None:
        """`layout` is the channel's kind and name, then the names of the row's values."""
        if not PLAIN.issuperset(map(type, row)):
            row = tuple(plain(layout[1], value) for value in row)
        with self._lock:
            self._check_open()
            if layout not in self._layouts:
                kind, name = layout[:2]
                check_columns(name, layout[4 if kind == "intervals" else 3 :])
                self._use(name, kind)
                self._layouts.add(layout)
            self._rows.append((layout, row))

    def _use(self, name: str, kind: str, **fixed: Any) -> dict[str, Any]:
        channel = self._channels.get(name, {})
        if "kind" not in channel:
            check_name(name)
            needs = {"readings": ["unit"], "samples": ["unit", "rate"], "frames": ["video"]}
            if missing := [fact for fact in needs.get(kind, ()) if not channel.get(fact)]:
                example = ", ".join(f"{fact}=..." for fact in missing)
                raise ConversionError(
                    f"{name}: it has no {' and no '.join(missing)}. First call "
                    f"describe({name!r}, {example})."
                )
            self._channels[name] = channel = channel | {"kind": kind, **fixed}
            self._changed.add("channels")
        for fact, value in {"kind": kind, **fixed}.items():
            if channel[fact] != value:
                raise ConversionError(
                    f"{name}: its {fact.replace('_', ' ')} is {channel[fact]}, and cannot become "
                    f"{value}. Log under another name."
                )
        return channel

    def _check_open(self) -> None:
        if self._file.failure:
            self._check_written()
        if self._closed.is_set():
            raise ConversionError(f"{self.path}: it is closed. Log inside the `with` block.")

    def _check_written(self) -> None:
        if failure := self._file.failure:
            raise ConversionError(
                f"{self.path}: writing failed ({failure.strerror or describe(failure)}), so the "
                "session is no longer logged. What came before converts. Check the drive."
            ) from failure

    def _keep_writing(self) -> None:
        count, due = 0, self.now() + _PERIOD
        while not self._closed.wait(max(0.0, due - self.now())):
            count, due = count + 1, self.now() + _PERIOD
            self._write(restate=count % _RESTATE_EVERY == 1)

    def _write(self, restate: bool, **facts: Any) -> None:
        record = Record()
        with self._lock:
            rows, blocks, self._rows, self._blocks = self._rows, self._blocks, [], []
            record.index = {"time": self.now(), "utc": wall_clock(), **facts}
            if restate:
                record.index |= {"start": self.start_time.isoformat(), "exp2nwb": VERSION}
            if restate or "channels" in self._changed:
                record.index["channels"] = {n: dict(c) for n, c in self._channels.items()}
            if restate or "metadata" in self._changed:
                record.index["metadata"] = dict(self._metadata)
            if self._begun:
                record.index["begun"] = dict(self._begun)
            self._changed.clear()
        by_layout = defaultdict(list)
        for layout, row in rows:
            by_layout[layout].append(row)
        for (_, name, *names), own in by_layout.items():
            record.add_rows(name, names, own)
        for block in blocks:
            record.add_block(*block)
        self._file.append(record)


def _copied(name: str, values: Mapping[str, Any]) -> dict[str, Any]:
    try:
        return json.loads(as_json({k: v for k, v in values.items() if v is not None}))
    except (TypeError, ValueError) as error:
        raise ConversionError(
            f"{name}: {error}. Give text, numbers, dates, lists or dictionaries."
        ) from error
