"""The SessionData that Bpod's MATLAB software saves."""

import zlib
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors._extras import require
from exp2nwb.extractors.bpod.trials import Log, Signal, flat, trial_of

from exp2nwb import ConversionError, Session

VARIABLE = "SessionData"
_NOT_PER_TRIAL = ("nTrials", "Info", "SettingsFile", "RawData", "Analog")
_MOST_VARIABLES = 32
_DATENUM_OF_YEAR_1 = 367


def is_session(path: Path) -> bool:
    """Whether a MAT-file has the variable, judged from the first bytes of each."""
    with path.open("rb") as file:
        if file.read(128).startswith(b"MATLAB 7.3"):
            return VARIABLE.encode() + b"\0" in file.read(1 << 16)
        for _ in range(_MOST_VARIABLES):
            start, raw = file.tell(), file.read(1024)
            kind, size = (int.from_bytes(raw[at : at + 4], "little") for at in (0, 4))
            if kind not in (14, 15):  # a matrix, plain or compressed
                break
            with suppress(zlib.error):
                head = raw if kind == 14 else zlib.decompressobj().decompress(raw[8:], 96)
                if VARIABLE.encode() + b"\0" in head[:96]:
                    return True
            file.seek(start + 8 + size)
    return False


def _load(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    reader = require("pymatreader" if is_hdf5 else "scipy.io", "matlab", path)
    try:
        if is_hdf5:
            _refuse_other_files(path)
        loaded = reader.read_mat(path) if is_hdf5 else reader.loadmat(path, simplify_cells=True)
    except ConversionError:
        raise
    except Exception as error:  # a damaged MAT-file can raise nearly anything
        raise ConversionError(
            f"{path}: it is cut off or damaged ({error}), and no part of a MAT-file can be read "
            "alone. Copy it again."
        ) from error
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def _refuse_other_files(path: Path) -> None:
    import h5py

    with h5py.File(path) as file:

        def leads_out(name: str, link: Any) -> str | None:
            item = file[name] if isinstance(link, h5py.HardLink) else None
            is_outside = isinstance(item, h5py.Dataset) and (item.external or item.is_virtual)
            return name if is_outside or isinstance(link, h5py.ExternalLink) else None

        if name := file.visititems_links(leads_out):
            raise ConversionError(
                f"{path}: {name} lies in another file, which is never opened. Save it from MATLAB."
            )


def read_matlab(session: Session, path: Path) -> Log | None:
    """None if the variable is another program's."""
    loaded = _load(path)
    data = loaded.pop(VARIABLE, None)
    if not isinstance(data, Mapping) or not data.keys() & {"RawEvents", "TrialStartTimestamp"}:
        return None
    try:
        return _log(session, path, dict(data), loaded)
    except (KeyError, ValueError, TypeError, AttributeError, IndexError) as error:
        cause = f"the field {error} is missing" if isinstance(error, KeyError) else error
        raise ConversionError(
            f"{path}: its {VARIABLE} is not as Bpod saves it ({cause}). Restore the original, or "
            "list it under `ignore`."
        ) from error


def _log(session: Session, path: Path, data: dict[str, Any], others: dict[str, Any]) -> Log:
    raw = data.pop("RawEvents")["Trial"]
    raw = [raw] if isinstance(raw, Mapping) else [_fields(trial) for trial in raw]
    starts = np.atleast_1d(data.pop("TrialStartTimestamp")).tolist()
    stops = np.atleast_1d(data.pop("TrialEndTimestamp", [None] * len(starts))).tolist()
    if not len(raw) == len(starts) == len(stops):
        raise ValueError(f"{len(raw)} trials have {len(starts)} starts and {len(stops)} ends")
    trials = [
        trial_of(start, stop, _fields(own["States"]), _fields(own.get("Events", {})))
        for start, stop, own in zip(starts, stops, raw, strict=True)
    ]
    signals = _analog(session, path, data)
    rest = {name: data.pop(name) for name in _NOT_PER_TRIAL if name in data}
    for name, value in flat("", data):
        rows = [value] if len(trials) == 1 else value
        # A protocol may fill an array with the plan for more trials than are run.
        is_plan = name == "TrialTypes" and _length(value) > len(trials)
        if is_plan or _length(rows) == len(trials):
            for trial, own in zip(trials, value if is_plan else rows, strict=False):
                trial.values.update(flat(name, _fields(own)))
            if not is_plan:
                continue
        rest[name] = value
    start = _start(rest.get("Info"))
    start = start and session.localize(start, path)
    return Log(path, trials, start, {VARIABLE: rest, **others}, signals)


def _length(value: Any) -> int:
    is_listed = isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return len(value) if is_listed else -1


def _fields(value: Any) -> Any:
    """SciPy leaves the structs in some cell arrays as objects."""
    if hasattr(value, "_fieldnames"):
        return {name: _fields(getattr(value, name)) for name in value._fieldnames}
    return value


def _start(info: Any) -> datetime | None:
    """Both fields are in local time, although one is named UTC."""
    with suppress(KeyError, TypeError, ValueError, OverflowError, IndexError):
        days = float(info["SessionStartTime_MATLAB"]) - _DATENUM_OF_YEAR_1
        return datetime(1, 1, 1) + timedelta(milliseconds=round(days * 86_400_000))
    with suppress(KeyError, TypeError, ValueError, IndexError):
        text = f"{info['SessionDate']} {info['SessionStartTime_UTC']}"
        return datetime.strptime(text, "%d-%b-%Y %H:%M:%S")
    return None


def _analog(session: Session, path: Path, data: dict[str, Any]) -> list[Signal]:
    analog = data.get("Analog")
    if not isinstance(analog, dict):
        return []
    if not np.size(analog.get("Samples", ())):
        if np.any(analog.get("nSamples", 0)):
            session.warn(
                f"{path}: its {analog['nSamples']:,} analog samples were never merged into it, and "
                "are left out. To have them, run Bpod's AddFlexIOAnalogData on the session."
            )
        return []
    samples, times = np.atleast_2d(analog.pop("Samples")), np.ravel(analog.pop("Timestamps"))
    if samples.shape[1] != len(times):
        raise ValueError(f"{samples.shape[1]} analog samples have {len(times)} timestamps")
    for repeated in ("TrialData", "TrialNumber"):  # the same samples, cut up by trial
        analog.pop(repeated, None)
    channels = ", ".join(f"{number:g}" for number in np.ravel(analog.get("channelNumbers", ())))
    return [Signal("analog", times, samples.T, "volts", f"Flex I/O channels {channels}.")]
