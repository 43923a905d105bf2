"""DeepLabCut's table of predictions, from its CSV or its pandas HDF5 file."""

import csv
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors._pickles import unpickle

from exp2nwb import ConversionError, LazyArray, Session, read_text

_LEVELS = ("scorer", "individuals", "bodyparts", "coords")
_HEAD_BYTES = 1 << 20
_MOST_LOADED = 1 << 27  # bytes; a larger table is read again for each body part
_PICTURE = re.compile(rb"\.(png|jpe?g|tiff?)\b")
_BLANKS = ("", "nan", "na", "n/a", "#n/a", "null", "none")


@dataclass
class Predictions:
    labels: list[tuple[str, ...]]  # of each column: scorer, perhaps individual, part and coordinate
    frames: np.ndarray
    values: Any
    is_cut: bool = False


def holds_predictions(path: Path) -> bool:
    """Tables of training labels and of evaluations have pictures for rows, not frames."""
    try:
        if path.suffix.lower() == ".csv":
            with path.open("rb") as file:
                head = file.read(_HEAD_BYTES).replace(b"\0", b"").lower()
            coords = rb"[\r\n][ \"']*coords\W+x\W+y\W+(likelihood|z)\b[^\r\n]*"
            found = re.search(coords, head) if b"bodyparts" in head else None
            return bool(found and not _PICTURE.search(head, found.end(), found.end() + 500))
        if path.suffix.lower() in (".h5", ".hdf5"):
            import h5py

            with h5py.File(path, "r") as file:
                return _frame_group(file) is not None
    except OSError:
        return bool(re.search("DLC_|DeepCut_", path.name)) and path.is_file()
    return False


def read_predictions(session: Session, path: Path) -> Predictions:
    found = _read_csv(session, path) if path.suffix.lower() == ".csv" else _read_h5(path)
    frames = found.frames
    if not len(frames):
        raise ConversionError(f"{path}: it has no frames. Analyse the video again.")
    faults = np.flatnonzero(~(np.diff(frames, prepend=-1) > 0) | (frames != np.floor(frames)))
    if faults.size:
        raise ConversionError(
            f"{path}: row {faults[0] + 1} has the frame number {frames[faults[0]]:g}. They must be "
            "whole numbers that rise from 0 or more. Use the file as DeepLabCut wrote it."
        )
    found.frames = frames.astype(np.int64)
    return found


def _read_csv(session: Session, path: Path) -> Predictions:
    text = read_text(path, warn=session.warn)
    mark = re.search(r"(?im)^ *[\"']?coords[\"']? *([,;\t|])", text)
    if not mark:
        raise ConversionError(f"{path}: it has no row `coords`. Use DeepLabCut's own file.")
    is_closed, lines = text.endswith("\n"), text.split("\n")
    del text
    header: dict[str, list[str]] = {}
    reader = csv.reader(lines, delimiter=mark[1], skipinitialspace=True)
    for cells in reader:
        if cells and (level := cells[0].strip().lower()) in _LEVELS:
            header[level] = [cell.strip() for cell in cells[1:]]
            if level == "coords":
                break
    width = len(header.get("coords", ()))
    while width and not header["coords"][width - 1]:
        width -= 1
    levels = [header[level][:width] for level in _LEVELS if level in header]
    if not {"scorer", "bodyparts"} <= header.keys() or any(
        len(level) < width or not all(level) for level in levels
    ):
        raise ConversionError(
            f"{path}: its rows `scorer`, `bodyparts` and `coords` do not name every column. Use "
            "the file as DeepLabCut wrote it."
        )
    is_cut = not is_closed and lines[-1].count(mark[1]) < width and lines[-1][:1].isdigit()
    if is_cut:
        session.warn(
            f"{path}: it is cut off in line {len(lines)}. That frame ({len(lines.pop())} "
            "characters) is lost, with all that followed. If a whole copy exists, convert that."
        )
    elif not is_closed:
        session.warn(f"{path}: its last line has no end, so its last number may be cut short.")
    rows = ((reader.line_num, cells) for cells in reader if "".join(cells).strip())
    blocks = [np.empty((0, width + 1))]
    while block := list(islice(rows, 2000)):
        blocks.append(np.array([_numbers(path, *row, width + 1, mark[1]) for row in block]))
    table = np.concatenate(blocks)
    return Predictions(list(zip(*levels, strict=True)), table[:, 0], table[:, 1:], is_cut)


