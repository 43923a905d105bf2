import json
import re
import shlex
import socket
from functools import partial
from pathlib import Path

import pytest
import support
from hypothesis import example, given
from hypothesis import strategies as st
from nwbinspector import checks
from pynwb.file import Subject
from support import STARTED, SUBJECT, ZONE, opened, problems, text_file

import exp2nwb
from exp2nwb.cli import main
from exp2nwb.exp2dict.profiles import Profile, survey
from exp2nwb.schema.spec import schema_of_file
from exp2nwb.storage.nwb_files import cached_documents, open_nwb
from exp2nwb.storage.trees import TreeReader

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/lab_profile.yaml"
POWER = "general.calibrations.power"
WHOLE = (
    STARTED | SUBJECT | {"general.subject.parameters.cage": "B12", f"{POWER}.date": "2024-05-02"}
)
convert = partial(support.convert, check=False)


@pytest.fixture(autouse=True)
def session():
    text_file("s/trials.csv", "start_time,stop_time,gain\n0,1,2\n1,2,\n2,3,9\n")


def profile_fields(profile, output):
    with open_nwb(Path(output)) as file:
        root = TreeReader(Path(output), file, None).read()
        return survey(Profile(str(profile)), root, schema_of_file(cached_documents(file))).fields


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(list(map(str, arguments)))
    return stopped.value.code or 0, "".join(capsys.readouterr())


def faults(rules, settings=()):
    profile = text_file("rules.yaml", rules)
    return problems("s", profile=profile, set=STARTED | dict(settings)).splitlines()


def test_defaults_are_stored_and_reported():
    settings = WHOLE | {f"{POWER}.parameters.wavelength": 488, "general.institution": "Ours"}
    result = convert("s", profile=EXAMPLE, set=settings)
    assert [note.split(": ", 1)[1] for note in result.notes if "profile" in note] == [
        "general.subject.parameters.anaesthesia was not given, so it is the default, isoflurane",
        f"{POWER}.parameters.temperature was not given, so it is the default, 21 °C",
        f"{POWER}.parameters.wavelength.unit was not given, so it is the default, nm",
    ]
    with opened(result) as nwb:
        stored = nwb.lab_meta_data["calibrations"]["power"].parameters.children
        assert {(p.name, p.data, p.unit) for p in stored} == {
            ("temperature", 21, "°C"),
            ("wavelength", 488, "nm"),
        }
        assert (nwb.institution, nwb.subject.parameters["anaesthesia"].data) == (
            "Ours",
            "isoflurane",
        )
    exp2nwb.verify(result, "s")


def test_a_default_of_any_place_reaches_the_file_and_a_changed_one_is_news():
    rules = """
        properties:
          session_description: {default: 2 photon}
          general: {properties: {subject: {properties: {cage: {default: 4}}}}}
          intervals: {properties: {trials: {rows: {properties: {light: {default: 0.5}}}}}}
        each:
          Subject:
            if: {required: [cage]}
            then: {properties: {parameters: {properties: {room: {default: 2 west}}}}}
    """
    text_file("s/exp2nwb.yaml", "profile: ../rules.yaml")
    text_file("rules.yaml", rules)
    result = convert("s", set=STARTED | SUBJECT, profile="dandi", check=True)
    assert list(result.moved) == ["general.subject.cage"]
    with opened(result) as nwb:
        assert (nwb.session_description, nwb.trials["light"][:].tolist()) == ("2 photon", [0.5] * 3)
        assert nwb.subject.parameters["room"].data == "2 west"
    text_file("rules.yaml", rules.replace("0.5", "0.7"))
    with opened(convert("s", set=STARTED | SUBJECT)) as nwb:
        assert nwb.trials["light"][0] == 0.7


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("0.488 um", "is 0.488 um (--set). Give it in nm"),
        ("488 Nm", "is 488 Nm (--set). Give it in nm"),
        ("48 nanometres", "Give a number in nm, at least 300, at most 1100."),
        ("blue", "is 'blue'"),
        (float("nan"), "is missing. Give a number in nm"),
        (None, "is missing. Give a number in nm"),
    ],
)
def test_a_wrong_value_or_unit_stops_the_conversion(value, message):
    key = f"{POWER}.parameters.wavelength"
    found = problems("s", profile=EXAMPLE, set=WHOLE | {key: value}).splitlines()
    assert all(key in line for line in found) and message in found[0]
    assert not Path("s.parts").exists()


