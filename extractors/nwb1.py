"""NWB 1.x files, brought forward to current NWB."""

from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors._parts import Dictionary, Parts, as_parts, safe_name

from exp2nwb import ConversionError, Link, Session

TRIED_ON = "three real files, and generated ones with sweeps, movies and ROIs"
OPTIONS: dict[str, str] = {}
# The file's paths are classic keys, so all that this module does is read them.
ALL_CLASSIC = True

_STREAM_FROM = 1 << 16  # values
# These attributes describe the old format rather than the experiment.
_OF_THE_FORMAT = {
    *("neurodata_type", "namespace", "help", "schema_id", "interfaces", "links", "missing_fields"),
    *("data_link", "timestamp_link", "extern_fields"),
}
_SUPERSEDED = ("nwb_version", "neurodata_version", "file_create_date")


def detect(path: Path) -> bool:
    if path.suffix.lower() != ".nwb" or not path.is_file():
        return False
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return _is_nwb_1(file)
    except OSError:
        return False


def _is_nwb_1(file: Any) -> bool:
    """NWB 2 keeps its version in an attribute; NWB 1 kept it in a dataset."""
    has_version = "nwb_version" in file or "neurodata_version" in file
    return has_version and "nwb_version" not in file.attrs


def parts(session: Session) -> Parts:
    import h5py

    session.claim(session.path)
    try:
        file = h5py.File(session.path, "r")  # stays open for as long as its large arrays are wanted
        if not _is_nwb_1(file):
            raise ConversionError(f"{session.path}: it is not an NWB 1 file. Leave out -x nwb1.")
        reader = _Reader(session)
        reader.group(file, (), [])
    except (OSError, RuntimeError, KeyError) as error:
        raise ConversionError(
            f"{session.path}: it cannot be read ({error}). Copy it again, or close it elsewhere."
        ) from error
    return as_parts(reader.dictionaries)


