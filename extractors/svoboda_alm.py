"""Svoboda-lab ephys sessions in the layout of CRCNS alm-1: data_structure_* and meta_data_*."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from exp2nwb.extractors._parts import Dictionary, Parts
from exp2nwb.extractors._svoboda.fields import Field
from exp2nwb.extractors._svoboda.session import (
    COMMON_PSTRINGS,
    SUFFIXES,
    SvobodaSession,
    data_file,
    kind_of,
    stimulus,
)

from exp2nwb import ConversionError, LazyArray, Link, Session

TRIED_ON = "generated files only"
OPTIONS: dict[str, str] = {}
PSTRINGS = [
    *COMMON_PSTRINGS,
    "acquisition.timeseries.extracellular_traces",
    "acquisition.timeseries.lick_trace",
    "general.extracellular_ephys",
    "general.optogenetics",
    "processing.extracellular_units.top_datasets",
    "processing.extracellular_units.EventWaveform",
    "processing.extracellular_units.UnitTimes",
    "stimulus.presentation.auditory_cue",
    "stimulus.presentation.photostimulus",
    "stimulus.presentation.pole_in",
    "stimulus.presentation.pole_out",
]

UNITS = "processing.extracellular_units"
WAVEFORM_RATE = 19531.25
# PhotostimulationType: the axons that were stimulated, and where.
STIMULATION = {1: ("PT axonal stimulation", "PONS"), 2: ("IT axonal stimulation", "ALM")}


def detect(path: Path) -> bool:
    return kind_of(path) == "ephys"


def parts(session: Session) -> Parts:
    data = Field.of_file(data_file(session, "ephys"))
    return AlmSession(session, data).parts(PSTRINGS)


class AlmSession(SvobodaSession):
    description = (
        "Extracellular recording in anterior lateral motor cortex during pole localisation."
    )
    publication = "doi:10.1038/nature14178"

    def __init__(self, session: Session, data: Field) -> None:
        self.traces = data["timeSeriesArrayHash"].hash()["EphusVars"]
        super().__init__(session, data, find_metadata(session, data))
        self.times = self.seconds(self.traces["time"].numbers(), self.traces["timeUnit"])
        self.good = self.trial_property("GoodTrials") == 1
        self.stimulation = self.trial_property("PhotostimulationType")
        self.probe = self.meta.get("extracellular")
        units = data["eventSeriesHash"].hash()
        self.units = {unit_name(key, units): units[key] for key in units.names}

    # Trials

    def moments(self, name: str) -> np.ndarray:
        """Trial properties count from the start of their trial."""
        return self.trial_starts + self.seconds(
            self.trial_property(name), self.data["trialTimeUnit"]
        )

    def epochs(self) -> Dictionary:
        def tags(row: int) -> list[str]:
            kind = self.stimulation[row]
            light = "no stimulation" if kind == 0 else STIMULATION.get(kind, ("discard",))[0]
            return ["good trial" if self.good[row] else "non-performing", light]

        fired = {
            int(name[5:]): set(unit["eventTrials"].numbers().tolist())
            for name, unit in self.units.items()
        }
        present = [
            [unit for unit in sorted(fired) if trial in fired[unit]]
            for trial in self.trial_ids.tolist()
        ]
        return self.trials(
            np.nanmax(self.times, initial=-np.inf),
            self.good,
            tags,
            pole_in_time=(self.moments("PoleInTime"), "When the sample epoch began."),
            pole_out_time=(self.moments("PoleOutTime"), "When the delay began."),
            cue_time=(self.moments("CueTime"), "When the go cue began."),
            photostimulation_type=(
                self.stimulation,
                "0 none, 1 PT axons, 2 IT axons; else discard.",
            ),
            raw_file=(self.raw_files(), "The file that holds this trial's raw voltages."),
            **(
                {"units_present": (present, "The ids of the units that fired.")}
                if any(present)
                else {}
            ),
        )

    def analysis(self) -> Dictionary:
        return self.trial_summary(self.good)

    def raw_files(self) -> list[str]:
        names = self.data.get("descrHash").get("value").texts()
        return [names[trial - 1] if 0 < trial <= len(names) else "" for trial in self.trial_ids]

    # The rig

    def general_devices(self) -> Dictionary:
        probe = "; ".join(
            filter(None, (self.probe.get(n).text() for n in ("probeType", "probeSource")))
        )
        return {
            "general.devices.ephys_acquisition.description": probe or "A silicon probe.",
            "general.devices.photostim_source.description": "The stimulating laser.",
        }

    def general_extracellular_ephys(self) -> Dictionary:
        locations = self.probe.get("siteLocations")
        rows = (
            locations.value
            if isinstance(locations.value, np.ndarray) and locations.value.ndim == 2
            else None
        )
        millimetres = (
            [site.numbers(3).tolist() for site in locations] if rows is None else rows.tolist()
        )
        # Sites that share their first two coordinates lie on one shank.
        shanks = list(dict.fromkeys(tuple(site[:2]) for site in millimetres))
        settings = (
            Field(
                {k: v for k, v in self.probe.value.items() if k != "siteLocations"}, self.meta.file
            )
            if self.probe
            else self.probe
        )
        shank = {
            "device": "ephys_acquisition",
            "location": self.probe.get("recordingLocation").text() or None,
            "description": settings.text() or None,
        }
        fields: Dictionary = {f"shank_{number}": shank for number in range(len(shanks) or 1)}
        if millimetres:
            fields["electrode_map"] = np.array(millimetres) / 1000
            fields["electrode_group"] = [f"shank_{shanks.index(tuple(s[:2]))}" for s in millimetres]
        return {"general.extracellular_ephys": fields}

    def sites(self) -> list[str]:
        """The places of stimulation: those listed, then any that trials name but the list lacks."""
        listed = self.meta.get("photostim").get("photostimLocation").texts()
        used = [place for kind, (_, place) in STIMULATION.items() if kind in self.stimulation]
        return listed + [place for place in used if place not in map(str.upper, listed)]

    def general_optogenetics(self) -> Dictionary:
        photostim, sites = self.meta.get("photostim"), {}
        for index, place in enumerate(self.sites()):
            details = {
                name: list(photostim.get(name))[index : index + 1]
                for name in ("photostimCoordinates", "stimulationMethod", "identificationMethod")
            }
            wavelength = photostim.get("photostimWavelength")
            sites[f"site_{index + 1}"] = {
                "device": Link("general.devices.photostim_source"),
                "location": place,
                "description": "; ".join(
                    f"{name}: {d[0].text()}" for name, d in details.items() if d
                )
                or None,
                "excitation_lambda": next(iter(wavelength)).numbers()[0] if wavelength else None,
            }
        return {"general.optogenetics": sites}

    # Traces

    def trace(self, name: str) -> np.ndarray:
        names = self.traces["idStr"].texts()
        if name not in names:
            raise self.traces["idStr"].error(f"does not list {name}. Mend the file.")
        return self.traces["valueMatrix"].matrix(len(self.times), len(names))[:, names.index(name)]

    def trace_series(self, name: str, **fields: Any) -> Dictionary:
        details = dict(
            zip(
                self.traces["idStr"].texts(), self.traces.get("idStrDetailed").texts(), strict=False
            )
        )
        times = self.times if name == "lick_trace" else Link("acquisition.lick_trace.timestamps")
        return {
            "data": self.trace(name),
            "timestamps": times,
            "description": details.get(name),
            **fields,
        }

    def acquisition_timeseries_lick_trace(self) -> Dictionary:
        return {"acquisition.lick_trace": self.trace_series("lick_trace", unit="volts")}

    def acquisition_timeseries_extracellular_traces(self) -> Dictionary:
        """The voltages lie in files of their own, so this part only names them."""
        files = [name for name in self.raw_files() if name]
        about = {
            "notes": "The files of raw voltages; intervals.trials.raw_file gives each trial's."
        }
        return (
            {"scratch.extracellular_traces": files, "scratch.extracellular_traces.attrs": about}
            if files
            else {}
        )

    def stimulus_presentation_photostimulus(self) -> Dictionary:
        milliwatts = {"unit": "watts", "conversion": 0.001}
        series = {
            "aom_input_trace": self.trace_series("aom_input_trace", unit="volts"),
            "laser_power": self.trace_series("laser_power", **milliwatts),
        }
        sample_trials = self.traces["trial"].numbers(len(self.times))
        for kind, (label, place) in STIMULATION.items():
            if len(trials := self.trial_ids[self.stimulation == kind]):
                site = [site.upper() for site in self.sites()].index(place) + 1
                series[f"photostimulus_{kind}"] = self.trace_series(
                    "laser_power",
                    data=DuringTrials(self.trace("laser_power"), sample_trials, trials),
                    description=f"Laser power in trials of {label}; zero in all others.",
                    site=Link(f"general.optogenetics.site_{site}"),
                    **milliwatts,
                )
        return {"stimulus.presentation": series}

    def onsets(self, name: str, source: str, description: str) -> Dictionary:
        times = self.moments(source)
        return stimulus(name, description, np.ones(len(times), np.int8), times, unit="n/a")

    def stimulus_presentation_auditory_cue(self) -> Dictionary:
        return self.onsets("auditory_cue", "CueTime", "The onset of each go cue.")

    def stimulus_presentation_pole_in(self) -> Dictionary:
        return self.onsets("pole_in", "PoleInTime", "When the pole came within reach.")

    def stimulus_presentation_pole_out(self) -> Dictionary:
        return self.onsets("pole_out", "PoleOutTime", "When the pole was withdrawn.")

    # Units

    def spike_times(self, unit: Field) -> np.ndarray:
        return self.seconds(unit["eventTimes"].numbers(), unit["timeUnit"])

    def processing_extracellular_units_top_datasets(self) -> Dictionary:
        methods = (
            f"{n}: {self.probe[n].text()}."
            for n in ("spikeSorting", "identificationMethod")
            if self.probe.get(n)
        )
        return {f"{UNITS}.description": " ".join(["How the units were found.", *methods])}

    def processing_extracellular_units_UnitTimes(self) -> Dictionary:
        fields = {}
        for name, unit in self.units.items():
            times = self.spike_times(unit)
            fields[f"{UNITS}.UnitTimes.{name}"] = {
                "times": times,
                "trial_ids": unit["eventTrials"].integers(len(times)),
                "cell_type": unit.get("cellType").text(),
                "depth": unit["depth"].numbers(1)[0] if unit.get("depth") else None,
            }
        return fields

    def processing_extracellular_units_EventWaveform(self) -> Dictionary:
        fields: Dictionary = {}
        for name, unit in self.units.items():
            times = self.spike_times(unit)
            if not len(times) or not unit.get("waveforms"):
                continue
            channel = unit["channel"]
            electrodes = channel.integers(None if channel.numbers().size == 1 else len(times)) - 1
            if electrodes.min() < 0:
                raise channel.error("must count sites from 1. Mend the file.")
            fields[f"{UNITS}.EventWaveform.{name}"] = {
                "data": unit["waveforms"].matrix(len(times), -1),
                "data.attrs": {"unit": "unknown"},  # the dataset does not document its scale
                "timestamps": times,
                "electrode_idx": [np.bincount(electrodes).argmax()],
                "electrode_of_each_spike": np.broadcast_to(electrodes, len(times)),
                "rate_in_hz": WAVEFORM_RATE,
            }
        return fields


class DuringTrials(LazyArray):
    """A trace that is zero outside some trials, made as it is written rather than copied."""

    parallel = True

    def __init__(self, trace: np.ndarray, sample_trials: np.ndarray, trials: np.ndarray) -> None:
        self.trace, self.sample_trials, self.trials = trace, sample_trials, trials
        self.shape, self.dtype = trace.shape, trace.dtype
        self.identity = (trace, sample_trials, trials)

    def read(self, start: int, stop: int) -> np.ndarray:
        ids = self.sample_trials[start:stop]
        firsts = np.flatnonzero(np.r_[True, ids[1:] != ids[:-1]])
        wanted = np.repeat(np.isin(ids[firsts], self.trials), np.diff(firsts, append=len(ids)))
        return np.where(wanted, self.trace[start:stop], 0)


def unit_name(key: str, units: Field) -> str:
    """Units keep the number in their key, whatever their position."""
    number = re.search(r"\d+$", key)
    if number is None:
        raise units.error(
            f"has the key {key!r}, where unit1, unit2 and so on belong. Mend the file."
        )
    return f"unit_{int(number[0]):02}"


def find_metadata(session: Session, data: Field) -> Field:
    """META; else what mat2h5 -m put in the data file; else meta_data_* beside it."""
    tail = data.file.stem.removeprefix("data_structure_")
    stems = (f"meta_data_{tail}", f"meta_data_{re.sub('[a-e]$', '', tail)}")
    beside = [
        data.file.with_name(stem + suffix)
        for stem in stems
        for suffix in (data.file.suffix, *SUFFIXES)
    ]
    given = (
        session.meta_path
        if session.meta_path and session.meta_path.suffix.lower() not in (".yaml", ".yml")
        else None
    )
    file = given or (
        None if data.get("metadata") else next(filter(Path.is_file, beside), beside[0])
    )
    if file and not file.is_file():
        raise ConversionError(
            f"{data.file}: its metadata, {file.name}, is not beside it. Give it as the second "
            "argument."
        )
    session.claim(*filter(None, [file]))
    meta = Field.of_file(file) if file else data["metadata"]
    named = re.search(r"(?i)ANM(\d+)_(\d{8})", data.file.name)
    for field, expected in zip(
        ("animalID", "dateOfExperiment"), named.groups() if named else (), strict=False
    ):
        stated = "".join(meta[field].texts()[:1])
        if re.sub(r"\D", "", stated) not in ("", expected):
            raise meta[field].error(
                f"is {stated}, but the data is {data.file.name}. Give that session's metadata."
            )
    return meta
