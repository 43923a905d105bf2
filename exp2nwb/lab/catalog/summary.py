"""The fields that describe a whole file, worked out from its stored ones."""

import re
from contextlib import suppress
from datetime import date, datetime
from typing import Any

from exp2nwb.lab.catalog.store import Facts
from exp2nwb.model.dates import parse_date
from exp2nwb.model.errors import ConversionError

_SUBJECT = "general/subject"
_DEVICES = "general/devices"


def summarize(
    fields: Facts, objects: dict[str, list[str]], lengths: dict[str, int]
) -> dict[str, Any]:
    def stored(holder: str, name: str) -> Any:
        return fields.get(name, {}).get(holder)

    def of_type(*types: str) -> list[str]:
        return [path for path, line in objects.items() if set(types) & set(line)]

    def rows(*tables: str) -> int:
        return sum(lengths.get(table, 0) for table in tables)

    start = _moment(stored("", "session_start_time"))
    born = _moment(stored(_SUBJECT, "date_of_birth"))
    days = start.toordinal() - born.toordinal() if start and born else -1
    devices = of_type("Device", "DeviceModel")
    # Early files have devices with no type.
    names = [name for name, holders in fields.items() if _DEVICES in holders]
    names += [path.rpartition("/")[2] for path in devices]
    names += [stored(path, field) for path in devices for field in ("model_name", "manufacturer")]
    counts = {
        # Other tables of units are often the same units before curation.
        "units": rows("units") if "units" in objects else rows(*of_type("Units")),
        "trials": rows("intervals/trials"),
        "electrodes": rows("general/extracellular_ephys/electrodes"),
        "rois": rows(*of_type("PlaneSegmentation")),
    }
    is_nwb1 = bool(re.match(r"(NWB-)?1\.", str(stored("", "nwb_version"))))
    return {
        "subject": stored(_SUBJECT, "subject_id"),
        "date": start and start.isoformat()[:10],
        "age": stored(_SUBJECT, "age") or (f"P{days}D" if days >= 0 else None),
        "device": list({n.casefold(): n for n in names if n and isinstance(n, str)}.values()),
        "type": sorted({name for line in objects.values() for name in line}),
        **({} if is_nwb1 else counts),  # NWB 1 has no tables, and 0 would be untrue
    }


def _moment(text: Any) -> date | datetime | None:
    with suppress(ConversionError):
        return parse_date(text) if isinstance(text, str) else None
    return None
