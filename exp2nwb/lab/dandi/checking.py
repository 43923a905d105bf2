"""DANDI's own checks and file names. Only a worker process imports this, as it goes offline."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from exp2nwb.lab.catalog.facts import is_passing_fault
from exp2nwb.lab.dandi.client import NO_TELEMETRY
from exp2nwb.lab.dandi.media import references
from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.storage.nwb_files import open_nwb
from exp2nwb.storage.record import RECORD, Record
from exp2nwb.storage.trees import TreeReader

# Videos come and go while a source's verdict stands, so this waits for the copy.
_MEDIA_CHECK = "NWBI.check_image_series_external_file_valid"
_NETWORK = ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname", "socket.sendto")


def _refuse_network(event: str, _: object) -> None:
    if event in _NETWORK:
        raise ConnectionRefusedError("exp2nwb checks files offline")


sys.addaudithook(_refuse_network)
# The client's cache trusts a file's path and date; the manifest remembers verdicts instead.
os.environ.update(NO_TELEMETRY, DANDI_CACHE="ignore")

from dandi import consts, organize, pynwb_utils  # noqa: E402
from dandi.files import NWBAsset  # noqa: E402
from dandi.metadata import util  # noqa: E402
from dandi.metadata.core import prepare_metadata  # noqa: E402
from dandi.metadata.nwb import get_metadata  # noqa: E402

# The client would ask a web site for the name of a species that is given as a URL.
util.parse_purlobourl = lambda *_, **__: None
# We list the videos ourselves. Its own search fails on text of a fixed length, which no copy has.
pynwb_utils._get_image_series = lambda _: []


def examine(source: str) -> dict[str, Any]:
    """The fields of a Verdict on a file that is not yet in a dandiset."""
    return _guarded(_examine, Path(source))


def check_copy(dandiset: str, name: str) -> dict[str, Any]:
    return _guarded(lambda path: _validate(path, name, Path(dandiset)), Path(dandiset, name))


def _guarded(check: Callable[[Path], dict[str, Any]], path: Path) -> dict[str, Any]:
    try:
        return check(path)
    except ConversionError as error:
        errors = [problem.removeprefix(f"{path}: ") for problem in error.problems]
        return {"errors": errors, "lasts": not is_passing_fault(error, path)}
    except Exception as error:
        return {
            "errors": [f"DANDI's client cannot read it ({describe(error)[:600]})."],
            "lasts": False,
        }


def _examine(path: Path) -> dict[str, Any]:
    with open_nwb(path) as file:
        TreeReader(path, file, None).read()  # refuses links that pynwb would follow out of the file
        record = Record.parse(file.attrs.get(RECORD))
        media, object_id = references(file), file.attrs.get("object_id", "")
    if record and record.stub:
        return {"errors": ["it is a trial run with --stub. Convert the whole session."]}
    verdict = _validate(path, path.name, None)
    if verdict["errors"]:
        return verdict
    try:
        # The validator leaves this step out, and the upload would stop at it.
        metadata = get_metadata(path)
        util.process_ndtypes(prepare_metadata(metadata), metadata["nd_types"])
    except Exception as error:
        return verdict | {"errors": [f"DANDI cannot use its metadata ({describe(error)[:600]})."]}
    object_id = object_id.decode() if isinstance(object_id, bytes) else object_id
    names = _names(metadata, object_id or ascii(metadata["identifier"]))
    faults = organize.validate_organized_path(names[0], path, path.parent)
    return verdict | {
        "errors": [f"it would be named {names[0]}. {fault.message}." for fault in faults],
        "names": names,
        "subject": metadata["subject_id"],
        "media": media,
        "uploaded": [*consts.VIDEO_FILE_EXTENSIONS, *consts.IMAGE_FILE_EXTENSIONS] if media else [],
    }


def _names(metadata: dict[str, Any], object_id: str) -> list[str]:
    """Each file is named alone, so that adding a session renames no other."""
    record = {**metadata, "path": "file.nwb", "obj_id": organize.get_obj_id(object_id)}
    return [
        Path(
            organize.create_unique_filenames_from_metadata([record], fields)[0]["dandi_path"]
        ).as_posix()
        for fields in (["session_id"], ["session_id", "obj_id"])
    ]


def _validate(path: Path, name: str, dandiset: Path | None) -> dict[str, Any]:
    errors, advice = [], []
    for result in NWBAsset(
        filepath=path, dandiset_path=dandiset, path=name
    ).get_validation_errors():
        lines = (result.message or "").strip().splitlines() or [""]
        text = lines[-1] if lines[0].startswith("Traceback") else " ".join(" ".join(lines).split())
        places = [place for place in (result.within_asset_paths or {}).values() if place != "/"]
        text = ": ".join([*places, text])
        if dandiset is None and result.id == _MEDIA_CHECK and "://" not in text:
            continue
        if result.severity is not None and result.severity.name in ("ERROR", "CRITICAL"):
            errors.append(text)
        elif result.severity is not None:
            advice.append([result.id, text])
    return {"errors": list(dict.fromkeys(errors)), "advice": advice}
