import json
import shutil
import struct
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import tifffile
import yaml
from ataraxis_builders import ONSET, SESSION, board, entries, pack, raw_data
from exp2nwb.extractors.ataraxis import packed
from hypothesis import given
from hypothesis import strategies as st
from imaging_builders import cut, noise, quickly, stored, video
from support import SUBJECT, ZONE, convert, critical_findings, opened, problems, text_file

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
VALVE = {"valve_scale_coefficient": 1e-6, "valve_nonlinearity_exponent": 1}


@pytest.fixture(scope="module")
def samples(data):
    folder = data / "rig/ataraxis-logs"
    return folder, json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize("generation", ["generation_a", "generation_b"])
def test_the_samples_give_the_expected_values(samples, generation):
    folder, expected = samples[0] / generation, samples[1][generation]
    result = convert(folder, options=expected["hardware"], set=SUBJECT)
    assert (result.warnings, result.unclaimed, critical_findings(result)) == ([], [], [])
    want = expected["decoded"]
    with opened(result) as nwb:
        zero = (nwb.session_start_time - EPOCH) // timedelta(microseconds=1)
        assert zero == expected["onset_utc_us"]["1"]

        def utc(seconds):
            return (np.round(np.asarray(seconds[:]) * 1e6).astype(np.int64) + zero).tolist()

        for name, key, column in [
            ("distance", "encoder", "distance_cm"),
            ("lick_sensor", "lick", "adc"),
            ("tone", "tone", "on"),
            ("torque", "torque", "n_cm"),
            ("brake", "brake", "n_cm"),
            ("screens", "screen", "on"),
        ]:
            assert utc(nwb.acquisition[name].timestamps) == want[key]["utc_us"]
            np.testing.assert_allclose(nwb.acquisition[name].data[:], want[key][column], atol=1e-8)
        events = {name: table.to_dataframe() for name, table in nwb.events.items()}
        assert utc(events["licks"].timestamp) == want["lick"]["onset_utc_us"]
        rewards, frames = events["rewards"], events["imaging_frames"]
        assert utc(rewards.timestamp) == want["valve"]["open_utc_us"]
        assert utc(rewards.timestamp + rewards.duration) == want["valve"]["close_utc_us"]
        np.testing.assert_allclose(rewards.volume_ul, want["valve"]["volume_ul"], atol=1e-8)
        np.testing.assert_allclose(rewards.total_ul, want["valve"]["cumulative_ul"], atol=1e-8)
        assert utc(frames.timestamp) == want["imaging_frames"]["rise_utc_us"]
        assert utc(frames.timestamp + frames.duration) == want["imaging_frames"]["fall_utc_us"]
        for number, camera in want["cameras"].items():
            assert utc(events[f"camera_{number}_frames"].timestamp) == camera["utc_us"]
        for table, key in (("vr_states", "vr_state"), ("epochs", "experiment_state")):
            assert utc(nwb.intervals[table]["start_time"]) == want[key]["utc_us"]
            assert list(nwb.intervals[table]["code"][:]) == want[key]["code"]
        assert list(events["cue_sequences"].cues[0]) == want["cue_sequence"]
        assert set(events["cue_sequences"].cue_lengths_cm[0]) == {30}


def test_loose_entries_and_one_cut_off_by_a_crash(samples):
    shutil.copytree(samples[0] / "generation_a/unpacked_sample", "s", copy_function=shutil.copyfile)
    Path("s").chmod(0o755), Path("s/behavior_data_log").chmod(0o755)
    expected = samples[1]["generation_a"]
    text_file("s/hardware_configuration.yaml", yaml.dump(expected["hardware"]))
    last = sorted(Path("s/behavior_data_log").iterdir())[-1]
    cut(last, last.stat().st_size - 1)
    result = quickly("s/behavior_data_log")
    assert "1 entries of source 101 are empty or cut off" in result.warnings[0]
    assert stored(result, "events/rewards/volume_ul").sum() == pytest.approx(35.06494632)


