"""Opening an NWB file from any writer, with a message for whatever it is instead."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py

from exp2nwb.model.errors import ConversionError, describe
from exp2nwb.model.keys import natural_order

SPECIFICATIONS = "specifications"


def journal_file(path: Path) -> Path:
    return path.with_name(f".{path.name}.undo")


def open_nwb(path: Path) -> h5py.File:
    if not path.is_file():
        raise ConversionError(f"{path}: no such file. Give the path of an NWB file.")
    if journal_file(path.resolve()).exists():
        raise ConversionError(
            f"{path}: an edit in place is under way, or was interrupted. To undo an interrupted "
            f"one, run: exp2nwb edit {path} --in-place"
        )
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        cause = f"it does not open ({describe(error)}). Check the path and its permissions."
        if "signature not found" in str(error):
            cause = "it is not an HDF5 file, so it is not NWB. Check the path."
        elif "truncated" in str(error):
            cause = "the file is truncated. Copy or convert it again."
        elif "lock" in str(error) or "already open" in str(error):
            cause = "it is open for writing in another program. Close it there."
        raise ConversionError(f"{path}: {cause}") from error
    if "nwb_version" not in file.attrs:
        is_old = "nwb_version" in file
        file.close()
        fix = (
            f"Upgrade it first: exp2nwb {path} -o NEW.nwb"
            if is_old
            else "Convert or assemble it first."
        )
        raise ConversionError(f"{path}: this is {'NWB 1' if is_old else 'HDF5'}, not NWB 2. {fix}")
    return file


def own_member(group: h5py.Group, name: str) -> Any:
    """The member if it is no link, so that nothing leads out of the file."""
    return group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None


def cached_documents(file: h5py.File) -> dict[str, dict[str, Any]]:
    """The schema that the file carries: the newest version of each namespace."""
    documents = {}
    home = own_member(file, SPECIFICATIONS)
    for name in home or ():
        with suppress(ValueError, TypeError, AttributeError, OSError):
            versions = own_member(home, name)
            newest = own_member(versions, max(versions, key=natural_order))
            texts = {source: own_member(newest, source)[()] for source in newest}
            documents[name] = {
                s: json.loads(t if isinstance(t, bytes | str) else t[0]) for s, t in texts.items()
            }
    return documents