def test_units_hold_in_any_branch_and_on_texts_and_series():
    rules = """
        each:
          Subject: {properties: {weight: {anyOf: [{unit: g}, {unit: mg}]}}}
          TimeSeries: {properties: {data: {unit: V}, rate: {minimum: 20}}}
    """
    series = {"acquisition.a": {"data": [1.0, 2.0], "unit": "mV", "rate": 10.0}}
    found = faults(rules, {"general.subject.weight": "0.02 kg"} | series)
    keys = ["acquisition.a.data", "acquisition.a.rate", "general.subject.weight"]
    assert sorted(line.split()[3] for line in found) == keys
    series["acquisition.a"] |= {"unit": "volts", "rate": 20.0}
    assert convert(
        "s", profile="rules.yaml", set=STARTED | series | {"general.subject.weight": "20 g"}
    )


def test_plain_json_schema_reaches_each_device_but_not_their_models():
    each = {"properties": {"parameters": {"required": ["gain"]}}, "required": ["serial_number"]}
    rules = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "$id": "https://lab.example/rules.json",
        "definitions": {"device": each},
        "properties": {
            "general": {
                "properties": {
                    "devices": {"additionalProperties": {"$ref": "#/definitions/device"}},
                    "calibrations": {"minProperties": 1},
                }
            }
        },
    }
    devices = {"a": {"serial_number": "1", "parameters": {"gian": 1}}, "b": {"description": "x"}}
    settings = {"general.devices": devices | {"models": {"m": {"manufacturer": "M"}}}}
    assert sorted(
        f.split(": ", 1)[1] for f in faults(json.dumps(rules, indent="\t"), settings)
    ) == [
        "general.calibrations does not fit. It should be non-empty.",
        "general.devices.a.parameters.gain is missing. Set it. Is gian meant to be it?",
        "general.devices.b.parameters.gain is missing. Set it.",
        "general.devices.b.serial_number is missing. Set it.",
    ]


def test_rows_are_checked_one_by_one():
    rule = "{rows: {required: [gain, side], properties: {gain: {maximum: 5}}}}"
    found = "\n".join(faults(f"each: {{TimeIntervals: {rule}}}"))
    assert "trials.gain is missing in row 1 (from 0)" in found
    assert "trials.side is missing in row 0, 1, 2 (from 0)" in found
    assert re.search(r"trials.gain is 9.* in row 2 ", found)


def test_plan_and_init_show_what_is_missing(capsys):
    text_file("exp2nwb.yaml", f"timezone: UTC\n{POWER}.date: 2024-05-02")
    status, said = run(capsys, "plan", "s", "--profile", EXAMPLE)
    assert status == 1 and f"{POWER}.parameters.wavelength is missing" in said
    assert "general.institution was not given, so it is the default" in said
    assert "parameters.cage is missing" in run(capsys, "init", "s", "--profile", EXAMPLE)[1]
    text = Path("s/exp2nwb.yaml").read_text("utf-8")
    answers = {"session_start_time": "2024-05-06 10:00", "wavelength": "488 nm", "cage": 4}
    answers |= SUBJECT["general.subject"]
    assert len(re.findall("# needed", text)) == len(answers)
    assert "wavelength: # needed; a number in nm, at least 300" in text
    for name, answer in answers.items():
        text = re.sub(rf"\b{name}:", f"{name}: {answer}", text)
    text_file("s/exp2nwb.yaml", text)
    with opened(convert("s")) as nwb:
        assert nwb.institution == "Example University"  # the file names its profile


def test_the_fields_that_a_profile_asks_of_a_file():
    settings = (
        WHOLE
        | ZONE
        | {
            "general.devices.laser.kind": "light source",
            "general.devices.pmt.kind": "x",
        }
    )
    fields = {f.key: f for f in profile_fields(EXAMPLE, convert("s", set=settings))}
    assert {key for key, field in fields.items() if field.required and field.missing} == {
        f"{POWER}.parameters.wavelength",
        "general.devices.laser.parameters.wavelength",
    }
    heat, sex = fields[f"{POWER}.parameters.temperature"], fields["general.subject.sex"]
    assert (heat.type, heat.unit, heat.default, heat.required) == ("number", "°C", 21, False)
    assert (sex.choices, sex.value) == (["M", "F", "O", "U"], "F")
    filled = {key: "488 nm" for key, field in fields.items() if field.required and field.missing}
    exp2nwb.edit("out.nwb", filled, check=False)
    assert not any(f.required and f.missing for f in profile_fields(EXAMPLE, "out.nwb"))