class _Reader:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.dictionaries: dict[str, Dictionary] = {}
        self._values: dict[Any, Any] = {}

    def put(self, key: tuple[str, ...], value: Any) -> None:
        names = [name.replace(":", "_") for name in key]
        self.dictionaries.setdefault(_pstring(key), {})["/" + "/".join(names)] = value

    def keep(self, key: tuple[str, ...], value: Any) -> None:
        """For what current NWB works out for itself: the old value stays, under another name."""
        self.put((*key[:-1], f"nwb1_{key[-1]}"), value)

    def group(self, group: Any, key: tuple[str, ...], parents: list[Any]) -> None:
        import h5py

        self._attributes(group, key)
        if key[:2] == ("general", "devices") and len(key) == 3:
            self.put((*key, "neurodata_type"), "Device")
        for name in group:
            link, inner = group.get(name, getlink=True), (*key, name)
            if isinstance(link, h5py.ExternalLink):
                self._external(group, inner, link)
            elif isinstance(link, h5py.SoftLink) and not self._is_shared(group, name, link):
                path = link.path if link.path.startswith("/") else f"{group.name}/{link.path}"
                self.put(inner, Link(path.replace(":", "_").replace("//", "/")))
            elif isinstance(item := group[name], h5py.Dataset):
                self._dataset(item, inner)
            elif item in [*parents, group]:
                self.put(inner, Link(group.name))
            elif isinstance(item, h5py.Group):
                self.group(item, inner, [*parents, group])

    def _is_shared(self, group: Any, name: str, link: Any) -> bool:
        """Linked data and times are read, as their first home may not survive the upgrade."""
        import h5py

        if name not in ("data", "timestamps") or not link.path.startswith("/"):
            return False
        item = group.file
        for step in filter(None, link.path.split("/")):
            if not isinstance(item, h5py.Group) or not isinstance(
                item.get(step, getlink=True), h5py.HardLink
            ):
                return False
            item = item[step]
        return isinstance(item, h5py.Dataset)

    def _external(self, group: Any, key: tuple[str, ...], link: Any) -> None:
        self.session.warn(
            f"{self.session.path}: {'/'.join(key)} lies in another file, {link.filename}, which is "
            "not read. The new file names it; keep it beside that one."
        )
        self.keep(key, f"{link.filename}:{link.path}")
        is_movie = any(
            "ImageSeries" in str(group.attrs.get(n)) for n in ("neurodata_type", "ancestry")
        )
        if key[-1] == "data" and is_movie and "external_file" not in group:
            self.put((*key[:-1], "external_file"), [link.filename])

    def _dataset(self, dataset: Any, key: tuple[str, ...]) -> None:
        if dataset.shape is None:
            return
        if dataset.external or dataset.is_virtual:
            raise ConversionError(
                f"{self.session.path}: {dataset.name} keeps its values in other files, which are "
                "never read. Repack the file with h5repack."
            )
        if dataset.id not in self._values:
            is_large = dataset.size >= _STREAM_FROM and dataset.dtype.kind in "biuf"
            self._values[dataset.id] = dataset if is_large else _plain(dataset[()], dataset.file)
        value, siblings = self._values[dataset.id], dataset.parent
        is_stale_format = (
            key[-1] == "format" and "data" in list(siblings) and _is_external(siblings)
        )
        is_count = key[-1] == "num_samples" and "external_file" not in list(siblings)
        if key in [(name,) for name in _SUPERSEDED] or is_stale_format or is_count:
            self.keep(key, value)
            return
        if key == ("session_start_time",):
            self.keep(key, value)
            value = np.ravel(value)[0]
        self.put(key, value)
        self._attributes(dataset, key)

    def _attributes(self, item: Any, key: tuple[str, ...]) -> None:
        attributes = {name: _plain(item.attrs[name], item.file) for name in item.attrs}
        kind = str(attributes.get("neurodata_type", ""))
        if (
            kind.endswith("Series")
            and "ancestry" not in attributes
            and "idx_start" not in _members(item)
        ):
            attributes["ancestry"] = [
                "TimeSeries",
                "ImageSeries" if kind.endswith("ImageSeries") else kind,
                kind,
            ]
        kept = {
            name: value
            for name, value in attributes.items()
            if name not in _OF_THE_FORMAT
            and value is not None
            and np.size(value)
            and str(value) not in ("", "[]")
        }
        if kept:
            self.put((*key, "attrs"), kept)


def _members(item: Any) -> list[str]:
    return list(item) if hasattr(item, "keys") else []


def _is_external(series: Any) -> bool:
    return type(series.get("data", getlink=True)).__name__ == "ExternalLink"


def _plain(value: Any, file: Any = None) -> Any:
    """Bytes as text, and HDF5 references as the paths that they point to."""
    import h5py

    if isinstance(value, h5py.Empty):
        return None
    if isinstance(value, bytes):
        try:
            return value.decode().replace("\0", "")
        except UnicodeDecodeError:
            return value.decode("latin-1").replace("\0", "")
    if isinstance(value, h5py.Reference):
        return file[value].name if value else ""
    if isinstance(value, np.ndarray) and value.dtype.kind in "SO":
        items = np.empty(value.size, object)
        items[:] = [_plain(item, file) for item in value.flat]
        return items.reshape(value.shape)
    return value


def _pstring(key: tuple[str, ...]) -> str:
    """The part that the original exp2nwb would have put this path in."""
    names = [name for name in key if name != "attrs"]
    depths = {
        "acquisition": 3 if names[1:2] == ["timeseries"] else 2,
        "stimulus": 3,
        "processing": 3,
        "general": 2,
    }
    if len(names) < 2:
        return "top_datasets"
    depth = depths.get(names[0], 1)
    if len(names) <= depth and names[0] in ("general", "processing") and depth > 1:
        names = [*names[: depth - 1], "top_datasets"]
    return ".".join(safe_name(name) or "unnamed" for name in names[:depth])
