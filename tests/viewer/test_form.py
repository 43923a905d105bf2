from datetime import datetime
from pathlib import Path

import h5py
import pynwb
import pytest
from editing_support import Failure, ask, store, write_movie
from support import STARTED, convert, opened, text_file, write
from viewer_support import save

from exp2nwb.workflow.demo import make_demo

SUBJECT = "general.subject"
PROFILE = """
    allOf: [{$ref: dandi}]
    properties:
      general:
        properties:
          subject:
            properties:
              parameters:
                required: [cage, dose]
                properties:
                  cage: {type: string, description: As on the cage card.}
                  rig: {type: string}
                  dose: {type: number, unit: mg, maximum: 10}
                  room: {enum: ["1", "2"], default: "1"}
                  fasted: {type: boolean}
"""


def fields(server):
    return {own["key"]: own for own in ask(server, "form")["fields"]}


def missing(server):
    return {key for key, own in fields(server).items() if own["required"] and not own["value"]}


def fill_in(server, answers):
    store(server, "form", {"answers": answers})


def test_values_keep_their_type_and_time_zone(serve):
    server, plane = serve(write_movie(Path("a.nwb")), edit=True), "general.optophysiology.plane"
    before = fields(server)
    assert before["session_start_time"]["value"] == "2024-05-06T10:00:00-04:00"
    assert before[f"{plane}.grid_spacing"]["unit"] == "meters"
    texts = {
        f"{SUBJECT}.subject_id": "007",
        "general.session_id": "1.10",
        "general.notes": "[a, b]\n\n  {c: <i>µ</i>} # 'd'",
        "general.institution": "true",
        "general.protocol": "null",
    }
    others = {
        "session_start_time": "2024-05-06T23:30:00+05:30",
        f"{SUBJECT}.date_of_birth": "2024-01-15",
        "general.experimenter": "Doe, Jo\n\n1e3\n",
        f"{plane}.excitation_lambda": "940.1",
        f"{plane}.grid_spacing": "1.5e-6\n2e-6",
        "general.lab": " ",
    }
    fill_in(server, texts | others)
    with opened("a.nwb") as nwb:
        stored = [nwb.subject.subject_id, nwb.session_id, nwb.notes, nwb.institution, nwb.protocol]
        assert stored == list(texts.values())
        assert nwb.session_start_time.isoformat() == others["session_start_time"]
        assert nwb.timestamps_reference_time == nwb.session_start_time
        assert nwb.subject.date_of_birth.isoformat()[:19] == "2024-01-15T00:00:00"
        assert (list(nwb.experimenter), nwb.lab) == (["Doe, Jo", "1e3"], None)
        assert nwb.imaging_planes["plane"].excitation_lambda == 940.1
        assert nwb.imaging_planes["plane"].grid_spacing[:].tolist() == [1.5e-6, 2e-6]
        assert nwb.imaging_planes["plane"].grid_spacing_unit == "meters"
    after = fields(server)
    assert {key: after[key]["value"] for key in texts} == texts
    assert {key for key in before if before[key]["value"] != after[key]["value"]} == {
        *texts,
        *others,
    }


def test_bad_answers_name_their_field_and_change_nothing(serve):
    server = serve(write_movie(Path("a.nwb")), edit=True)
    before = Path("a.nwb").read_bytes()
    for key, text, message in [
        ("session_start_time", "2024-05-06 10:00", "no time zone. Give the time with the offset"),
        ("session_start_time", "2024-05-06", "no time zone. Give the time with the offset"),
        (f"{SUBJECT}.date_of_birth", "01/02/2024", "not a date with only one reading"),
        ("general.optophysiology.plane.excitation_lambda", "920,5", "expected a number"),
        ("session_description", "", "NWB requires this field"),
        ("general.notes", "a\0b", "NWB cannot store"),
        ("acquisition.movie.data", "1", "no such field"),
    ]:
        with pytest.raises(Failure, match=f"{key}: .*{message}"):
            fill_in(server, {key: text, "general.lab": "Another"})
    assert Path("a.nwb").read_bytes() == before


def test_subject_can_be_added_to_a_file_with_none(serve):
    nwb = pynwb.NWBFile("A session.", "one", datetime.fromisoformat("2024-05-06T10:00Z"))
    server = serve(save(nwb, Path("a.nwb")), edit=True)
    answers = {"subject_id": "007", "species": "Mus musculus", "sex": "female", "age": "P90D"}
    answers = {f"{SUBJECT}.{name}": text for name, text in answers.items()}
    assert missing(server) == set(answers)
    fill_in(server, answers)
    with opened("a.nwb") as nwb:
        assert nwb.subject.subject_id == "007"
    assert not missing(server)
    assert [key for key, own in fields(server).items() if own["faults"]] == [f"{SUBJECT}.sex"]


def test_profile_decides_types_and_units_in_the_file_and_in_yaml(serve):
    own = f"{SUBJECT}.parameters"
    file = write({f"{SUBJECT}.subject_id": "m7", f"{own}.batch": "B", f"{own}.litter": 3})
    server = serve(file, edit=True, profile=str(text_file("lab.yaml", PROFILE)))
    assert {f"{own}.cage", f"{own}.dose"} < missing(server)
    assert fields(server)[f"{own}.room"]["choices"] == ["1", "2"]
    typed = {"cage": "12", "rig": "2 photon", "room": "2", "batch": "1.10"}
    expected = typed | {"dose": 2.5, "litter": 4, "fasted": True}
    typed |= {"dose": "2.5", "litter": "4", "fasted": "true"}
    answers = {f"{own}.{name}": text for name, text in typed.items()}
    answers["general.notes"] = notes = '"a": #\tb\u2028\x85 🐭\\n\nc'
    text_file("metadata.yaml", ask(server, "form/yaml", {"answers": answers})["text"])
    fill_in(server, answers)
    Path("raw").mkdir()
    Path("raw/events.csv").write_text("start_time,stop_time\n0,1\n")
    options = {"into": "intervals.trials"}
    again = convert(
        "raw/events.csv",
        extractor="table",
        options=options,
        metadata="metadata.yaml",
        set=STARTED,
        output="b.nwb",
    )
    for path in (file, again.output):
        with h5py.File(path) as nwb:
            group = nwb["general/subject/parameters"]
            found = {n: d.asstr()[()] if d.dtype == object else d[()] for n, d in group.items()}
            assert found == expected
            assert group["dose"].attrs["unit"] == "mg"
            assert nwb["general/notes"].asstr()[()] == notes


def test_what_a_conversion_left_unknown_is_missing_in_its_parts_and_its_file(serve):
    session = make_demo(Path("demo"))
    key = "general.extracellular_ephys.electrodes.location"
    result = convert(session, project="parts", debug=True, set={key: "unknown"})
    server = serve(result.output, edit=True)
    assert {key, *result.unknown} == missing(server) == missing(serve(Path("parts")))
    with pytest.raises(Failure, match="2 values for"):
        fill_in(server, {key: "CA1\nCA3"})
    fill_in(server, {key: "17"})
    with opened(result.output) as nwb:
        assert set(nwb.electrodes["location"][:]) == {"17"}


def test_a_bad_profile_leaves_the_rest_of_the_form(serve):
    found = ask(serve(write_movie(Path("a.nwb")), profile="absent.yaml"), "form")
    assert "absent.yaml" in found["problems"][0]
    assert "identifier" in [own["key"] for own in found["fields"]]
