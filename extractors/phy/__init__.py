"""Kilosort 1 to 4 and Phy: spike times, cluster tables, amplitudes and templates."""

from pathlib import Path

import numpy as np
from exp2nwb.extractors import _options
from exp2nwb.extractors._electrodes import TABLE, Device, Electrodes, Site
from exp2nwb.extractors._parts import Dictionary, Parts, as_parts, safe_name
from exp2nwb.extractors.phy.clusters import cluster_columns
from exp2nwb.extractors.phy.folder import SorterFolder
from exp2nwb.extractors.phy.pairing import SpikeClock, find_clock
from exp2nwb.extractors.phy.spikes import Spikes
from exp2nwb.extractors.phy.templates import Templates

from exp2nwb import ConversionError, Ragged, Recording, Rows, Session, Table

FOLLOWS_RECORDINGS = True
TRIED_ON = "a real Kilosort 4 output, and generated ones"
OPTIONS = {
    "recording": "the series or raw file that was sorted, a list if several were joined, or `none`",
    "rate": "the sampling rate in Hz, where params.py gives none",
    "name": "store the units as processing.ecephys.NAME rather than in the units table",
    "amplitudes": "store each spike's amplitude (default true)",
    "templates": "store templates and peak electrodes (default true)",
}


def detect(path: Path) -> bool:
    labels = ("spike_clusters.npy", "spike_templates.npy", "params.py")
    return (path / "spike_times.npy").is_file() and any((path / name).is_file() for name in labels)


def parts(session: Session) -> Parts:
    folder = SorterFolder(session)
    spikes = Spikes(folder)
    clock = find_clock(session, folder, spikes.last_sample)
    name = _options.text(session, "name")
    path = f"processing.ecephys.{safe_name(name)}" if name else "units"
    columns: Dictionary = {
        "id": spikes.ids,
        "spike_times": Ragged(spikes.times(clock), spikes.ends),
    }
    descriptions = {"spike_times": "The times of each unit's spikes, in seconds."}
    fields: Dictionary = {
        f"{path}.neurodata_type": "Units",
        f"{path}.description": "Units sorted by Kilosort or curated in Phy.",
        f"{path}.spike_times.resolution": 1 / clock.rate,
    }
    if name:
        fields["processing.ecephys.description"] = "Processed extracellular recordings."
    if folder.has("amplitudes.npy") and _options.flag(session, "amplitudes", True):
        columns["spike_amplitudes"] = Ragged(spikes.by_unit("amplitudes.npy"), spikes.ends)
        descriptions["spike_amplitudes"] = "Each spike's amplitude, in the sorter's own units."
    electrodes = Electrodes(session)
    if (
        folder.has("templates.npy")
        and len(spikes.ids)
        and _options.flag(session, "templates", True)
    ):
        templates = Templates(folder, spikes)
        peaks, waveforms = templates.peaks()
        columns |= {
            "template": templates,
            "waveform_mean": waveforms,
            "peak_channel": templates.channels[peaks],
        }
        if rows := _peak_electrodes(session, folder, clock, templates, peaks, electrodes):
            columns["electrodes"] = rows
        descriptions |= {name: _ABOUT[name] for name in _ABOUT if name in columns}
        fields[f"{path}.waveform_mean.unit"] = "arbitrary units"
        fields[f"{path}.waveform_mean.sampling_rate"] = clock.rate
    for column, (values, description) in cluster_columns(folder, spikes.ids, set(columns)).items():
        columns[column], descriptions[column] = values, description
    fields[path] = Table(columns, descriptions, times=[])
    return as_parts({path: fields} | electrodes.dictionaries())


_ABOUT = {
    "template": "The unit's template, as samples by the sorter's channels, in arbitrary units.",
    "waveform_mean": "The unit's template on its peak channel, in arbitrary units.",
    "peak_channel": "The column of the raw file on which the template is largest.",
    "electrodes": "The electrode on which the template is largest.",
}


def _peak_electrodes(
    session: Session,
    folder: SorterFolder,
    clock: SpikeClock,
    templates: Templates,
    peaks: np.ndarray,
    electrodes: Electrodes,
) -> Rows | None:
    """Rows of the sorted recording's electrodes or, without one, of the sorter's own map."""
    if clock.recordings:
        rows = _rows_in(clock.recordings[0], folder, templates.channels)
        if rows is None:
            session.warn(
                f"{folder.path}: the sorter's channels do not match those of "
                f"{clock.recordings[0].name}, so its units are not tied to electrodes."
            )
    elif folder.has("channel_positions.npy"):
        positions = np.asarray(folder.array("channel_positions.npy"), float)
        if positions.ndim != 2 or len(positions) != len(templates.channels):
            raise ConversionError(
                f"{folder.path}: channel_positions.npy has the shape {positions.shape}, but the "
                f"templates have {len(templates.channels)} channels. Use the files of one sorting."
            )
        channels = templates.channels.tolist()
        sites = [
            Site(c, None, None, *p[:2]) for c, p in zip(channels, positions.tolist(), strict=True)
        ]
        place = (
            folder.path.relative_to(session.root)
            if folder.path.is_relative_to(session.root)
            else folder.path.name
        )
        device = Device(safe_name("probe", place), "The probe in the sorter's channel map.")
        rows = list(electrodes.rows(device, sites, [str(channel) for channel in channels]).rows)
    else:
        rows = None
    return None if rows is None else Rows(TABLE, [[rows[peak]] for peak in peaks])


def _rows_in(recording: Recording, folder: SorterFolder, channels: np.ndarray) -> list[int] | None:
    # A copy without some channels, as preprocessing makes, numbers the rest anew.
    stated = folder.params.get("n_channels_dat")
    is_subset = isinstance(stated, int) and stated < len(recording.electrodes)
    if is_subset or not all(channel in recording.electrodes for channel in channels.tolist()):
        return None
    return [recording.electrodes[channel] for channel in channels.tolist()]
