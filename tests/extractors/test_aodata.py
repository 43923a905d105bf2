import shutil
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import support
from legacy_builders import cut
from support import START, ZONE, critical_findings, opened, times_of

import exp2nwb

convert, problems = (partial(f, set=ZONE, check=False) for f in (support.convert, support.problems))
EPOCH = "/Experiment/Epochs/0001"


@pytest.fixture
def copy(data):
    Path("s").mkdir()
    return shutil.copyfile(data / "aodata/test-data/test.h5", "s/a.h5")


def assert_same(parameter, stored):
    items = [v.decode() if isinstance(v, bytes) else v for v in np.ravel(stored).tolist()]
    assert np.ravel(np.transpose(parameter.data)).tolist() == items


def assert_kept(entity, group, by_uuid):
    for name, value in group.attrs.items():
        if name not in ("UUID", "EntityType") and not isinstance(value, h5py.Empty):
            assert_same(entity.parameters[name], value)
    for name, item in group.items():
        if isinstance(group.get(name, getlink=True), h5py.SoftLink):
            assert entity.links[name][0] is by_uuid[item.attrs["UUID"][0]]
        elif isinstance(item, h5py.Group):
            assert item.attrs["Class"] == "Container"
        elif item.dtype.names:
            for column in item.dtype.names:
                truth = item[column].astype(str) if item[column].dtype == object else item[column]
                np.testing.assert_array_equal(entity.links[name][0][column][:], truth)
        elif name == "files":
            assert {file.name: file.data for file in entity.files.children} == dict(item.attrs)
        elif name in ("notes", "description"):
            assert np.ravel(getattr(entity, name)[:]).tolist() == item.asstr()[0].tolist()
        elif item.attrs.get("Class") == "datetime":
            parts = [item.attrs[part][0] for part in ("Year", "Month", "Day", "Hour", "Minute")]
            assert list(entity.date.timetuple()[:5]) == parts
        elif name in entity.links.entity_links:
            np.testing.assert_array_equal(entity.links[name][0].data[:], item[()])
        else:
            assert_same(entity.parameters[name], item[()])


def test_nothing_in_the_real_file_is_dropped(copy):
    result = convert(copy, set=ZONE | {"general.subject.age": "P5Y"}, check=True)
    assert critical_findings(result) == []
    assert any("has 4 by 1 values but 5 timestamps" in warning for warning in result.warnings)
    with opened(result) as nwb, h5py.File(copy) as source:
        by_uuid = {o.uuid: o for o in nwb.objects.values() if getattr(o, "uuid", None)}
        groups = []
        source.visititems(lambda _, item: groups.append(item) if "UUID" in item.attrs else None)
        assert len(groups) == len(by_uuid) == 28
        for group in groups:
            assert_kept(by_uuid[group.attrs["UUID"][0]], group, by_uuid)
        experiment = nwb.lab_meta_data["entities"]["Experiment"]
        for name, value in source.attrs.items():
            assert_same(experiment.parameters[f"file_{name}"], value)
        assert nwb.session_start_time.isoformat() == "2022-08-23T00:00:00-04:00"
        response = nwb.processing["aodata"]["Epochs_0001_Responses_ResponseWithTiming"]
        np.testing.assert_allclose(times_of(response), np.linspace(0.5, 2.5, 4))
        assert (nwb.subject.subject_id, nwb.subject.sex, nwb.lab) == ("MC00851", "M", "Primate-1P")
        magic = nwb.lab_meta_data["entities"]["0001_Dataset1"].parameters["Data"]
        assert magic.data[0].tolist() == [17, 24, 1, 8, 15]  # MATLAB's magic(5)
        eye = nwb.lab_meta_data["sources"]["MC00851"].sources["MC00851_OS"]
        assert (eye.kind, eye.sources["MC00851_OSR"].kind) == ("Eye", "PhysiologyLocation")
        devices = nwb.lab_meta_data["systems"]["Base"].channels["MustangImaging"].devices[:]
        assert [d.kind for d in devices] == ["LightSource", "BandpassFilter", "Pinhole", "PMT"]
        assert devices[3].model.manufacturer == "Hamamatsu"
    found = exp2nwb.find(result, "Device", "Diameter > 20 AND Diameter.unit = micron")
    assert [own["path"] for own in found] == ["general.devices.MustangImaging_Pinhole25micron"]


