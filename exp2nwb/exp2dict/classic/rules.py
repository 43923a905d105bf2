"""The table of classic keys. The rules run in this order, and the manual prints them."""

from collections.abc import Callable
from dataclasses import dataclass

from exp2nwb.exp2dict.classic import general, imaging, modules, rows, series
from exp2nwb.exp2dict.classic.work import Work, be_lenient
from exp2nwb.model.keys import Key, split_key
from exp2nwb.model.values import Entries, Link, Table
from exp2nwb.schema.branches import Branch

Apply = Callable[[Work, Branch], None]


@dataclass(frozen=True)
class Rule:
    pattern: str
    becomes: str
    apply: Apply


def _renamed(pattern: str, path: str) -> Rule:
    def apply(work: Work, branch: Branch) -> None:
        work.move(branch, split_key(path))

    return Rule(pattern, f"`{path}`", apply)


def _respelt(work: Work, branch: Branch) -> None:
    be_lenient(work.move(branch, (*branch.key[:-1], "BehavioralTimeSeries")))


def _out_of_timeseries(work: Work, branch: Branch) -> None:
    if series.is_series(branch):
        return  # a current series that happens to be called timeseries
    for member in list(branch.members.values()):
        if member.members and not member.entry:
            be_lenient(work.move(member, work.free(("acquisition", member.key[-1]), "timeseries")))
    work.keep_all(branch)


def _plain_data(work: Work, branch: Branch) -> None:
    is_plain = branch.entry and not isinstance(branch.value, Link | Table)
    if is_plain or (work.lenient and not series.is_series(branch)):
        work.keep_all(branch)


RULES = [
    _renamed("start_time", "session_start_time"),
    _renamed("description", "session_description"),
    Rule("file_name|mode", "accepted; they change nothing", Work.remove),
    _renamed("general.divices", "general.devices"),
    _renamed("general.extracellular", "general.extracellular_ephys"),
    Rule("processing.*.BehavioralTimeseries", "`processing.*.BehavioralTimeSeries`", _respelt),
    Rule("general.devices.*", "a `Device`, with the text as its description", general.device),
    Rule(
        "general.extracellular_ephys",
        "electrode groups linked to their devices; `electrode_map` (m), `electrode_group`, "
        "`impedance` and `filtering` as the electrodes table",
        general.electrodes,
    ),
    Rule(
        "general.optogenetics|intracellular_ephys.*",
        "a site or electrode linked to its device; `473 nm` as a number",
        general.with_device,
    ),
    Rule(
        "general.optophysiology.*",
        "an `ImagingPlane` with its channels, linked to its device",
        general.imaging_plane,
    ),
    Rule("acquisition.timeseries", "each series in it as `acquisition.X`", _out_of_timeseries),
    Rule("acquisition.images", "an `Images` collection, x first", imaging.images),
    Rule("analysis.*", "unchanged if it is a table or series, else in `/scratch`", _plain_data),
    Rule(
        "processing.*.BehavioralEvents.*",
        "`events.X`, an `EventsTable`; +1 and -1 become one row with a `duration`",
        rows.events,
    ),
    Rule("acquisition.*", "`events.X`, if it has only times or annotations", rows.timed_only),
    Rule(
        "processing.*",
        "`UnitTimes` and `EventWaveform` as rows of `units`, with `waveforms` and `electrodes`; "
        "`electrode_idx` counts from 0",
        rows.units,
    ),
    Rule(
        "processing.*.ImageSegmentation.*",
        "a `PlaneSegmentation` with a row for each ROI; `pixmap` is (row, column) from 0",
        imaging.segmentation,
    ),
    Rule(
        "processing.*.DfOverF|Fluorescence.*",
        "a `RoiResponseSeries`, time first, tied by `roi_names` to its `PlaneSegmentation`",
        imaging.traces,
    ),
    Rule(
        "acquisition|stimulus|processing|analysis.**",
        "each series in its current type and unit, with `site`, `imaging_plane`, `electrode_name` "
        "and `electrode_idx` as links, and `source` in its comments",
        series.series,
    ),
    Rule(
        "processing.*.*",
        "the same interface, if NWB still has it; else its series move to the module",
        modules.interface,
    ),
    Rule(
        "processing.*",
        "a `ProcessingModule`; its other texts go to `/scratch`",
        modules.module_fields,
    ),
    Rule(
        "epochs",
        "`trial_###` as rows of `intervals.trials` in numeric order; others as `intervals.epochs`",
        rows.epochs,
    ),
    Rule("", "patch-clamp sweeps as rows of `intracellular_recordings`", modules.sweeps),
    Rule("", "shared timestamps as links", series.share_timestamps),
]

_CLASSIC_NAMES = {
    *("divices", "extracellular", "BehavioralTimeseries", "BehavioralEvents", "UnitTimes"),
    *("EventWaveform", "pixmap", "pix_mask", "img_mask", "roi_names", "electrode_map"),
    *("electrode_idx", "electrode_name", "ancestry", "num_samples", "images"),
}
_CLASSIC_STARTS = ("start_time", "description", "file_name", "mode", "epochs", "analysis")
_NAMED_BY_TEXT = ("device", "site", "imaging_plane", "excitation_lambda", "emission_lambda")


def has_classic_keys(entries: Entries) -> bool:
    """A quick look, which spares current dictionaries the rules."""
    return any(_looks_classic(key, entry.value) for key, entry in entries.items())


def _looks_classic(key: Key, value: object) -> bool:
    is_text = isinstance(value, str | bytes)
    return (
        key[0] in _CLASSIC_STARTS
        or key[:2] == ("acquisition", "timeseries")
        or not _CLASSIC_NAMES.isdisjoint(key)
        or (is_text and key[-1] in _NAMED_BY_TEXT)
        or (
            len(key) == 3
            and key[:2] in (general.DEVICES, general.EXTRACELLULAR)
            and not isinstance(value, Table)
        )
    )


def as_markdown() -> str:
    lines = ["| Classic | Becomes |", "|---|---|"]
    for rule in RULES:
        pattern = f"`{rule.pattern}`".replace("|", "\\|") if rule.pattern else "anywhere"
        lines.append(f"| {pattern} | {rule.becomes} |")
    return "\n".join(lines)
