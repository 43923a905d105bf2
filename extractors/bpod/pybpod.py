"""Raw pyBpod output as the IBL's rigs save it: a line of JSON for each trial."""

import json
import re
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors.bpod.trials import Log, Signal, Trial, flat, trial_of

from exp2nwb import ConversionError, Session, read_text

ENDING = "taskData.raw.jsonable"
_CLOSED_LOOP = 3  # what the task sends to the wheel's encoder as that state begins
_MOST_RESIDUAL, _MOST_DRIFT = 2e-3, 1e-3


def read_pybpod(session: Session, path: Path) -> Log:
    def beside(name: str) -> Path | None:
        file = path.with_name(path.name[: -len(ENDING)] + name)
        return file if file.is_file() else None

    lines = _lines(session, path)
    trials = []
    for number, line in enumerate(lines, 1):
        try:
            trials.append(_trial(line))
        except (KeyError, ValueError, TypeError, AttributeError) as error:
            cause = f"the field {error} is missing" if isinstance(error, KeyError) else error
            raise ConversionError(
                f"{path}: line {number} is not a trial of pyBpod ({cause}). Restore the original."
            ) from error
    settings = _settings(session, beside("taskSettings.raw.json"))
    rest = {"settings": settings}
    if ambient := beside("ambientSensorData.raw.jsonable"):
        session.claim(ambient)
        rest["ambient_sensor"] = _lines(session, ambient)
    start = _start(session, path, lines, trials, settings)
    log = Log(path, trials, start, rest, subject=settings.get("SUBJECT_NAME"))
    if positions := beside("encoderPositions.raw.ssv"):
        _add_wheel(session, log, positions, beside("encoderEvents.raw.ssv"))
    return log


def _lines(session: Session, path: Path) -> Any:
    lines, found = read_text(path).rstrip("\0 \r\n").split("\n"), []
    for number, line in enumerate(lines, 1):
        try:
            found += [json.loads(line)] if line.strip() else []
        except ValueError as error:
            if number < len(lines):
                raise ConversionError(
                    f"{path}: line {number} is damaged. Copy it again."
                ) from error
            session.warn(
                f"{path}: it is cut off after {len(found)} whole trials. The last is lost."
            )
    return found


def _trial(line: dict[str, Any]) -> Trial:
    data = line["behavior_data"]
    bounds = data["Trial start timestamp"], data.get("Trial end timestamp")
    trial = trial_of(*bounds, data["States timestamps"], data["Events timestamps"])
    entries = [own[:, 0].min() for own in trial.states.values() if len(own)]
    # The first state begins with its trial, which shows whether times count from there.
    if entries and min(entries) > 1e-3:
        raise ValueError("its states do not count from its start")
    trial.values.update(flat("", {k: v for k, v in line.items() if k != "behavior_data"}))
    return trial


def _settings(session: Session, path: Path | None) -> dict[str, Any]:
    if path is None:
        return {}
    session.claim(path)
    try:
        return dict(json.loads(read_text(path)))
    except (ValueError, TypeError) as error:
        raise ConversionError(f"{path}: it is cut off or damaged. Copy it again.") from error


def _start(
    session: Session, path: Path, lines: list[Any], trials: list[Trial], settings: dict[str, Any]
) -> datetime | None:
    """The task notes the time after each trial. Its own start is seconds before the clock's."""
    with suppress(KeyError, ValueError, TypeError):
        zeros = []
        for line, trial in zip(lines, trials, strict=True):
            hours, minutes, seconds = map(float, str(line["elapsed_time"]).split(":"))
            elapsed = timedelta(hours=hours, minutes=minutes, seconds=seconds - trial.stop)
            zeros.append(datetime.fromisoformat(line["init_datetime"]) + elapsed)
        zero = min(zeros)
        session.note("its start is worked out from the times of its trials, to about a second")
        return session.localize(zero, path)
    if stated := settings.get("SESSION_DATETIME") or settings.get("SESSION_START_TIME"):
        session.note("its start is the task's, which can be some seconds before the Bpod's")
        return session.localize(str(stated), path)
    return None


def _pairs(session: Session, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Seconds and values, from lines of a 32-bit count of µs and an integer."""
    *lines, last = read_text(path).split("\n")
    matches = [re.fullmatch(r"(\d{1,10}) (-?\d{1,10})\s*", line) for line in lines if line.strip()]
    rows = np.array([match.groups() for match in matches if match], np.int64).reshape(-1, 2)
    if (lost := len(matches) - len(rows) + bool(last.strip())) and len(rows):
        session.warn(f"{path}: {lost:,} of its lines are cut off or damaged, and are left out.")
    wraps = np.cumsum(np.diff(rows[:, 0], prepend=0) < -(2**31))
    return (rows[:, 0] + wraps * 2**32) / 1e6, rows[:, 1]


def _add_wheel(session: Session, log: Log, positions: Path, events: Path | None) -> None:
    """The encoder has a clock of its own, and is told of each entry into the closed loop."""
    times, ticks = _pairs(session, positions)
    told, codes = _pairs(session, events) if events else (np.empty(0), np.empty(0))
    loops = [
        t.start + at
        for t in log.trials
        for at in t.states.get("closed_loop", np.empty((0, 2)))[:, 0]
    ]
    count = min(len(loops), int(np.count_nonzero(codes == _CLOSED_LOOP)))
    own, bpod = told[codes == _CLOSED_LOOP][:count], np.array(loops[:count])
    if events and len(times) and count > 2 and np.ptp(own) > 0:
        line = np.polyfit(own, bpod, 1)
        residual = np.abs(np.polyval(line, own) - bpod).max()
        if residual < _MOST_RESIDUAL and abs(line[0] - 1) < _MOST_DRIFT:
            about = (
                f"The rotary encoder's count, which the task resets. Its clock is fitted to the "
                f"Bpod's through {count} entries into closed_loop, to {residual * 1e3:.2f} ms."
            )
            log.signals.append(Signal("wheel", np.polyval(line, times), ticks, "ticks", about))
            fitted = np.polyval(line, told)
            about = "The codes that the task sent to the rotary encoder."
            log.signals.append(Signal("wheel_codes", fitted, codes, "n/a", about))
            session.claim(positions, events)
            return
    session.warn(
        f"{positions}: it is left out, as its layout is unknown or its events do not match the "
        "state closed_loop, so its clock cannot be placed. Convert it as a `table` with `sync`."
    )