def test_odd_names_and_values_are_kept_as_they_are(copy):
    with h5py.File(copy, "r+") as file:
        attrs = file[EPOCH].attrs
        attrs["UUID"], attrs["Objective"], attrs["namespace"] = "none", "2 photon", "sara"
        attrs["rate"], attrs["unit"], attrs["a.b"] = 25.0, "cone", [1.0, 2.0]
        file[f"{EPOCH}/settings/gain"] = 3.0
    with opened(convert(copy, set={"session_start_time": START})) as nwb:
        epoch = nwb.lab_meta_data["epochs"]["0001"]
        given = {own.name: np.ravel(own.data).tolist() for own in epoch.parameters.children}
        wanted = {"UUID": ["none"], "Objective": ["2 photon"], "namespace_2": ["sara"]}
        wanted |= {"rate": [25], "unit_2": ["cone"], "a_b": [1, 2], "settings_gain": [3]}
        assert {name: given[name] for name in wanted} == wanted
        assert nwb.lab_meta_data["analyses"]["TestAnalysis"].date is None  # no zone was given


def test_an_epochs_start_places_its_responses_and_files_do_not_clash(copy):
    traces = np.arange(15.0).reshape(3, 5)  # in MATLAB, 5 samples by 3 cells
    response = f"{EPOCH}/Responses/ResponseWithoutTiming"
    with h5py.File(copy, "r+") as file:
        file[f"{EPOCH}/startTime"] = "06-May-2024 10:01:00"
        file[f"{EPOCH}/startTime"].attrs["Class"] = "datetime"
        del file[f"{response}/Data"], file[f"{response}/Timing"]
        file[f"{response}/Data"] = traces
        file[f"{response}/Timing"] = h5py.SoftLink(f"{EPOCH}/Timing")
    shutil.copyfile(copy, "s/b.h5")
    with opened(convert("s", set=ZONE | {"session_start_time": START})) as nwb:
        for name in ("aodata_a", "aodata_b"):
            series = nwb.processing[name]["Epochs_0001_Responses_ResponseWithoutTiming"]
            np.testing.assert_array_equal(series.data[:], traces.T)
            np.testing.assert_allclose(times_of(series), [61, 62, 63, 64, 65])
        assert (nwb.epochs["start_time"][0], nwb.epochs["stop_time"][0]) == (60, 65)
        assert nwb.epochs["entity"][0] == "general.epochs.aodata_a_0001"
        first, second = (nwb.lab_meta_data["sources"][f"aodata_{n}_MC00851"] for n in "ab")
        assert second.links["same_as"][0] is first
        assert second.parameters["UUID"].data == first.uuid != second.uuid


def test_other_files_are_never_opened(copy):
    with h5py.File("other.h5", "w") as file:
        file["Timing"] = [7.0, 8, 9, 10]
    response = f"{EPOCH}/Responses/ResponseWithTiming"
    with h5py.File(copy, "r+") as file:
        del file[f"{response}/Timing"]
        file["Experiment/Outside"] = h5py.ExternalLink("../other.h5", "/")
        file[f"{response}/Timing"] = h5py.SoftLink("/Experiment/Outside/Timing")
        file["Experiment/Loop"] = h5py.SoftLink("/Experiment/Loop")
    result = convert(copy)
    assert any("Outside lies in another file" in warning for warning in result.warnings)
    with opened(result) as nwb:
        module = nwb.processing["aodata"]
        assert nwb.lab_meta_data["entities"]["Experiment"].files["Outside"].data == "../other.h5:/"
        assert not any("Response" in name for name in module.data_interfaces)


def test_a_file_that_is_cut_off_is_named(copy):
    cut(copy, 200_000)
    assert "a.h5: it is cut off or damaged" in problems("s")
