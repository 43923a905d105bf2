"""What a Recorder is given comes out of the NWB file, as pynwb reads it."""

import errno
import os
import threading
from datetime import date
from pathlib import Path

import av
import numpy as np
import pytest
from exp2nwb.extractors.rig.columns import merged
from exp2nwb.extractors.rig.log import read_log
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SUBJECT, convert, converted, critical_findings, opened, times_of

from exp2nwb import ConversionError, Link, Recorder
from exp2nwb.rig.recorder import is_recording


def write_video(path, frames):
    with av.open(str(path), "w") as container:
        stream = container.add_stream("ffv1", rate=30)
        stream.width, stream.height, stream.pix_fmt = 32, 16, "gray"
        for index in range(frames):
            picture = av.VideoFrame.from_ndarray(np.full((16, 32), index, "u1"), "gray")
            container.mux(stream.encode(picture))
        container.mux(stream.encode())


def test_every_kind_of_channel():
    block = np.arange(600, dtype=">i2").reshape(300, 2)
    with Recorder("s") as log:
        log.metadata({**SUBJECT, "general.lab": "Old", "general.subject.date_of_birth": None})
        log.metadata({"general.lab": "Motor lab", "general.notes": date(2024, 5, 6)})
        log.metadata({"general.devices.camera.description": "A camera"})
        log.describe("rewards", columns={"volume": "In microlitres."}, calibration={"a": 2})
        log.event("rewards", 2.0, volume=np.float32(5), reason="=key")
        log.event("rewards", 1.0, volume=4)
        log.begin("trials", 0.5, stimulus="go", tags=["a", "b"])
        log.end("trials", 1.5, correct=True)
        log.interval("trials", 2, 3, stimulus="no-go", correct=False)
        log.describe(
            "wheel",
            unit="meters",
            conversion=0.01,
            into="processing.behavior.Position.wheel",
            fields={"neurodata_type": "SpatialSeries", "reference_frame": "The start."},
        )
        for moment, value in ((0.1, 1), (0.3, 2.5), (0.35, True)):
            log.sample("wheel", value, moment)
        log.samples("force", block[:100], 0.25, rate=100, unit="newtons")
        log.samples("force", block[100:], 1.25)
        log.describe("face", video="face.mkv", fields={"device": Link("general.devices.camera")})
        write_video("s/face.mkv", 3)
        for moment in (0.1, 0.2, 0.4):
            log.frame("face", moment)
        log.describe("unused", unit="volts")
    result = convert("s", strict=True)
    assert not result.unclaimed and not result.moved
    with opened(result) as nwb:
        assert nwb.session_start_time == log.start_time
        assert (nwb.lab, nwb.notes, nwb.subject.subject_id) == ("Motor lab", "2024-05-06", "m7")
        rewards = nwb.events["rewards"]
        assert rewards.to_dataframe().to_dict("list") == {
            "timestamp": [1, 2],
            "volume": [4, 5],
            "reason": ["", "=key"],
        }
        assert rewards["volume"].description == "In microlitres."
        assert '{"a": 2}' in rewards.description
        trials = nwb.trials.to_dataframe()
        assert trials.stop_time.tolist() == [1.5, 3] and trials.correct.tolist() == [True, False]
        assert [list(tags) for tags in trials.tags] == [["a", "b"], []]
        wheel = nwb.processing["behavior"]["Position"]["wheel"]
        assert np.allclose(wheel.get_data_in_units(), [0.01, 0.025, 0.01])
        assert times_of(wheel).tolist() == [0.1, 0.3, 0.35]
        force = nwb.acquisition["force"]
        assert (force.rate, force.starting_time, force.unit) == (100, 0.25, "newtons")
        assert np.array_equal(force.data, block)
        face = nwb.acquisition["face"]
        assert times_of(face).tolist() == [0.1, 0.2, 0.4] and face.device.name == "camera"
        assert set(nwb.acquisition) == {"force", "face"}
    assert not critical_findings(result)


def test_a_gap_between_blocks_stays_and_a_buffer_may_be_reused():
    buffer = np.zeros(5)
    with Recorder("s") as log:
        log.samples("force", buffer, 1, rate=10, unit="newtons")
        buffer += 1
        log.samples("force", buffer, 3)
    with converted("s") as nwb:
        force = nwb.acquisition["force"]
        assert force.data[:].tolist() == [0] * 5 + [1] * 5
        assert np.allclose(times_of(force)[4:7], [1.4, 3, 3.1])


def test_blocks_without_times_follow_on_and_a_wrong_pace_is_named():
    with Recorder("s") as log:
        before = log.now()
        for _ in range(100):
            log.samples("force", np.ones(100), rate=100, unit="newtons")
        after = log.now()
    result = convert("s")
    assert "after it was logged" in " ".join(result.warnings)
    with opened(result) as nwb:
        force = nwb.acquisition["force"]
        assert force.rate == 100 and before <= force.starting_time + 1 <= after


