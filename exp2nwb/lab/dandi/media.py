"""The videos and images that an NWB file names, and giving them new names in a copy."""

import re
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from exp2nwb.lab.dandi.manifest import Verdict
from exp2nwb.model.errors import Problems

if TYPE_CHECKING:
    import h5py

# ndx-pose names the videos behind an estimate; they need not be at hand.
_MENTIONS = ("original_videos", "labeled_videos")
# Nothing else is copied: a file from elsewhere could name any private file of this computer.
_OTHER_MOVIES = (".m4v", ".webm", ".ogv", ".mpg", ".mpeg", ".mj2", ".h264", ".tif", ".tiff")
_URL = re.compile(r"(?i)(https?|ftp|s3|dandi)://")


@dataclass
class Media:
    files: dict[str, Path] = field(default_factory=dict)  # by name in the dandiset
    texts: dict[str, list[str]] = field(default_factory=dict)  # by the dataset that gets them


def references(file: "h5py.File") -> list[dict[str, Any]]:
    import h5py
    import numpy as np

    from exp2nwb.storage.checksums import comparable

    found = []

    def note(path: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or not h5py.check_string_dtype(item.dtype):
            return
        name = path.rpartition("/")[2]
        if name in ("external_file", *_MENTIONS) or "image_format" in item.attrs:
            holder = item if "image_format" in item.attrs else item.parent
            owner = comparable(holder.attrs.get("object_id", holder.name), file)
            texts = comparable(np.ravel(item[()]), file)
            found.append({"dataset": f"/{path}", "owner": owner, "texts": texts})

    file.visititems(note)
    return sorted(found, key=lambda one: one["dataset"].endswith(_MENTIONS))


def gather(source: Path, name: str, verdict: Verdict, problems: Problems) -> Media:
    """Where each file goes: beside the NWB file, in a folder of its name, as DANDI lays it out."""
    media, home = Media(), PurePosixPath(name)
    placed: dict[Path, str] = {}
    for reference in verdict.media:
        dataset, texts = reference["dataset"], list(reference["texts"])
        label = "external_file" if (kind := dataset.rpartition("/")[2]) not in _MENTIONS else kind
        owner = re.sub(r"[^\w-]+", "-", reference["owner"]).strip("-")
        for index, text in enumerate(texts):
            file = None if _URL.match(text) else _locate(source, dataset, text, verdict, problems)
            if file is None:
                continue
            if file not in placed:
                suffix = PurePosixPath(text).suffix.lower()
                placed[file] = f"{home.stem}/{owner}_{label}_{index}{suffix}"
                while media.files.setdefault(str(home.parent / placed[file]), file) != file:
                    placed[file] = f"{placed[file].removesuffix(suffix)}-2{suffix}"
            texts[index] = placed[file]
        if texts != reference["texts"]:
            media.texts[dataset] = texts
    return media


def _locate(
    source: Path, dataset: str, text: str, verdict: Verdict, problems: Problems
) -> Path | None:
    suffix = PurePosixPath(text).suffix.lower()
    folders = source.parent, source.resolve().parent
    places = [folder / path for folder in folders for path in (text, text.replace("\\", "/"))]
    file = next((place.resolve() for place in places if place.is_file()), None)
    is_uploaded = suffix in verdict.uploaded
    if file and (is_uploaded or suffix in _OTHER_MOVIES):
        if not is_uploaded:
            problems.warn(
                f"{dataset} names {text}, and DANDI's client uploads no {suffix} files. Convert "
                "the session with an MP4 or AVI video, or with the frames inside the NWB file."
            )
        return file
    if not dataset.endswith(_MENTIONS):
        problems.error(
            f"{dataset} names {text}, which is no video or image that DANDI takes. Convert the "
            "session with the frames inside the NWB file."
            if file
            else f"{dataset} names {text}, which is not there. Put it at that path, which counts "
            "from the NWB file's folder, or correct the path with `exp2nwb edit`."
        )
    return None


def rename_in(copy: Path, texts: dict[str, list[str]]) -> None:
    import h5py
    import numpy as np

    from exp2nwb.storage.checksums import value_checksum
    from exp2nwb.storage.hdf5 import TEXT, writing
    from exp2nwb.storage.record import RECORD, Record

    with writing(copy, "r+") as file:
        record = Record.parse(file.attrs.get(RECORD))
        for path, names in texts.items():
            dataset = file[path]
            values = np.array(names, object).reshape(dataset.shape)
            if h5py.check_string_dtype(dataset.dtype).length is None:
                dataset[()] = values
            else:  # text of a fixed length would be cut short
                del file[path]
                longer = file.create_dataset(path, data=values, dtype=TEXT)
                for name in dataset.attrs:
                    longer.attrs.create(
                        name, dataset.attrs[name], dtype=dataset.attrs.get_id(name).dtype
                    )
            if record:
                record.values[path] = value_checksum(file[path])
        if record:  # so that `verify` accepts the copy, and no conversion takes it for its own
            record.parts, record.edited = {}, True
            record.store(file)
