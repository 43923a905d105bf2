"""Every column of every cluster_*.tsv, in the order of the units."""

from typing import Any

import numpy as np
from exp2nwb.extractors._parts import safe_name
from exp2nwb.extractors.phy.folder import SorterFolder

from exp2nwb import ConversionError, Sheet, read_table

# A Units table gives these names another meaning.
_RESERVED = {
    *("id", "name", "description", "colnames", "source", "source_id", "resolution", "electrodes"),
    *("electrode_group", "obs_intervals", "waveforms", "waveform_mean", "waveform_sd"),
}


def cluster_columns(
    folder: SorterFolder, ids: np.ndarray, taken: set[str]
) -> dict[str, tuple[list[Any], str]]:
    """Each column's values and description. A repeated column is kept twice only if it differs."""
    files = [f for f in folder.path.glob("cluster_*") if f.suffix.lower() in (".tsv", ".csv")]
    columns: dict[str, tuple[list[Any], str]] = {}
    # cluster_info.tsv is Phy's copy of the others, so those come first.
    for file in sorted(files, key=lambda file: (file.stem == "cluster_info", file.name)):
        sheet = read_table(folder.use(file.name))
        key = sheet.find("cluster_id") or sheet.find("id")
        if key is None:
            raise ConversionError(
                f"{file}: no column is headed cluster_id (found: {', '.join(sheet.headers)}). "
                "Add it, or move the file out of the sorter's folder."
            )
        rows = _rows_by_id(sheet, key)
        if spikeless := sorted(rows.keys() - set(ids.tolist())):
            folder.session.note(f"{file.name} lists {len(spikeless)} clusters that have no spikes")
        for header in (header for header in sheet.headers if header != key):
            stored = sheet.values(header)
            is_text = stored.dtype == object or not len(stored)
            cells = stored.tolist()
            values = [
                cells[rows[i]] if i in rows else "" if is_text else None for i in ids.tolist()
            ]
            # Kilosort 4 heads cluster_group.tsv with KSLabel; Phy calls the same column group.
            name = (
                "group"
                if file.stem == "cluster_group" and len(sheet.headers) == 2
                else safe_name(header)
            )
            if name in _RESERVED | taken or not name:
                name = f"cluster_{name}"
            if name in columns and repr(columns[name][0]) != repr(values):
                name = safe_name(name, file.stem.removeprefix("cluster_"))
            columns.setdefault(name, (values, f"The column {header} of {file.name}."))
    return columns


def _rows_by_id(sheet: Sheet, key: str) -> dict[int, int]:
    rows: dict[int, int] = {}
    for row, cluster in enumerate(sheet.numbers(key).tolist()):
        if not float(cluster).is_integer() or rows.setdefault(int(cluster), row) != row:
            raise ConversionError(
                f"{sheet.place(key, row)}: the id {cluster} is repeated or not whole. Give each "
                "cluster one row."
            )
    return rows
