"""Running conversions and reading their results with pynwb."""

import subprocess
import sys
import textwrap
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import nwbinspector
import pynwb
import pytest

import exp2nwb

START = "2024-05-06T10:00:00-04:00"
ZONE = {"timezone": "America/New_York"}
STARTED = {"session_start_time": START}
SUBJECT = {
    "general.subject": {"subject_id": "m7", "species": "Mus musculus", "sex": "F", "age": "P90D"}
}


def convert(data, **keywords):
    keywords.setdefault("output", "out.nwb")
    keywords.setdefault("replace", True)
    with warnings.catch_warnings(action="ignore"):
        return exp2nwb.convert(data, **keywords)


@contextmanager
def opened(path):
    with warnings.catch_warnings(action="ignore"), pynwb.NWBHDF5IO(Path(path), "r") as io:
        yield io.read()


@contextmanager
def converted(data, **keywords):
    with opened(convert(data, **keywords)) as nwb:
        yield nwb


def problems(data, **keywords):
    """The message of a conversion that must fail, and leave nothing under the output's name."""
    with pytest.raises(exp2nwb.ConversionError) as caught:
        convert(data, **keywords)
    assert not Path(keywords.get("output", "out.nwb")).exists()
    return str(caught.value)


def write(dictionary, output="out.nwb", **keywords):
    """One dictionary, through a part, to a checked file."""
    with warnings.catch_warnings(action="ignore"):
        exp2nwb.write_part("everything", {**STARTED, **dictionary}, "project", **keywords)
        return exp2nwb.assemble("project", output, replace=True).output


def refusal(dictionary):
    with pytest.raises(exp2nwb.ConversionError) as caught:
        write(dictionary)
    return str(caught.value)


def series(name, data, **fields):
    fields = {"data": data, "unit": "a.u.", "rate": 10.0, **fields}
    return {f"acquisition.{name}.{key}": value for key, value in fields.items()}


def text_file(path, content):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(content).lstrip("\n"), "utf-8")
    return path


def plugin(path, body):
    imports = "import numpy as np\nfrom exp2nwb import *\n"
    return text_file(path, imports + textwrap.dedent(body))


def command(*arguments):
    return [sys.executable, "-m", "exp2nwb", *map(str, arguments)]


def cli(*arguments, **keywords):
    done = subprocess.run(command(*arguments), capture_output=True, text=True, **keywords)
    done.text = done.stdout + done.stderr
    return done


def critical_findings(path):
    config = nwbinspector.load_config("dandi")
    with warnings.catch_warnings(action="ignore"):
        found = list(nwbinspector.inspect_nwbfile(Path(path), config=config))
    grave = ("ERROR", "PYNWB_VALIDATION", "CRITICAL")
    return [message.message for message in found if message.importance.name in grave]


def times_of(timeseries):
    return np.asarray(timeseries.get_timestamps()[:])
