import json
import shutil
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import support
from legacy_builders import cut
from support import START, ZONE, critical_findings, opened, times_of

convert, problems = (partial(f, set=ZONE, check=False) for f in (support.convert, support.problems))
EPOCH = "/Experiment/Epochs/0001"


@pytest.fixture
def copy(data):
    Path("s").mkdir()
    return shutil.copyfile(data / "aodata/test-data/test.h5", "s/a.h5")


def assert_same(text, stored):
    if isinstance(stored, h5py.Empty):
        assert text == ""
        return
    items = [v.decode() if isinstance(v, bytes) else v for v in np.ravel(stored).tolist()]
    is_text = len(items) == 1 and isinstance(items[0], str)
    assert ([text] if is_text else np.ravel(json.loads(text)).tolist()) == items


def test_nothing_in_the_real_file_is_dropped(copy):
    result = convert(copy, set=ZONE | {"general.subject.age": "P5Y"})
    assert critical_findings(result) == []
    assert "has 4 by 1 values but 5 timestamps" in result.warnings[0]
    with opened(result) as nwb, h5py.File(copy) as source:
        module = nwb.processing["aodata"]
        entities, datasets = (
            module[n].to_dataframe().set_index("path") for n in ("entities", "datasets")
        )
        links = {
            f"{path}/{name}": to for path, name, to, _ in module["links"].to_dataframe().values
        }
        parameters = module["parameters"].to_dataframe().set_index(["path", "parameter"])["value"]
        members = {"/": h5py.HardLink()}
        source.visititems_links(lambda name, link: members.update({f"/{name}": link}))
        assert len(members) == 1 + len(entities) + len(datasets) + len(links)
        for path, link in members.items():
            if isinstance(link, h5py.SoftLink):
                assert links[path] == link.path
                continue
            item = source[path]
            for name, value in item.attrs.items():
                assert_same(parameters[path, name], value)
            if isinstance(item, h5py.Group):
                assert path == "/" or entities["matlab_class"][path] == item.attrs["Class"]
            elif place := datasets["stored_at"][path]:
                ours = (nwb.scratch if "scratch" in place else module)[place.rpartition(".")[2]]
                for name in item.dtype.names or [None]:
                    truth = item[name] if name else item[()]
                    truth = truth.astype(str) if truth.dtype == object else truth
                    np.testing.assert_array_equal((ours[name] if name else ours.data)[:], truth)
            elif item.attrs.get("Class") != "datetime":
                assert_same(datasets["value"][path], item[()])
        assert datasets["value"]["/Experiment/experimentDate"] == "2022-08-23T00:00:00"
        assert nwb.session_start_time.isoformat() == "2022-08-23T00:00:00-04:00"
        response = module["Epochs_0001_Responses_ResponseWithTiming"]
        np.testing.assert_allclose(times_of(response), np.linspace(0.5, 2.5, 4))
        assert (nwb.subject.subject_id, nwb.subject.sex, nwb.lab) == ("MC00851", "M", "Primate-1P")
        assert len(nwb.devices) == 8
        assert nwb.devices["MustangImaging_VisiblePMT"].model.manufacturer == "Hamamatsu"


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
    with opened(convert("s", set=ZONE | {"session_start_time": START}, check=True)) as nwb:
        for name in ("aodata_a", "aodata_b"):
            series = nwb.processing[name]["Epochs_0001_Responses_ResponseWithoutTiming"]
            np.testing.assert_array_equal(series.data[:], traces.T)
            np.testing.assert_allclose(times_of(series), [61, 62, 63, 64, 65])
        assert (nwb.epochs["start_time"][0], nwb.epochs["stop_time"][0]) == (60, 65)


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
    assert "Outside lies in another file" in result.warnings[0]
    with opened(result) as nwb:
        module = nwb.processing["aodata"]
        assert "../other.h5:/" in module["links"]["target"][:]
        assert not any("Response" in name for name in module.data_interfaces)


def test_a_file_that_is_cut_off_is_named(copy):
    cut(copy, 200_000)
    assert "a.h5: it is cut off or damaged" in problems("s")
