import json
import shutil
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import support
from legacy_builders import bpod_file, cut
from support import START, SUBJECT, ZONE, critical_findings, opened, times_of

convert, converted, problems = (
    partial(function, set=ZONE, check=False)
    for function in (support.convert, support.converted, support.problems)
)


def assert_holds(nwb, trials):
    """Each trial is its start, its end, and its states and events by name."""
    np.testing.assert_allclose(nwb.trials["start_time"][:], [trial[0] for trial in trials])
    np.testing.assert_allclose(nwb.trials["stop_time"][:], [trial[1] for trial in trials])
    for label, index in (("state", 2), ("event", 3)):
        table = nwb.events[f"bpod_{label}s"].to_dataframe()
        assert table["timestamp"].is_monotonic_increasing
        columns, count = ["timestamp", "stop_time"][: 4 - index], 0
        for number, trial in enumerate(trials):
            for name, times in trial[index].items():
                truth = np.reshape(times, (-1, len(columns))) + trial[0]
                truth = truth[~np.isnan(truth[:, 0])]
                ours = table[(table["trial"] == number) & (table[label] == name)]
                np.testing.assert_allclose(ours[columns], truth, rtol=0, atol=1e-9)
                count += len(truth)
        assert len(table) == count


def test_two_real_files_are_on_one_clock_that_matches_the_ttl_files(data):
    folder = data / "bpod/w2t-session"
    result = convert(folder, set=ZONE | SUBJECT)
    assert critical_findings(result) == []
    assert all(name.startswith("TTLs") for name in result.unclaimed)
    trials = []
    for file in sorted(folder.glob("Bpod/*.mat")):
        raw = scipy.io.loadmat(file)["SessionData"][0, 0]
        bounds = (raw[f"Trial{edge}Timestamp"].ravel() for edge in ("Start", "End"))
        for *span, own in zip(*bounds, raw["RawEvents"][0, 0]["Trial"].ravel(), strict=True):
            structs = (own[kind].ravel()[0] for kind in ("States", "Events"))
            structs = (s.ravel()[0] if s.dtype == object else s for s in structs)
            trials.append((*span, *({n: s[n].item() for n in s.dtype.names} for s in structs)))
    with opened(result) as nwb:
        assert nwb.session_start_time.isoformat() == "2025-08-17T19:40:01.298000-04:00"
        assert_holds(nwb, trials)
        assert nwb.trials["TrialSettings_GUI_reward_delay"][:].tolist() == [0.4] * 3
        assert json.loads(nwb.scratch["bpod_session_file02"].data)["SessionData"]["nTrials"] == 1
        states = nwb.events["bpod_states"].to_dataframe()
    for file, names in (("cue", ["A2L_Audio", "W2T_Audio"]), ("hitmiss", ["HIT", "Miss"])):
        pulses = np.loadtxt(next(folder.glob(f"TTLs/*{file}.txt")))[:3]
        onsets = states["timestamp"][states["state"].isin(names)]
        np.testing.assert_allclose(pulses - onsets, 15.3582, atol=2e-4)


def test_raw_pybpod_output(data):
    folder = data / "trials/ibl-pybpod-raw"
    result = convert(folder, set={"timezone": "Europe/Lisbon"} | SUBJECT)
    assert critical_findings(result) == result.warnings == []
    lines = [json.loads(line) for line in (folder / "_iblrig_taskData.raw.jsonable").open()]
    names = (
        "Trial start timestamp",
        "Trial end timestamp",
        "States timestamps",
        "Events timestamps",
    )
    with opened(result) as nwb:
        assert_holds(nwb, [[line["behavior_data"][name] for name in names] for line in lines])
        for name in ("signed_contrast", "trial_correct", "event_reward"):
            assert list(nwb.trials[name][:]) == [line[name] for line in lines]
        # The stimulus program noted the first trial at 12:18:22.99, by a clock of its own.
        first = nwb.session_start_time.timestamp() + nwb.trials["start_time"][0]
        assert first == pytest.approx(1561979902.99, abs=1)
        ticks = np.loadtxt(folder / "_iblrig_encoderPositions.raw.ssv")[:, 1]
        np.testing.assert_array_equal(nwb.acquisition["bpod_wheel"].data[:], ticks)
        codes = nwb.acquisition["bpod_wheel_codes"]
        shown = times_of(codes)[codes.data[:] == 2][:8]  # these played no part in the fit
        np.testing.assert_allclose(shown, nwb.trials["stim_on_start_time"][:], atol=5e-4)


