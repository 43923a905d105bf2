from pathlib import Path

import pytest
from support import START, STARTED, SUBJECT, convert, converted, problems, text_file


@pytest.fixture
def session():
    return text_file("lab/m7/day1/trials.csv", "start_time,stop_time\n1,2\n").parent


def test_later_layers_win(session):
    general = "general: {{lab: {0}, institution: {0}, notes: {0}, protocol: {0}}}"
    text_file("lab/exp2nwb.yaml", "timezone: Europe/Berlin\n" + general.format("outer"))
    text_file(session / "exp2nwb.yaml", "general.institution: inner\ngeneral.notes: inner")
    extra = text_file("extra.yaml", "general.notes: file\ngeneral/protocol: file")
    settings = ["general.protocol=set: a=b", "session_start_time=2024-01-02 03:04"]
    with converted(session, metadata=extra, set=settings) as nwb:
        assert (nwb.lab, nwb.institution, nwb.notes, nwb.protocol) == (
            "outer",
            "inner",
            "file",
            "set: a=b",
        )
        assert nwb.session_start_time.isoformat() == "2024-01-02T03:04:00+01:00"


@pytest.mark.parametrize("typed", ["007", "no", "1e3", "1.10", "12:30", "2024-01-01", "0x1F"])
def test_text_stays_as_it_was_typed(session, typed):
    text_file(session / "exp2nwb.yaml", f"general.subject.subject_id: {typed}")
    with converted(
        session, set=[f"session_start_time={START}", f"general.session_id={typed}"]
    ) as nwb:
        assert nwb.subject.subject_id == nwb.session_id == typed


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_usual_encoding_is_read(session, encoding):
    (session / "exp2nwb.yaml").write_bytes("general:\r\n  lab: Müller\r\n".encode(encoding))
    with converted(session, set=STARTED) as nwb:
        assert nwb.lab == "Müller"


def test_metadata_wins_over_an_extractor_and_can_fill_a_column(session):
    settings = {"intervals.trials.description": "mine", "intervals.trials.block": "A", **STARTED}
    with converted(session, set=settings) as nwb:
        assert nwb.trials.description == "mine"
        assert list(nwb.trials["block"][:]) == ["A"]


BOMB = "a: &a [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"{new}: &{new} [{', '.join([f'*{old}'] * 9)}]\n"
    for old, new in zip("abcdefgh", "bcdefghi", strict=True)
)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("general:\n  subject:\n    specis: x", ["line 3", "Did you mean general.subject.species"]),
        ("version: 1\ntimzone: UTC", ["line 2", "Did you mean timezone"]),
        ("timezone: Mars/Base", ["line 1", "not a time zone"]),
        ("general:\n  lab: a\n  lab: b", ["line 3", "duplicate of line 2"]),
        ("general: {lab: a}\ngeneral.lab: b", ["line 2", "duplicate"]),
        (BOMB, ["aliases"]),
        ("a: &a [*a]", ["aliases"]),
        ("a: !!python/object/apply:os.getcwd []", ["line 1", "not allowed"]),
        ("general:\n\tlab: a", ["line 2", "spaces, not tabs"]),
        ("- a", ["key: value"]),
        ("version: 2", ["version", "upgrade"]),
        ("sources:\n  - path: x", ["'extractor' is a required property"]),
        ("sources:\n  - extractor: mine.py", ["line 2", "never loads code"]),
        ("sources:\n  - extractor: tabel", ["line 2", "Did you mean 'table'"]),
        ("sources:\n  - {extractor: table, path: trails.csv}", ["Did you mean 'trials.csv'"]),
        ("sources:\n  - {extractor: table, time_units: ms}", ["Did you mean 'time_unit'"]),
        ("extensions: [ndx-absent]", ["pip install ndx-absent"]),
    ],
)
def test_a_faulty_file_is_named_with_line_and_fix(session, content, expected):
    text_file(session / "exp2nwb.yaml", content)
    message = problems(session, set=STARTED)
    assert all(piece in message for piece in expected), message
    assert "exp2nwb.yaml" in message or "ndx" in content


def test_anchors_and_merges_work(session):
    content = """
        general.devices:
          a: &camera {description: camera, serial_number: 01}
          b: {<<: *camera, serial_number: 02}
    """
    text_file(session / "exp2nwb.yaml", content)
    with converted(session, set=STARTED) as nwb:
        assert (nwb.devices["b"].description, nwb.devices["b"].serial_number) == ("camera", "02")


def test_ignored_files_are_neither_converted_nor_listed(session):
    for name in ("notes.txt", "raw/a.log", "raw/b.dat", "old/trials.csv"):
        text_file(session / name, "x")
    text_file(session / "exp2nwb.yaml", "ignore: ['*.log', old]")
    assert convert(session, set=STARTED).unclaimed == ["notes.txt", "raw/b.dat"]


def test_a_profile_is_checked_before_anything_is_written(session):
    message = problems(session, set={**STARTED, "general.subject.sex": "female"}, profile="dandi")
    assert all(word in message for word in ("species is missing", "'female'", "date_of_birth"))
    assert list(Path().glob("*.parts")) == []
    assert convert(session, set=STARTED | SUBJECT, profile="dandi").output.exists()