def test_a_stand_in_for_a_required_text_is_missing():
    profile = text_file("rules.yaml", "required: [session_description]")
    assert [f.missing for f in profile_fields(profile, convert("s", set=STARTED))] == [True]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("$defs: {unused: {$ref: 'https://lab.example/a.json'}}", "never fetches"),
        ("$ref: //lab.example/a.json", "never fetches"),
        ("{$id: 'https://lab.example/a.json', $ref: b.json}", "b.json: no such profile"),
        ("$ref: '#/$defs/absent'", "leads to no rule"),
        ("$ref: '#'", "in a circle"),
        ("properties: {general: {requird: [lab]}}", "general.requird is not a word"),
        ("general: {required: [lab]}", "Put fields under `properties`"),
        ("each: {Calibraton: {}}", "Did you mean 'Calibration'?"),
        ("each: {Device: {required: true}}", "each.Device.required"),
        ("each: [Device]", "Give types with their rules"),
        ("properties: {a: {pattern: '('}}", "not a JSON Schema"),
        ("properties: {a: {unit: 5}}", "unit is 5"),
        ("required: [general.lab]", "Nest each of its names"),
        ("properties: {subject: {required: [sex]}}", "the field is general.subject."),
        ("each: {Subject: {properties: {specis: {}}}}", "the field is general.subject.species."),
        ("each: {Epoch: {properties: {paramters: {}}}}", "is general.epochs.a.parameters."),
        ("each: {Epoch: {properties: {zoom: {unit: x}}}}", "is general.epochs.a.parameters.zoom."),
        ("profile_version: 2", "its profile_version is 2"),
        ("", "it has no rules"),
    ],
)
def test_a_faulty_profile_is_named_and_nothing_is_fetched(rules, message, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("a look-up was made"))
    assert message in faults(rules, {"general.epochs.a.parameters.zoom": 2})[0]


def test_a_reference_is_relative_to_its_own_file():
    text_file("shared/a.json", '{"$ref": "our rules.yaml#/$defs/top"}')
    text_file("shared/our rules.yaml", "$defs: {top: {required: [session_description]}}")
    assert "session_description is missing" in faults("$ref: shared/a.json")[0]


def test_a_code_page_is_not_guessed_in_silence():
    Path("rules.yaml").write_bytes("description: At 21 °C".encode("cp1252"))
    assert any("rules.yaml" in w for w in convert("s", set=STARTED, profile="rules.yaml").warnings)


PIECES = st.sampled_from(["P", "P", "T", "/", "9D", "90D", "1.5W", "2Y", "3M", "4H", "7", " ", "d"])


@given(
    species=st.sampled_from(
        ["Mus musculus", "Caenorhabditis elegans", "mouse", "Mus m. domesticus"]
    ),
    sex=st.sampled_from(["M", "U", "XX", "f", "male"]),
    age=st.lists(PIECES, max_size=4).map(lambda pieces: "P" + "".join(pieces)),
)
@example("Mus musculus domesticus", "F", "P9D/P90D")
@example("Mus musculus", "XO", "P90D/P9D")
@example("Caenorhabditis elegans", "XO", "P9D/")
@example("Mus musculus", "F", "P9DP9D")
@example("Mus musculus", "F", "P9D2Y")
def test_the_dandi_profile_agrees_with_nwb_inspector(species, sex, age):
    from exp2nwb.exp2dict.profiles import profile_faults
    from exp2nwb.model.tree import Dataset, Group, text

    given = {"subject_id": "m7", "species": species, "sex": sex, "age": age}
    subject = Group(children={name: Dataset(value=text(value)) for name, value in given.items()})
    root = Group(children={"general": Group(children={"subject": subject})})
    ours = {fault.split()[0].rpartition(".")[2] for fault in profile_faults("dandi", root)}
    theirs = {
        "species": [checks.check_subject_species_form],
        "sex": [checks.check_subject_sex],
        "age": [checks.check_subject_age, checks.check_subject_proper_age_range],
    }
    if age.count("/") > 1 or re.search(r"\.5W[^/]", age):  # it crashes; only DANDI itself objects
        theirs["age"] = [bool]
    assert ours == {name for name, own in theirs.items() if any(c(Subject(**given)) for c in own)}


def test_the_manuals_profile(capsys):
    page = (ROOT / "docs/metadata.md").read_text("utf-8").partition("## Profiles")[2]
    rules, commands = re.findall(r"(?ms)^```\w+\n(.*?)^```", page)
    text_file("rules.yaml", rules)
    for line in commands.splitlines():
        status, said = run(capsys, *shlex.split(line)[1:])
        assert status == 0, said
    assert "so it is the default, Example University" in said