def test_pybpod_output_that_is_cut_off(data):
    path = Path("s/_iblrig_taskData.raw.jsonable")
    path.parent.mkdir()
    shutil.copyfile(data / "trials/ibl-pybpod-raw" / path.name, path)
    cut(path, -200)
    result = convert("s")
    assert "after 7 whole trials" in result.warnings[0]
    with opened(result) as nwb:
        assert len(nwb.trials) == 7
    path.write_text("{\n" + path.read_text())
    assert "line 1 is damaged" in problems("s", output="no.nwb")


def test_restarted_clocks_are_placed_and_every_moment_moves():
    bpod_file("s/run10.mat", [1.0], "10:02:00", Reward=2.5, Side="left")
    bpod_file("s/run2.mat", [1.0, 4.0], "10:01:00", Reward=[1, 2], TrialTypes=[3, 4, 5, 6])
    scipy.io.savemat("s/other.mat", {"x": 1})
    assert "timezone" in support.problems("s")
    result = convert("s", set=ZONE | {"session_start_time": START})
    assert result.unclaimed == ["other.mat"]
    assert ["restarts" in warning for warning in result.warnings] == [True]
    states = {"Wait": [[0, 0.5], [1, 2]], "Cue": [0.5, 1]}
    events = {"Port1In": 0.25, "Tup": [0.5, 1, 2]}
    with opened(result) as nwb:
        assert_holds(nwb, [(start, start + 2, states, events) for start in (61, 64, 121)])
        trials = nwb.trials.to_dataframe()
        assert trials["Cue_start_time"].tolist() == [61.5, 64.5, 121.5]
        assert trials["Never_start_time"].isna().all()
        assert (trials["Reward"].tolist(), trials["Side"].tolist()) == (
            [1, 2, 2.5],
            ["", "", "left"],
        )
        np.testing.assert_array_equal(trials["TrialTypes"], [3, 4, np.nan])


def test_analog_inputs():
    samples, times = np.arange(20.0).reshape(2, 10), np.arange(10) / 1000 + 1
    analog = {"Samples": samples, "Timestamps": times, "channelNumbers": [1, 3]}
    bpod_file("a.mat", [1.0], Analog=analog)
    with converted("a.mat") as nwb:
        np.testing.assert_array_equal(nwb.acquisition["bpod_analog"].data[:], samples.T)
        np.testing.assert_allclose(times_of(nwb.acquisition["bpod_analog"]), times)


def test_bad_files_are_named():
    bpod_file("s/a.mat", [1.0, 4.0])
    bpod_file("s/b.mat", [1.0, 4.0, 7.0])
    assert "b.mat: its trials overlap those of a.mat" in problems("s")
    bpod_file("s/b.mat", [7.0], None)
    assert "b.mat: it has no start time" in problems("s")
    bpod_file("s/b.mat", [7.0], TrialEndTimestamp=[8.0, 9.0])
    assert "1 trials have 1 starts and 2 ends" in problems("s")
    cut("s/b.mat", -40)
    assert "b.mat: it is cut off" in problems("s")


def test_matlab_7_3():
    def put(group, name, value, kind="double"):
        group[name] = value
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File("a.mat", "w", userblock_size=512) as file:
        trials = [file.create_group(f"#refs#/{name}") for name in "ab"]
        for trial in trials:
            put(trial, "States/Wait", np.array([[0, 0.5], [1, 2]]).T)
            put(trial, "Events/Tup", [[0.5], [2.0]])
        references = np.array([[trial.ref] for trial in trials], h5py.ref_dtype)
        put(file, "SessionData/RawEvents/Trial", references, "cell")
        put(file, "SessionData/TrialStartTimestamp", [[1.0], [4.0]])
    with Path("a.mat").open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    with converted("a.mat", set=support.STARTED) as nwb:
        own = {"Wait": [[0, 0.5], [1, 2]]}, {"Tup": [0.5, 2]}
        assert_holds(nwb, [(1, 3, *own), (4, 6, *own)])
    with h5py.File("a.mat", "r+") as file:
        file["SessionData/Custom"] = h5py.ExternalLink("other.h5", "/")
    assert "never opened" in problems("a.mat", output="no.nwb")