@pytest.mark.parametrize(
    ("held", "expected", "warning"),
    [(2, [1, 2], "lost the last ones"), (5, [1, 2, 3], "lacks the times of 2")],
)
def test_a_video_of_another_length(held, expected, warning):
    with Recorder("s") as log:
        log.describe("face", video="face.mkv")
        for moment in (1, 2, 3):
            log.frame("face", moment)
    write_video("s/face.mkv", held)
    result = convert("s")
    assert warning in " ".join(result.warnings)
    with opened(result) as nwb:
        assert times_of(nwb.acquisition["face"]).tolist() == expected
    Path("s/face.mkv").write_bytes(b"")
    with converted("s") as nwb:
        assert nwb.events["face"]["timestamp"][:].tolist() == [1, 2, 3]


def test_threads_lose_nothing():
    def count(thread):
        for number in range(5000):
            log.event("ticks", thread=thread, number=number)

    with Recorder("s") as log:
        threads = [threading.Thread(target=count, args=(n,)) for n in range(4)]
        [thread.start() for thread in threads]
        [thread.join() for thread in threads]
    columns = merged(read_log(log.path).batches("ticks"))
    for thread in range(4):
        assert columns["number"][columns["thread"] == thread].tolist() == list(range(5000))


VALUES = st.one_of(
    st.lists(st.integers(-(2**63), 2**63 - 1), min_size=1),
    st.lists(st.floats(allow_nan=False) | st.integers(-(2**53), 2**53), min_size=1),
    st.lists(st.text(st.characters(codec="utf-8", min_codepoint=1)), min_size=1),
    st.lists(st.lists(st.floats(allow_nan=False)), min_size=1),
)


@settings(max_examples=25)
@given(VALUES)
def test_values_keep_every_digit(values):
    with Recorder(f"s{len(list(Path().iterdir()))}") as log:
        for moment, value in enumerate(values):
            log.event("e", moment, value=value)
    column = merged(read_log(log.path).batches("e"))["value"]
    assert (column.tolist() if isinstance(column, np.ndarray) else column) == values


def test_values_that_share_no_type_become_text():
    with Recorder("s") as log:
        log.event("e", 1, big=2**60 + 1, mixed=3, odd="a\0\udcff")
        log.event("e", 2, big=0.5, mixed="three")
    with converted("s") as nwb:
        table = nwb.events["e"].to_dataframe()
        assert table.big.tolist() == [str(2**60 + 1), "0.5"]
        assert table.mixed.tolist() == ["3", "three"] and table.odd[0] == "a\\0\\udcff"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda log: log.sample("x", 1), "no unit"),
        (lambda log: log.samples("x", [1], unit="volts"), "no rate"),
        (lambda log: log.samples("x", 1, unit="volts", rate=1), "use `sample`"),
        (lambda log: log.samples("force", [1], rate=20), "rate cannot become 20"),
        (lambda log: log.samples("force", [[1, 2]]), "row shape"),
        (lambda log: log.event("force"), "cannot become events"),
        (lambda log: log.event("a.b"), "cannot name"),
        (lambda log: log.event("e", name="x"), "its own use"),
        (lambda log: log.event("e", float("nan")), "finite"),
        (lambda log: log.event("e", thing=object()), "cannot be logged"),
        (lambda log: log.interval("trials", 2, 1), "before its start"),
        (lambda log: log.end("trials"), "has not begun"),
        (lambda log: log.frame("face"), "no video"),
        (lambda log: log.metadata({"general.lab": object()}), "cannot be logged"),
        (lambda log: log.metadata({"session_start_time": "2020-01-01"}), "its own start"),
        (lambda log: Recorder("s"), "log already"),
    ],
)
def test_a_wrong_call_fails_at_once_and_spares_the_log(call, message):
    with Recorder("s") as log:
        log.samples("force", [1.0], 0, rate=10, unit="newtons")
        with pytest.raises(ConversionError, match=message):
            call(log)
    assert read_log(log.path).used == ["force"]


def test_it_is_recording_until_closed():
    with Recorder("s") as log:
        assert is_recording(Path("s"))
    assert not is_recording(Path("s"))
    assert [file.name for file in Path("s").iterdir()] == ["session.riglog"]
    with pytest.raises(ConversionError, match="closed"):
        log.event("late")


def test_a_failing_disk_is_reported_to_the_caller(monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    log = Recorder("s")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ConversionError, match="No space left"):
        while log.now() < 30:
            log.event("tick")
    with pytest.raises(ConversionError, match="no longer logged"):
        log.close()