def test_each_missing_constant_is_named(samples):
    message = problems(samples[0] / "generation_b", options={"skip": "torque,screen"})
    for name in ("cm_per_pulse", "lick_threshold", "maximum_brake_strength", *VALVE):
        assert f"-O {name}=VALUE" in message
    assert "torque_per_adc_unit" not in message


@pytest.mark.parametrize("later", [False, True])
def test_a_whole_session_in_each_layout(later):
    raw = raw_data(log="behavior_data" if later else "behavior_data_log")
    log = next(raw.glob("behavior*"))
    board(log, 152, "0801010433", "0801010434", "0801010433", "0801010434")
    board(log, 101, "0803010133", "0803010234", "0805010133", "0805010134")
    pack(log, 1, {7: bytes([0, 1] * 5), 8: b"\1\2", 9: b"\2\4", 10: struct.pack("<Bq", 5, 120)})
    brake = "brake" if later else "break"
    text_file(
        raw / ("hardware_state.yaml" if later else "hardware_configuration.yaml"),
        f"maximum_{brake}_strength: 11.3\nminimum_{brake}_strength: 0.4\n"
        "valve_scale_coefficient: null\nvalve_nonlinearity_exponent: null",
    )
    cues = "cues: [{code: 0, length_cm: 30}, {code: 1, length_cm: 45}]"
    text_file(
        raw / ("experiment_configuration.yaml" if later else "day1.yaml"),
        (cues if later else "cue_map: {0: 30, 1: 45}")
        + "\nexperiment_states: {baseline: {experiment_state_code: 4}}",
    )
    text_file(raw / "session_descriptor.yaml", "experimenter: ik\nmouse_weight_g: 22.5")
    text_file(raw / "zaber_positions.yaml", "headbar_z: 1200")
    text_file(
        (raw if later else raw.parents[1] / "metadata") / "surgery_metadata.yaml",
        """
        subject: {id: 7, sex: F, genotype: GP5.17, date_of_birth_us: 1735819200000000, cage: 88}
        procedure: {surgery_start_us: 1741082400000000, surgeon: ab, protocol: 2024-01}
        drugs: {ketoprofen_volume_ml: 0.1, ketoprofen_code: null}
        implants: [{implant: window, implant_ap_coordinate_mm: -1.8}]
        injections: [{injection: AAV9, injection_volume_nl: 50}]
        """,
    )
    film = f"camera_data/{SESSION}_face_camera.mp4" if later else "camera_frames/051.mp4"
    video(raw / film, np.arange(4) * 40)
    (frames := raw / ("mesoscope_data" if later else "mesoscope_frames")).mkdir()
    pixels = noise(2, 6, 8)
    for number, frame in enumerate(pixels, 1):
        tifffile.imwrite(
            frames / f"mesoscope_{number:06}_{number:06}.tiff", frame, compression="lerc"
        )
    result = convert(raw.parent, set=ZONE)
    assert (result.warnings, result.unclaimed, critical_findings(result)) == ([], [], [])
    assert any("valve's 2 reports are left out" in note for note in result.notes)
    with opened(result) as nwb:
        camera = nwb.acquisition["face_camera" if later else "camera_51"]
        assert list(camera.timestamps) == [0.010001, 0.020004, 0.030009, 0.040016]
        assert Path(camera.external_file[0]) == raw / film
        assert list(nwb.acquisition["mesoscope"].timestamps) == [1, 3]
        np.testing.assert_array_equal(nwb.acquisition["mesoscope"].data, pixels.swapaxes(1, 2))
        assert list(nwb.acquisition["brake"].data) == [11.3, 0.4]
        assert (nwb.epochs["state"][0], nwb.epochs["stop_time"][0]) == ("baseline", 4)
        assert list(nwb.events["cue_sequences"]["cue_lengths_cm"][0]) == [30, 45] * 5
        assert nwb.events["runtime_messages"]["value"][0] == 120
        subject = nwb.subject
        assert (subject.subject_id, subject.sex, subject.weight) == ("007", "F", "22.5 g")
        assert subject.date_of_birth.isoformat() == "2025-01-02T12:00:00-05:00"
        assert (nwb.session_id, nwb.experimenter, nwb.protocol) == (SESSION, ("ik",), "2024-01")
        assert "2025-03-04 10:00" in nwb.surgery and "-1.8" in nwb.surgery and "AAV9" in nwb.virus
        assert nwb.pharmacology == "ketoprofen_volume_ml: 0.1"
        assert nwb.scratch["zaber_positions_yaml"].data == "headbar_z: 1200"
    assert b"SECRET" not in Path(result).read_bytes()
    next(frames.iterdir()).unlink()
    video(raw / film, np.arange(3) * 40)
    message = problems(raw.parent, output="other.nwb")
    assert (
        "1 frames, but the log has 2" in message and "3 frames, but 51_log.npz times 4" in message
    )


