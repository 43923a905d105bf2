"""Entities, from the metadata and from extractors, as plain pynwb reads them."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import support
from support import START, STARTED, SUBJECT, opened, plugin, text_file

import exp2nwb
from exp2nwb.cli import main
from exp2nwb.workflow.demo import make_demo

PAGE = (Path(__file__).parents[2] / "docs/entities.md").read_text("utf-8")
POWER = "general.calibrations.laser_power"
convert = partial(support.convert, check=False)
edit = partial(exp2nwb.edit, check=False)

# Neither exp2nwb nor the network is within this script's reach.
WITNESS = """
import socket, sys
sys.modules["exp2nwb"] = None
calls = []
def refuse(*arguments):
    calls.append(arguments)
    raise OSError("offline")
socket.socket.connect = socket.getaddrinfo = refuse
{snippet}
assert (eye.kind, eye.parameters["axial_length"].data) == ("eye", 3.3)
from dandi.cli.command import main
try:
    main(["validate", "000001/sub-demo1/sub-demo1_ecephys+ophys.nwb"])
except SystemExit as stopped:
    print("status", stopped.code or 0, "requests", calls)
"""


def blocks(language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", PAGE)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("entities")
    session, described = make_demo(folder / "exp2nwb-demo"), folder / "entities.yaml"
    text_file(described, blocks("yaml")[0])
    convert(session, metadata=described, output=folder / "eye.nwb", project=folder / "p")
    convert(session, output=folder / "plain.nwb", project=folder / "p")
    return folder


@pytest.fixture
def eye(made):
    return shutil.copy(made / "eye.nwb", "eye.nwb")


def small(described, output="out.nwb", **settings):
    """A session of one sheet, with these lines under `general`."""
    text_file("s/trials.csv", "start_time,stop_time\n0,1\n")
    text_file("s/exp2nwb.yaml", f"general: {{{described}}}")
    return convert("s", set=STARTED | settings, output=output)


def uuids(file):
    with exp2nwb.read(file) as nwb:
        return {found.name: found["uuid"] for found in nwb.find(where="uuid = *")}


def test_pynwb_reads_every_field(eye):
    with opened(eye) as nwb:
        lab = nwb.lab_meta_data
        calibration = lab["calibrations"]["laser_power"]
        stored = {
            p.name: (np.array(p.data).tolist(), p.unit) for p in calibration.parameters.children
        }
        assert stored == {
            "wavelength": (488, "nm"),
            "setting": ([10, 20, 30], "%"),
            "power": ([16, 33, 51], "uW"),
        }
        assert calibration.date.isoformat() == "2024-05-02T00:00:00-04:00"
        assert calibration.notes[:].tolist() == ["The meter was borrowed."]
        assert calibration.files["readings"].data == "calibrations/2024-05-02.csv"
        channel = lab["systems"]["ophthalmoscope"].channels["green"]
        assert channel.devices[:] == [nwb.devices["laser"], nwb.devices["pmt"]]
        place = lab["sources"]["animal"].sources["left_eye"].sources["optic_disc"]
        assert lab["epochs"]["first"].links["source"][0] is place
        assert lab["analyses"]["tuning"].links["inputs"][:] == [nwb.units, nwb.trials]
        assert lab["registrations"]["rigid"].parameters["transform"].data[0, 2] == 2.5
        assert (nwb.subject.sex, nwb.subject.parameters["cage"].data) == ("F", "B12")
    assert len(set(uuids(eye).values())) == 14


def test_without_exp2nwb_pynwb_the_inspector_and_dandi_accept_it(eye):
    pytest.importorskip("dandi")
    text_file("000001/dandiset.yaml", "identifier: '000001'")
    Path("000001/sub-demo1").mkdir()
    shutil.copy(eye, "000001/sub-demo1/sub-demo1_ecephys+ophys.nwb")
    script = WITNESS.format(snippet=blocks("python")[0])
    quiet = os.environ | {
        "DANDI_NO_ET": "1",
        "NO_ET": "1",
        "DANDI_CACHE": "ignore",
        "XDG_STATE_HOME": str(Path.cwd()),
    }
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, env=quiet)
    assert done.stdout.splitlines()[-1:] == ["status 0 requests []"], done.stdout + done.stderr
    assert "[NWBI." in done.stdout  # its suggestions show that NWB Inspector ran
    assert "[16 33 51] uW laser" in done.stdout


def test_the_pages_commands(made, capsys):
    shutil.copytree(made, ".", dirs_exist_ok=True)
    Path("eye.nwb").unlink()
    said = []
    for line in "".join(blocks("sh")).splitlines()[1:]:  # the fixture made the demo
        with pytest.raises(SystemExit) as stopped:
            main(shlex.split(line)[1:])
        said.append(capsys.readouterr())
        assert not stopped.value.code, said[-1]
    assert said[1].out == f"eye.nwb: {POWER} (Calibration)\n"
    assert re.findall(r"\w+(?= \()", said[3].out + said[4].out) == [
        "left_eye",
        "laser_power",
        "green",
    ]
    assert "eye.nwb" in said[5].out and "plain.nwb" not in said[5].out


def test_split_and_merge_keep_them(eye, made):
    exp2nwb.split(eye, "parts")
    assert exp2nwb.diff(eye, exp2nwb.assemble("parts", "again.nwb", check=False)) == []
    # The plain file has the same subject, as a core type.
    assert (
        exp2nwb.diff(eye, exp2nwb.merge([made / "plain.nwb", eye], "merged.nwb", check=False)) == []
    )


@pytest.mark.parametrize("in_place", [False, True])
def test_an_edit_adds_them_to_a_file_that_had_none(eye, made, in_place):
    plain = shutil.copy(made / "plain.nwb", "plain.nwb")
    edit(plain, metadata=made / "entities.yaml", in_place=in_place)
    assert exp2nwb.diff(eye, plain) == []
    exp2nwb.verify(plain)
    with opened(plain) as nwb:
        assert nwb.subject.parameters["cage"].data == "B12"


def test_a_part_adds_them_to_a_split_file(made):
    exp2nwb.split(made / "plain.nwb", "parts")
    exp2nwb.write_part("extra", {f"{POWER}.links.probe": "imec0"}, "parts")
    with opened(exp2nwb.assemble("parts", "out.nwb", check=False)) as nwb:
        calibration = nwb.lab_meta_data["calibrations"]["laser_power"]
        assert calibration.links["probe"][0] is nwb.devices["imec0"]


def test_edits_of_entities(eye):
    before = uuids(eye)
    disc = "general.sources.animal.sources.left_eye.sources.optic_disc"
    changes = {
        f"{POWER}.parameters.wavelength": "0.5 um",
        f"{POWER}.links.device": "pmt",
        f"{POWER}.date": "2024-05-03",
        "general.protocols.flicker.parameters.waveform": 3,
        f"{disc}.sources.cell.kind": "cone",
    }
    edit(eye, changes, remove="general.annotations.vessel")
    after = uuids(eye)
    assert after.pop("cell") and before.pop("vessel") and after == before
    with opened(eye) as nwb:
        calibration = nwb.lab_meta_data["calibrations"]["laser_power"]
        wavelength = calibration.parameters["wavelength"]
        assert (wavelength.data, wavelength.unit) == (0.5, "um")
        assert calibration.links["device"][0].name == "pmt"
        assert nwb.lab_meta_data["protocols"]["flicker"].parameters["waveform"].data == 3
        assert (
            nwb.lab_meta_data["epochs"]["first"].links["source"][0].sources["cell"].kind == "cone"
        )
    with pytest.raises(
        exp2nwb.ConversionError, match=r"links to general\.devices\.pmt, which is not"
    ):
        edit(eye, remove="general.devices.pmt")


def test_a_newer_extension_is_refused_by_name(eye):
    with h5py.File(eye, "r+") as file:
        stored = file["specifications/ndx-lab-entities/1.0.0/namespace"]
        stored[()] = stored[()].replace(b"1.0.0", b"2.0.0")
    with pytest.raises(exp2nwb.ConversionError, match=r"ndx-lab-entities 2\.0\.0, but"):
        edit(eye, {f"{POWER}.kind": "power"})


def test_a_file_without_entities_has_no_extension(made):
    with h5py.File(made / "plain.nwb") as file:
        assert "ndx-lab-entities" not in file["specifications"]


def test_a_uuid_follows_what_the_entity_belongs_to():
    described = (
        "devices: {laser: {kind: laser}}, sources: {eye: }, analyses: {fit: {}}, "
        "calibrations: {power: {date: 2024-05-02}}"
    )
    first = uuids(small(described, **SUBJECT))

    def changed(**settings):
        other = uuids(small(described, **(SUBJECT | settings)))
        return sorted(name for name in first if other[name] != first[name])

    assert changed(session_description="again", session_start_time="2024-05-06T14:00:00Z") == []
    assert changed(session_start_time="2024-05-07T10:00:00-04:00") == ["fit"]
    assert changed(**{"general.subject": {"subject_id": "m8"}}) == ["eye", "fit"]
    assert changed(**{"general.devices.laser.serial_number": "2"}) == ["laser"]
    assert changed(**{"general.calibrations.power.date": "2024-05-03"}) == ["power"]


def test_an_extractor_gives_them_and_the_metadata_wins():
    stated = "7308ee27-73fb-49f9-849a-d9f601dbd631"
    body = f"""
        PSTRINGS = ["general.protocols"]
        def general_protocols(session):
            given = {{"rate": "8 Hz", "data": np.eye(2), "timestamps": 3, "power": "5 mW", "gap": "1 s"}}
            return {{
                "session_start_time": "2024-05-06T10:01:00-04:00",
                "general.protocols.p": {{"parameters": given, "links.by": Link("general.devices.led")}},
                "general.devices.led": {{"links.shows": "p", "uuid": "{stated.upper()}"}},
                "general.entities.e": {{"files": ["a/x.csv", "b/x.csv"], "links.to": "{stated}"}},
            }}
    """
    settings = {"general.protocols.p.parameters": {"power": "2 W", "gap": 4}}
    data = text_file("raw.txt", "")
    with opened(convert(data, extractor=plugin("lab.py", body), set=STARTED | settings)) as nwb:
        protocol, other = nwb.lab_meta_data["protocols"]["p"], nwb.lab_meta_data["entities"]["e"]
        assert {
            p.name: (np.array(p.data).tolist(), p.unit) for p in protocol.parameters.children
        } == {
            "rate": (8, "Hz"),
            "data": ([[1, 0], [0, 1]], None),
            "timestamps": (3, None),
            "power": (2, "W"),
            "gap": (4, "s"),
        }
        assert protocol.links["by"][0].links["shows"][0] is protocol
        assert other.links["to"][0].uuid == stated
        assert sorted(file.data for file in other.files.children) == ["a/x.csv", "b/x.csv"]
        assert nwb.session_start_time.isoformat() == START


def test_a_field_with_no_place_is_kept_and_reported():
    result = small("calibrations: {a: {kind: power, wavelength: 488}}")
    assert list(result.moved) == ["general.calibrations.a.wavelength"]
    assert "general.calibrations: a" in result.contents


UUID = "uuid: 7308ee27-73fb-49f9-849a-d9f601dbd631"


@pytest.mark.parametrize(
    ("described", "message"),
    [
        ("calibration: {a: {kind: x}}", "Did you mean general.calibrations.a.kind?"),
        (
            "calibrations: {a: {paramters: {b: 1}}}",
            "Did you mean general.calibrations.a.parameters?",
        ),
        ("devices: {a: {parameter: {b: 1}}}", "Did you mean general.devices.a.parameters.b?"),
        ("calibrations: {a: 5}", "expected the fields of a Calibration"),
        ("epochs: {a: {parameters: {b: 0,5 mW}}}", "'5 mW' stands alone after a comma"),
        ("epochs: {a: {parameters: {b: [1 mW, 1 W]}}}", "it mixes mW, W"),
        ("epochs: {a: {parameters: {b: 1 mW, b.unit: W}}}", "b.unit is given twice"),
        (
            "epochs: {a: {parameters: {b: {value: high, unit: W}}}}",
            "it is text, but has the unit W",
        ),
        ("epochs: {a: {parameters: {b: {unit: W}}}}", "no value"),
        ("epochs: {a: {parameters: {b: 1, unit: W}}}", "a unit belongs to one parameter"),
        ("epochs: {a: {parameters: {laser: {power: 1}}}}", "parameters.laser_power"),
        ("epochs: {a: {parameters: {namespace: x}}}", "NWB uses the name namespace"),
        ("epochs: {a: {parameters: [1, 2]}}", "Write parameters: {NAME: ...}"),
        (
            "epochs: {a: {links: {b: frist}}, first: }",
            "no entity is named frist. Did you mean 'first'?",
        ),
        (
            "epochs: {a: {links: {b: c}}, c: }, sources: {c: }",
            "c could be any of general.epochs.c, ",
        ),
        ("epochs: {a: {links: {b: acquisition.x}}}", "acquisition.x, which is not in the file"),
        ("systems: {a: {channels: {b: {devices: [a]}}}}", "it must link to a Device"),
        ("epochs: {a: {uuid: 12}}", "its uuid '12' is not a UUID"),
        (f"epochs: {{a: {{{UUID}}}, b: {{{UUID}}}}}", "general.epochs.a has the same uuid"),
    ],
)
def test_a_mistake_is_named_once_with_its_line(described, message):
    with pytest.raises(exp2nwb.ConversionError) as caught:
        small(described)
    (problem,) = caught.value.problems
    assert message in problem and "exp2nwb.yaml, line 1" in problem
