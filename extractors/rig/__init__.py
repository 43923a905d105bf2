"""The log of a live session, from `exp2nwb rig run` or a Recorder, also while it grows."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors._parts import Dictionary, Faults, Parts, as_parts
from exp2nwb.extractors.rig.columns import merged
from exp2nwb.extractors.rig.frames import video_series
from exp2nwb.extractors.rig.log import Log, read_log
from exp2nwb.extractors.rig.samples import regular_series

from exp2nwb import ConversionError, Link, Session, Table

TRIED_ON = "logs of simulated sessions only"
OPTIONS: dict[str, str] = {}
_SUFFIX, _USUAL_NAME = ".riglog", "session.riglog"
_UNFINISHED = "Whether the log ended first. The stop time is then the log's last moment."
_SCALE: tuple[str, ...] = ("unit", "conversion", "offset")
_PROMISED_SYNC = 0.15  # seconds


def detect(path: Path) -> bool:
    # The folder comes before its files, so the videos are ours before another reader sees them.
    return (path if path.suffix.lower() == _SUFFIX else path / _USUAL_NAME).is_file()


def parts(session: Session) -> Parts:
    file = session.path if session.path.is_file() else session.path / _USUAL_NAME
    if file not in session.files(f"*{_SUFFIX}"):
        return {}
    session.claim(file)
    log = read_log(file)
    videos = [file.parent / own["video"] for own in log.channels.values() if "video" in own]
    beside = [*videos, file.with_name("simulator.json")]  # a simulator's own counts are no data
    session.claim(*(own for own in beside if own.is_file()))
    _report_losses(session, log)
    found: dict[str, Dictionary] = {"top_datasets": {"session_start_time": log.start}}
    for key, value in log.metadata.items():
        found.setdefault(_part_of(key), {})[key] = _with_links(value)
    faults = Faults()
    owners: dict[str, str] = {}
    for name in log.used:
        with faults.collect():
            path, fields = _channel(session, log, name)
            if owners.setdefault(path, name) != name:
                raise ConversionError(f"{file}: {owners[path]} and {name} both go into {path}.")
            own = {f"{path}.{key}" if key else path: value for key, value in fields.items()}
            found.setdefault(path, {}).update(own)
    faults.raise_all()
    if log.damaged and "intervals.invalid_times" not in owners:
        starts, stops = np.array(log.damaged).T
        table = Table(
            {"start_time": starts, "stop_time": stops, "tags": [["damaged log"]] * len(starts)}
        )
        found["intervals.invalid_times"] = {"intervals.invalid_times": table}
    return as_parts(found)


def _part_of(key: str) -> str:
    names = key.strip("/").replace("/", ".").split(".")
    if names[0] != "general" or len(names) == 1:
        return "top_datasets" if len(names) == 1 else f"{names[0]}.top_datasets"
    has_part = names[1] in ("subject", "devices")
    return f"general.{names[1]}" if has_part else "general.top_datasets"


def _channel(session: Session, log: Log, name: str) -> tuple[str, Dictionary]:
    channel = log.channels.get(name, {})
    kind, calibration = channel.get("kind"), channel.get("calibration")
    description = channel.get("description") or f"The rig's channel {name}."
    about = "" if calibration is None else f"Calibration: {json.dumps(calibration)}"
    if kind in ("events", "intervals"):
        path = f"{kind}.{name}"
        fields = {"": _table(log, name, channel), "description": f"{description} {about}".strip()}
    elif kind in ("readings", "samples", "frames"):
        path, series = f"acquisition.{name}", _SERIES[kind](session, log, name, channel)
        if isinstance(series, np.ndarray):
            about = f"When each frame of the lost video {channel['video']} was taken."
            return f"events.{name}", {"": Table({"timestamp": series}), "description": about}
        scale = {key: channel[key] for key in _SCALE if key in channel}
        fields = {**series, **scale, "description": description, "comments": about or None}
    else:
        raise ConversionError(
            f"{log.path}: every record that describes the channel {name} is damaged, so its "
            "values have no meaning. Restore the log from a copy."
        )
    return channel.get("into", path), fields | _with_links(channel.get("fields", {}))


def _table(log: Log, name: str, channel: dict[str, Any]) -> Table:
    batches, descriptions = log.batches(name), dict(channel.get("columns", {}))
    if row := log.begun.get(name):
        for batch in batches:
            batch["unfinished"] = np.zeros(len(batch["time"]), bool)
        row = {**row, "stop_time": max(log.end, row["time"]), "unfinished": True}
        batches.append({column: [value] for column, value in row.items()})
        descriptions["unfinished"] = _UNFINISHED
    columns = merged(batches)
    first = "timestamp" if channel["kind"] == "events" else "start_time"
    moments = channel.get("times")
    return Table(
        {first: columns.pop("time"), **columns},
        {column: text for column, text in descriptions.items() if column in columns},
        times=moments and [column for column in moments if column in columns],
    )


def _readings(session: Session, log: Log, name: str, channel: dict[str, Any]) -> Dictionary:
    columns = merged(log.batches(name))
    data = columns["value"]
    if not isinstance(data, np.ndarray):
        raise ConversionError(
            f"{log.path}: no one type of number holds all values of {name} exactly. Log either "
            "integers of up to 64 bits or floats."
        )
    return {"data": data.view("u1") if data.dtype == bool else data, "timestamps": columns["time"]}


_SERIES = {"readings": _readings, "samples": regular_series, "frames": video_series}


def _with_links(value: Any) -> Any:
    if isinstance(value, dict):
        if value.keys() == {"$link"}:
            return Link(value["$link"])
        return {key: _with_links(own) for key, own in value.items()}
    return [_with_links(own) for own in value] if isinstance(value, list) else value


def _report_losses(session: Session, log: Log) -> None:
    if not log.closed:
        session.warn(
            f"{log.path}: it was not closed, so the session is still running, or was cut short. "
            f"It is converted up to {log.end:.2f} s."
        )
    for start, stop in log.damaged:
        session.warn(
            f"{log.path}: it is damaged, and what was logged from {start:.2f} to {stop:.2f} s is "
            "lost. If a whole copy exists, convert that."
        )
    for moment, step in log.clock_steps:
        session.warn(
            f"{log.path}: at {moment:.1f} s the computer's date moved by {step:+.1f} s against the "
            "session's clock. If the computer slept, later times are too early by that much; if "
            "its date was only set, they are right."
        )
    if log.slowest_sync > _PROMISED_SYNC:
        session.note(
            f"the disk once took {log.slowest_sync:.2f} s to store a record; nothing was lost, but "
            "a power cut then would have cost more than 0.25 s"
        )
