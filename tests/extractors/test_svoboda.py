"""Generated sessions. Numbers in the names of tests are those of the original's known defects."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from content import differences
from exp2nwb.extractors import svoboda_alm, svoboda_ssc
from support import cli, command, convert, converted, critical_findings, opened, problems
from svoboda_sessions import ALM_NAME, EMPTY, SSC_NAME, alm, save, save_alm, save_ssc, ssc

FOLDER = Path("raw")


def value(hashed, key):
    return hashed["value"][hashed["keyNames"].index(key)]


def session_of(kind, folder=FOLDER, form="v5", **sizes):
    return (
        save_alm(folder, *alm(**sizes), form)
        if kind == "alm"
        else save_ssc(folder, ssc(**sizes), form)
    )


@pytest.fixture(scope="module")
def ephys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alm")
    with converted(
        session_of("alm", folder), output=folder / "out.nwb", project=folder / "p"
    ) as nwb:
        yield nwb, *alm()


@pytest.fixture(scope="module")
def ophys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ssc")
    with converted(
        session_of("ssc", folder), output=folder / "out.nwb", project=folder / "p"
    ) as nwb:
        yield nwb, ssc()


@pytest.mark.parametrize(
    ("kind", "sizes"),
    [
        ("alm", {"units": 3}),
        ("alm", {"units": 1, "spikes": 1, "stimulation": False}),
        ("ssc", {"rois": 2}),
        ("ssc", {"planes": (1,), "rois": 1}),
        ("ssc", {"planes": ()}),
    ],
    ids=["ephys", "one unit, no stimulation", "ophys", "one plane, one ROI", "no imaging"],
)
def test_three_forms_give_one_result(kind, sizes):
    results = [
        convert(session_of(kind, Path(f), f, **sizes), output=f"{f}.nwb")
        for f in ("v5", "v7.3", "mat2h5")
    ]
    assert differences("v5.nwb", "v7.3.nwb") == differences("v5.nwb", "mat2h5.nwb") == []
    assert len(results[0].parts) == {"alm": 17, "ssc": 25}[kind]
    assert results[0].warnings == []


def test_ephys_values_and_what_the_original_left_out(ephys):
    nwb, data, _ = ephys
    traces = value(data["timeSeriesArrayHash"], "EphusVars")
    assert nwb.session_start_time.isoformat() == "2013-07-03T14:30:05-04:00"
    np.testing.assert_array_equal(
        nwb.acquisition["lick_trace"].data[:], traces["valueMatrix"][:, 0]
    )
    np.testing.assert_array_equal(
        nwb.stimulus["aom_input_trace"].data[:], traces["valueMatrix"][:, 1]
    )
    np.testing.assert_array_equal(nwb.stimulus["aom_input_trace"].timestamps[:], traces["time"])
    np.testing.assert_array_equal(
        nwb.trials["stop_time"][:], [*data["trialStartTimes"][1:], traces["time"][-1]]
    )
    assert nwb.units["depth"][0] == 301.5
    assert nwb.trials["raw_file"][10] == "raw_trace_11.mat"
    assert critical_findings(nwb.container_source) == []


def test_1_ophys_trials_are_in_seconds(ophys):
    nwb, data = ophys
    np.testing.assert_array_equal(nwb.trials["start_time"][:], data["trialStartTimes"] / 1000)
    np.testing.assert_array_equal(
        nwb.analysis["trial_types"]["trial_start_times"][:], data["trialStartTimes"] / 1000
    )


def test_2_masks_count_from_one_and_agree_with_the_image(ophys):
    nwb, data = ophys
    picture = data["timeSeriesArrayHash"]["descrHash"][1]["value"][0][1]
    table = nwb.processing["ROIs"]["ImageSegmentation"]["fov_01003"]
    image = nwb.acquisition["images"]["fov_01003_green"][:]
    for roi in picture["rois"]:
        row = table.id[:].tolist().index(roi["id"])
        mask = table["pixel_mask"][row]
        expected = picture["masterImage"][..., 0].ravel(order="F")[
            roi["indicesWithinImage"].astype(int) - 1
        ]
        np.testing.assert_array_equal(image[mask["x"], mask["y"]], expected)
        np.testing.assert_array_equal(table["cornersXY"][row], roi["cornersXY"].T)


def test_3_each_plane_has_its_own_traces_time_first(ophys):
    nwb, data = ophys
    volume = value(data["timeSeriesArrayHash"], "dffTSA 1")
    traces = nwb.processing["ROIs"]["DfOverF"]["fov_01004"]
    ids = traces.rois[:].index.tolist()
    assert ids == volume["imagingPlane"][2]["ids"].tolist()
    np.testing.assert_array_equal(
        traces.data[:], volume["valueMatrix"][[volume["ids"].tolist().index(i) for i in ids]].T
    )
    np.testing.assert_array_equal(traces.timestamps[:], volume["time"] / 1000)


def test_4_validity_goes_by_trial_id_in_every_subvolume(ophys):
    trials = ophys[0].trials.to_dataframe()
    assert trials.index[~trials.valid_whisker_data].tolist() == [1]
    assert trials.index[~trials.valid_calcium_data].tolist() == [6, 12]
    assert "valid calcium data" in trials.tags[11]


def test_5_pairs_have_durations_and_onsets_do_not(ephys, ophys):
    events = ophys[0].events
    np.testing.assert_allclose(events["reward_cue"]["duration"][:], [0.1] * 12)
    np.testing.assert_allclose(events["pole_accessible"]["duration"][:], [1.5] * 12)
    assert "duration" not in events["lick_left"].colnames
    assert ophys[0].stimulus["auditory_cue"].data[:4].tolist() == [1, -1, 1, -1]
    cue = ephys[0].stimulus["auditory_cue"]
    assert set(cue.data[:]) == {1}
    np.testing.assert_array_equal(
        cue.timestamps[:], np.delete(ephys[1]["trialStartTimes"], 3) + 3.2
    )


def test_touch_properties_and_valve_times_are_kept(ophys):
    nwb, data = ophys
    kappa = value(
        value(data["eventSeriesArrayHash"], "touches")["eventPropertiesHash"][1],
        "kappaMaxAbsOverTouch",
    )
    np.testing.assert_array_equal(
        nwb.events["pole_touch_retract"]["kappaMaxAbsOverTouch"][:], kappa[::2]
    )
    assert nwb.trials["RWaterValveTime"][0] == 0.06


@pytest.mark.parametrize(("kind", "place"), [(1, "PONS"), (2, "ALM")])
def test_6_each_photostimulus_has_its_own_trials_site_and_watts(ephys, kind, place):
    nwb, data, _ = ephys
    own = np.repeat(value(data["trialPropertiesHash"], "PhotostimulationType") == kind, 50)
    milliwatts = value(data["timeSeriesArrayHash"], "EphusVars")["valueMatrix"][:, 2]
    series = nwb.stimulus[f"photostimulus_{kind}"]
    np.testing.assert_allclose(series.get_data_in_units(), own * milliwatts / 1000)
    assert series.site.location == place


def test_7_electrodes_and_units_keep_their_numbers(ephys):
    nwb, data, meta = ephys
    table = nwb.electrodes.to_dataframe()
    np.testing.assert_allclose(
        table[["rel_x", "rel_y", "rel_z"]], np.array(meta["extracellular"]["siteLocations"]) * 1000
    )
    assert (
        [group.name for group in table.group]
        == table.group_name.tolist()
        == [f"shank_{s // 8}" for s in range(32)]
    )
    assert nwb.units.id[:].tolist() == list(range(3, 14))
    unit = value(data["eventSeriesHash"], "unit12")
    assert nwb.units["electrodes"].get(9, index=True).tolist() == [unit["channel"][-1] - 1]
    np.testing.assert_array_equal(np.squeeze(nwb.units["waveforms"][9]), unit["waveforms"])
    np.testing.assert_array_equal(nwb.units["spike_times"][9], unit["eventTimes"])


def test_8_first_frames_belong_to_their_file_and_images_keep_their_range(ophys):
    frames = ophys[0].acquisition["fov_02002"]
    assert frames.starting_frame[:].tolist() == [0, 6, 12, 18, 24, 30]
    assert frames.external_file[1].endswith("trial_8.tif")
    assert len(frames.timestamps) == 35
    assert ophys[0].acquisition["images"]["fov_02002_red"][:].max() > 2900


def test_9_age_is_counted_in_days(ephys):
    assert ephys[0].subject.age == "P69D"


def test_10_each_kind_has_its_own_devices_and_every_site(ephys, ophys):
    assert list(ophys[0].devices) == ["microscope"]
    assert "imaging" in ophys[0].session_description
    assert len(ephys[0].ogen_sites) == 2
    assert ephys[0].scratch["extracellular_traces"].data[0] == "raw_trace_1.mat"


def test_optional_fields_may_be_missing_and_keys_are_not_patterns():
    data, meta = alm(units=2)
    for name in ("photostim", "virus", "sex", "behavior", "dateOfBirth"):
        del meta[name]
    meta |= {"timeOfExperiment": "not recorded", "extracellular": {"identificationMethod": "shape"}}
    del value(data["eventSeriesHash"], "unit3")["depth"], data["descrHash"]
    data["trialPropertiesHash"]["keyNames"].insert(0, "CueTimeOfOtherKind")
    data["trialPropertiesHash"]["value"].insert(0, np.zeros(12))
    value(data["eventSeriesHash"], "unit4")["waveforms"] = EMPTY
    result = convert(save_alm(FOLDER, data, meta))
    assert "midnight" in result.warnings[0]
    with opened(result) as nwb:
        np.testing.assert_array_equal(nwb.units["depth"][:], [np.nan, 402])
        assert nwb.trials["cue_time"][0] == data["trialStartTimes"][0] + 3.2
        assert nwb.subject.sex == "U"


def test_bad_input_names_the_file_and_the_field():
    data, meta = alm(units=1)
    file = save_alm(FOLDER, data, meta | {"animalID": "ANM999999"})
    assert f"meta_data_{ALM_NAME}.mat: animalID is ANM999999" in problems(file)
    save_alm(FOLDER, data | {"trialStartTimes": np.arange(3.0)}, meta)
    assert f"{file.name}: trialStartTimes has 3 values where 12" in problems(file)
    value(data["timeSeriesArrayHash"], "EphusVars")["time"] = np.arange(7.0)
    assert "EphusVars.valueMatrix has the shape (600, 3)" in problems(save_alm(FOLDER, data, meta))
    assert "has no field timeSeriesArrayHash" in problems(save_alm(FOLDER, {"x": 1, "y": 2}, meta))
    assert "has no field EphusVars" in problems(session_of("ssc"), type="ephys")
    file.write_bytes(b"MATLAB 5.0" + bytes(50))
    assert "not a whole MAT" in problems(file)


def test_metadata_may_be_given_or_lie_inside():
    data, meta = alm(units=1)
    plain, other = save(FOLDER / "a", "obj", data), save(FOLDER / "b", "meta_data", meta)
    assert "second argument" in problems(plain)
    for source, second in (
        (plain, other),
        (save(FOLDER / "c", "", data | {"metadata": meta}, "mat2h5"), None),
    ):
        with converted(source, meta=second) as nwb:
            assert nwb.subject.subject_id == "ANM210861"


@pytest.mark.parametrize(("kind", "module"), [("alm", svoboda_alm), ("ssc", svoboda_ssc)])
def test_the_originals_usage_line_by_line(kind, module):
    data = session_of(kind, form="mat2h5")
    files = [data, *FOLDER.glob("meta_data_*")]
    assert cli(*files, "-v", "-e").returncode == 0
    whole = f"{data.stem}.nwb"
    unknown = cli(*files, "-s", "general.subjects")
    assert unknown.returncode == 1
    assert all(pstring in unknown.stderr for pstring in module.PSTRINGS)
    order = np.random.default_rng(0).permutation(module.PSTRINGS)
    flags = ["-d", "project", "-t", "ephys" if kind == "alm" else "ophys"]
    runs = [
        subprocess.Popen(
            command(*files, *flags, *(f for p in share for f in ("-s", p))),
            stdout=subprocess.DEVNULL,
        )
        for share in (order[::3], order[1::3], order[2::3], order[:5])
    ]
    assert [run.wait() for run in runs] == [0] * 4
    assert sorted(part.stem for part in Path("project").iterdir()) == sorted(module.PSTRINGS)
    assert cli("project", "-D").returncode == cli("project", "-r").returncode == 0
    assert not Path("project").exists()
    assert differences(whole, "project.nwb") == []
    assert SSC_NAME in whole or ALM_NAME in whole
