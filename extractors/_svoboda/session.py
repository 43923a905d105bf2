"""What both kinds of session have: a clock, trials, a subject and an origin."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime, time
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from exp2nwb.extractors._parts import Dictionary, Parts
from exp2nwb.extractors._svoboda.fields import Field
from exp2nwb.extractors._svoboda.matfile import field_names

from exp2nwb import ConversionError, Session, Table, read_text

SUFFIXES = (".mat", ".h5", ".hdf5")
COMMON_PSTRINGS = [
    "top_datasets",
    "analysis",
    "epochs",
    "general.devices",
    "general.subject",
    "general.top_datasets",
]
_JANELIA = "America/New_York"
_SECONDS = {
    "millisecond": (1, 1000),
    "second": (1, 1),
    "minute": (60, 1),
    "hour": (3600, 1),
    "day": (86400, 1),
}
_LINES = (
    "animalStrain",
    "animalGeneModification",
    "animalGeneCopy",
    "animalGeneticBackground",
    "animalSource",
)
_ELSEWHERE = {
    *("animalID", "species", "sex", "dateOfExperiment", "timeOfExperiment", "experimenters"),
    *("extracellular", "photostim", "virus", "surgicalManipulation", "citation"),
}


def kind_of(path: Path) -> str | None:
    """ephys or ophys, by the struct's fields or else by the lab's way of naming files."""
    if path.suffix.lower() not in SUFFIXES or not path.is_file():
        return None
    names = field_names(path)
    if b"trialTypeMat" in names and b"eventSeriesHash" in names:
        return "ephys"
    if b"trialTypeMat" in names and (b"eventSeriesArrayHash" in names or b"metaDataHash" in names):
        return "ophys"
    if path.name.startswith("data_structure_"):
        return "ephys"
    return "ophys" if re.match(r"an\d+_.*(_sess+ion|_data_struct)\.", path.name) else None


def data_file(session: Session, kind: str) -> Path:
    files = (
        [session.path]
        if session.path.is_file()
        else [f for f in session.files() if kind_of(f) == kind]
    )
    if len(files) != 1:
        raise ConversionError(
            f"{session.path}: it holds {len(files)} {kind} sessions. Give one file."
        )
    session.claim(files[0])
    return files[0]


class SvobodaSession:
    """A method for each p-string, named after it. The files are read once, for all of them."""

    description: str
    publication: str

    def __init__(self, session: Session, data: Field, meta: Field) -> None:
        self.session, self.data, self.meta = session, data, meta
        self.trial_ids = data["trialIds"].integers()
        count = len(self.trial_ids)
        self.trial_starts = self.seconds(
            data["trialStartTimes"].numbers(count), data["trialTimeUnit"]
        )
        self.type_names = data["trialTypeStr"].texts()
        self.types = data["trialTypeMat"].matrix(len(self.type_names), count).T == 1
        self.properties = data["trialPropertiesHash"].hash()

    def parts(self, pstrings: Sequence[str]) -> Parts:
        return {pstring: getattr(self, pstring.replace(".", "_")) for pstring in pstrings}

    def seconds(self, times: np.ndarray, unit: Field) -> np.ndarray:
        """Each series states its own unit, by an id."""
        ids, names = (
            self.data["timeUnitIds"].integers().tolist(),
            self.data["timeUnitNames"].texts(),
        )
        name = dict(zip(ids, names, strict=False)).get(int(unit.integers(1)[0]), "")
        if name.lower().rstrip("s") not in _SECONDS:
            raise unit.error(
                f"is {unit.text()}, which timeUnitNames gives no known unit. Mend the file."
            )
        numerator, denominator = _SECONDS[name.lower().rstrip("s")]
        return times if numerator == denominator else times * numerator / denominator

    def trial_property(self, name: str) -> np.ndarray:
        return self.properties[name].numbers(len(self.trial_ids))

    def _day(self, name: str) -> date | None:
        with suppress(ValueError, IndexError):
            return datetime.strptime(
                re.sub(r"\D", "", self.meta.get(name).texts()[0]), "%Y%m%d"
            ).date()
        return None

    def top_datasets(self) -> Dictionary:
        fields: Dictionary = {"session_description": self.description}
        fields["identifier"] = self.data.file.stem
        day = self._day("dateOfExperiment")
        clock = re.fullmatch(r"(\d\d):?(\d\d):?(\d\d)", self.meta.get("timeOfExperiment").text())
        if "session_start_time" in self.session.metadata and not (day and clock):
            return fields
        if day is None:
            raise self.meta.get("dateOfExperiment").error("is not a date. Set session_start_time.")
        if clock is None:
            self.session.warn(
                f"{self.meta.file}: timeOfExperiment was not recorded, so the session is dated at "
                "midnight. Set session_start_time if you know better."
            )
        zone = self.session.timezone or ZoneInfo(_JANELIA)
        try:
            start = datetime.combine(day, time.fromisoformat(clock[0] if clock else "00:00"), zone)
        except ValueError:
            raise self.meta["timeOfExperiment"].error("is not a time. Mend the file.") from None
        return fields | {"session_start_time": start}

    def general_subject(self) -> Dictionary:
        def lines(*names: str) -> str | None:
            found = [key for key in sorted(self.meta.names) if key.rstrip("0123456789") in names]
            return "; ".join(filter(None, (self.meta[key].text() for key in found))) or None

        born, day = self._day("dateOfBirth"), self._day("dateOfExperiment")
        sex, weight = self.meta.get("sex").text()[:1].upper(), self.meta.get("weightBefore").text()
        subject = {
            "subject_id": "".join(self.meta["animalID"].texts()[:1]) or None,
            "species": self.meta.get("species").text() or None,
            "sex": sex if sex in ("M", "F") else "U",
            "strain": lines("animalStrain"),
            "genotype": lines("animalGeneModification"),
            "description": "; ".join(f"{name}: {lines(name)}" for name in _LINES if lines(name))
            or None,
            "weight": f"{weight} g" if re.fullmatch(r"[\d.]+", weight) else None,
            "date_of_birth": born
            and datetime(born.year, born.month, born.day, tzinfo=ZoneInfo(_JANELIA)),
            "age": f"P{(day - born).days}D" if born and day and born <= day else None,
        }
        return {"general.subject": subject}

    def general_top_datasets(self) -> Dictionary:
        rest = [
            key
            for key in sorted(self.meta.names)
            if key not in _ELSEWHERE and not key.startswith(_LINES)
        ]
        general = {
            "lab": "Svoboda lab",
            "institution": "Janelia Research Campus",
            "related_publications": [
                self.publication,
                *filter(None, self.meta.get("citation").texts()),
            ],
            "experimenter": list(filter(None, self.meta.get("experimenters").texts())) or None,
            "keywords": list(filter(None, self.meta.get("behavior").get("task_keyword").texts()))
            or None,
            "virus": self.meta.get("virus").text() or None,
            "surgery": self.meta.get("surgicalManipulation").text() or None,
            "notes": "\n".join(f"{key}: {self.meta[key].text()}" for key in rest if self.meta[key])
            or None,
        }
        # As in the original, longer texts may lie in a folder that NWB_DATA names.
        for name in ("surgery", "data_collection", "experiment_description"):
            file = Path(os.environ.get("NWB_DATA", ""), f"{name}.txt")
            if os.environ.get("NWB_DATA") and file.is_file():
                general[name] = f"{read_text(file).strip()} {general.get(name) or ''}".strip()
        return {"general": general}

    def trials(
        self, last_time: float, good: np.ndarray, tags: Callable[[int], list[str]], **columns: Any
    ) -> Dictionary:
        """`columns` are pairs of values and description; those named *_time are moments."""
        starts = self.trial_starts
        order = np.argsort(starts, kind="stable")
        stops = np.empty(len(starts))
        stops[order] = np.r_[starts[order][1:], np.fmax(last_time, starts[order][-1:])]
        names = np.array(self.type_names)
        own = {
            "id": self.trial_ids,
            "start_time": starts,
            "stop_time": stops,
            "tags": [[*names[types].tolist(), *tags(row)] for row, types in enumerate(self.types)],
            "good_trial": good,
        }
        descriptions = {
            "stop_time": "The source has none: this is the next trial's start or, for the last "
            "trial, the last recorded time.",
            "good_trial": "Whether the trial is fit for analysis.",
        }
        for name, (values, description) in columns.items():
            own[name], descriptions[name] = values, description
        moments = [name for name in columns if name.endswith("_time")]
        return {"intervals.trials": Table(own, descriptions, times=moments)}

    def trial_summary(self, good: np.ndarray) -> Dictionary:
        columns = {
            "id": self.trial_ids,
            "trial_start_times": self.trial_starts,
            "good_trials": good,
            "trial_type_mat": self.types,
        }
        descriptions = {
            "trial_start_times": "In seconds.",
            "good_trials": "Whether the trial is fit for analysis.",
            "trial_type_mat": f"Whether the trial is of each type: {', '.join(self.type_names)}.",
        }
        return {
            "analysis.trial_types": Table(columns, descriptions, times=["trial_start_times"]),
            "analysis.trial_types.description": "Hit is correct, Err wrong and NoLick unanswered; "
            "L and R are the instructed side.",
        }


def stimulus(
    name: str, description: str, data: np.ndarray, times: np.ndarray, **fields: Any
) -> Dictionary:
    """A series of the samples that have a time; none at all if there are none."""
    known = np.isfinite(times)
    series = {"data": data[known], "timestamps": times[known], "description": description, **fields}
    return {f"stimulus.presentation.{name}": series} if known.any() else {}