def _numbers(path: Path, line: int, cells: list[str], width: int, separator: str) -> list[float]:
    if len(cells) < width or "".join(cells[width:]).strip():
        raise ConversionError(
            f"{path}, line {line}: it has {len(cells)} cells, but the header has {width}. Use the "
            "file as DeepLabCut wrote it."
        )
    numbers = []
    for cell in cells[:width]:
        try:
            # DeepLabCut groups no thousands, so a comma is a spreadsheet's decimal mark.
            numbers.append(float(cell if separator == "," else cell.replace(",", ".")))
        except ValueError:
            if cell.strip().lower() not in _BLANKS:
                raise ConversionError(
                    f"{path}, line {line}: expected a number, found {cell!r}. Mend or empty the "
                    "cell, or use the file as DeepLabCut wrote it."
                ) from None
            numbers.append(np.nan)
    return numbers


def _frame_group(file: Any) -> Any:
    """The group in which pandas keeps a table of body parts by frame number."""
    for group in map(file.get, file):
        kind = getattr(group, "attrs", {}).get("pandas_type")
        if not isinstance(kind, bytes):
            continue
        if kind == b"frame_table" and b"bodyparts" in bytes(group.attrs.get("info", b"")):
            table = group.get("table")
            if table is not None and table.attrs.get("index_kind") == b"integer":
                levels = group.attrs.get("levels")  # names, if the rows are paths of pictures
                return None if isinstance(levels, bytes) else group
        if kind == b"frame" and "axis1" in group and group["axis1"].dtype.kind == "i":
            levels = (group[name] for name in group if name.startswith("axis0_level"))
            if any(level.attrs.get("name") == b"bodyparts" for level in levels):
                return group
    return None


class _Blocks(LazyArray):
    """pandas keeps the columns of each type in a block: a dataset, or a field of one."""

    parallel = True

    def __init__(self, path: Path, blocks: list[tuple[str, str | None]], rows: int) -> None:
        self._path, self._blocks = path, blocks
        sample = self.read(0, 1)
        self.shape, self.dtype = (rows, sample.shape[1]), sample.dtype
        self.identity = (path, blocks)

    def read(self, start: int, stop: int) -> np.ndarray:
        import h5py

        with h5py.File(self._path, "r") as file:
            pieces = [(file[name][start:stop], field) for name, field in self._blocks]
        return np.column_stack([rows[field] if field else rows for rows, field in pieces])


def _read_h5(path: Path) -> Predictions:
    """With plain h5py, because PyTables unpickles whatever the attributes hold."""
    import h5py

    try:
        with h5py.File(path, "r") as file:
            group = _frame_group(file)
            if group is None:
                raise ValueError("it holds no pandas table of body parts by frame")
            labels, frames, blocks = _table(path, group) if "table" in group else _fixed(group)
        values = _Blocks(path, blocks, len(frames))
        if values.dtype.kind not in "fiu" or values.shape[1] != len(labels):
            raise ValueError("its columns are not all numbers")
        if not all(len(label) in (3, 4) for label in labels):
            raise ValueError("its columns are not named by scorer, body part and coordinate")
        is_small = len(values) * len(labels) * values.dtype.itemsize <= _MOST_LOADED
        return Predictions(labels, frames, values[:] if is_small else values)
    except (OSError, KeyError, ValueError, TypeError, IndexError) as error:
        raise ConversionError(
            f"{path}: it cannot be read as DeepLabCut's predictions ({error!s:.120}). Copy it "
            "again, or list it under `ignore` and use the CSV file."
        ) from error


def _table(path: Path, group: Any) -> tuple[list[tuple[str, ...]], np.ndarray, list[Any]]:
    table = group["table"]
    fields = unpickle(bytes(group.attrs["values_cols"]), path)
    labels = [
        tuple(map(str, label))
        for field in fields
        for label in unpickle(bytes(table.attrs[f"{field}_kind"]), path)
    ]
    return labels, table["index"], [(table.name, field) for field in fields]


def _fixed(group: Any) -> tuple[list[tuple[str, ...]], np.ndarray, list[Any]]:
    labels: list[tuple[str, ...]] = []
    blocks = []
    for block in range(group.attrs["nblocks"]):
        items = f"block{block}_items"
        levels = [
            group[f"{items}_level{level}"][:][group[f"{items}_label{level}"][:]]
            for level in range(group.attrs[f"{items}_nlevels"])
        ]
        labels += zip(*(np.char.decode(level, "utf-8").tolist() for level in levels), strict=True)
        blocks.append((group[f"block{block}_values"].name, None))
    return labels, group["axis1"][:], blocks


class Columns(LazyArray):
    """Some columns of a table that is too large to load, or one alone."""

    parallel = True

    def __init__(self, table: LazyArray, columns: list[int] | int) -> None:
        self._table, self._columns = self.identity = table, columns
        self.shape, self.dtype = (len(table), *np.shape(columns)), table.dtype

    def read(self, start: int, stop: int) -> np.ndarray:
        # In pieces, as the rows asked for are few bytes of ours but many of the table's.
        cuts = range(start, stop, 1 << 13)
        return np.concatenate(
            [self._table.read(at, min(stop, at + cuts.step))[:, self._columns] for at in cuts]
        )