def test_faults_strangers_and_a_valve_left_open():
    opening, closing = "0805010133", "0805010134"
    stranger = "0609010133110a000000"
    board("s", 101, "0805010034", opening, opening, closing, stranger, "09010a", opening)
    result = quickly("s", options=VALVE)
    np.testing.assert_allclose(stored(result, "events/rewards/volume_ul"), [2, np.nan])
    np.testing.assert_array_equal(stored(result, "events/board_messages/value"), [10, np.nan])
    assert "valve open" in result.warnings[0] and "1 by board 101" in result.warnings[1]


def test_the_generation_is_never_guessed():
    pack("s", 101, {10**6: bytes.fromhex("0805010133"), 3 * 10**6: bytes.fromhex("0805010134")})
    assert "Set the option generation" in problems("s", options=VALVE)
    board("t", 101, "0805010133")
    assert "disagree" in problems("t", options={"generation": "A"})
    result = quickly("s", options=VALVE | {"generation": "B"})
    assert stored(result, "events/rewards/duration").tolist() == [2]


def test_logs_that_cannot_be_trusted():
    frames = dict.fromkeys(range(1, 9), b"")
    cut(pack("cut", 51, frames), 900)
    flipped = bytearray((file := pack("flipped", 51, frames)).read_bytes())
    flipped[flipped.index(b"\n\x33\x03") + 2] = 9
    file.write_bytes(flipped)
    pack("mixed", 51, frames), pack("mixed/more", 51, frames, onset=ONSET + 1)
    pack("days", 51, frames), pack("days", 62, frames, onset=ONSET * 2)
    pack("unplaced", 51, frames, onset=0)
    pack("renamed", 51, frames).rename("renamed/62_log.npz")
    for folder, message in {
        "cut": "damaged or cut off",
        "flipped": "damaged or cut off",
        "mixed": "more than one session",
        "days": "of another session",
        "unplaced": "no onset",
        "renamed": "other than 62",
    }.items():
        assert message in problems(folder)


@given(
    st.lists(st.binary(max_size=30) | st.just(b"PK\1\2" * 9), max_size=40),
    st.sampled_from([np.savez, np.savez_compressed]),
    st.sampled_from([60, 200, 1000, 1 << 21]),
    st.sampled_from([b"", b"a comment"]),
)
def test_archives_read_as_zipfile_reads_them(monkeypatch, payloads, save, block, comment):
    monkeypatch.setattr(packed, "_DIRECTORY_BYTES", block)
    save("a.npz", **entries(1, dict(enumerate(payloads, 1))), **{"PK\1\2" * 20: np.ones(1)})
    with zipfile.ZipFile("a.npz", "a") as archive:
        members = [archive.read(info) for info in archive.infolist()]
        archive.comment = comment
    if block > 1000 and not comment:
        with Path("a.npz").open("rb") as file:
            assert sum(len(sizes) for _, sizes in packed._quick_blocks(file)) == len(members)
    blocks = list(packed.archive_blocks(Path("a.npz")))
    assert b"".join(buffer.tobytes() for buffer, _ in blocks) == b"".join(members)
    assert [size for _, sizes in blocks for size in sizes] == list(map(len, members))
