from pathlib import Path

import h5py
import numpy as np
import pytest
from support import ZONE, convert, opened, problems

SETS = ["allen-ophys-stripped/496908818s", "crcns-ret1/20080606_R1", "silverlab-epochs/test_epochs"]


def flat(value):
    items = np.ravel(value).tolist()
    return [item.decode() if isinstance(item, bytes) else item for item in items]


def everything_in(path):
    """The values of each dataset and attribute, flattened."""
    found = {}

    def note(name, item):
        if isinstance(item, h5py.Dataset) and not name.startswith("specifications/"):
            fields = item.dtype.names or [None]
            found.update({f"{name}#{f}": flat(item[f] if f else item[()]) for f in fields})
        found.update({f"{name}@{key}": flat(value) for key, value in item.attrs.items()})

    with h5py.File(path) as file:
        file.visititems(note)
    return found


@pytest.mark.parametrize("name", SETS)
def test_every_dataset_of_a_real_file_is_found_in_the_result(data, name):
    source = data / "nwb1" / f"{name}.nwb"
    result = convert(source, set=ZONE)
    with opened(result) as nwb:
        assert result.moved
        assert all(at.removeprefix("scratch/") in nwb.scratch for at in result.moved.values())
    new = list(everything_in(result.output).values())

    def holds(values, wanted):
        starts = (i for i, value in enumerate(values) if value == wanted[0])
        return any(values[i : i + len(wanted)] == wanted for i in starts)

    for key, wanted in everything_in(source).items():
        if "@" not in key and wanted and wanted != [""]:
            is_link = key.endswith(
                ("/device#None", "/imaging_plane#None", "/imaging_plane_name#None")
            )
            assert is_link or any(holds(values, wanted) for values in new), key


def test_real_epochs_units_and_links_have_their_standard_places(data):
    with (
        opened(convert(data / "nwb1" / f"{SETS[1]}.nwb", set=ZONE)) as nwb,
        h5py.File(data / "nwb1" / f"{SETS[1]}.nwb") as old,
    ):
        np.testing.assert_array_equal(
            nwb.units["spike_times"][0], old["processing/Cells/UnitTimes/cell_1/times"]
        )
        assert nwb.epochs["timeseries"][0][0].timeseries is nwb.stimulus["rec_stim_1"]
        assert len(nwb.electrodes) == 61
    with opened(convert(data / "nwb1" / f"{SETS[2]}.nwb", set=ZONE)) as nwb:
        window = nwb.trials["timeseries"][0][0]
        assert (window.count, window.timeseries.conversion) == (13, pytest.approx(5 / 6))
    with opened(convert(data / "nwb1" / f"{SETS[0]}.nwb", set=ZONE)) as nwb:
        plane = nwb.imaging_planes["imaging_plane_1"]
        assert (plane.excitation_lambda, plane.imaging_rate, plane.device.name) == (
            910,
            31,
            "2-photon microscope",
        )
        assert (
            len(
                nwb.processing["brain_observatory_pipeline"]["ImageSegmentation"]["imaging_plane_1"]
            )
            > 170
        )


MOVIE = np.random.default_rng(0).integers(999, size=(40, 50, 60)).astype("u2")


def old_file(path="old.nwb"):
    file = h5py.File(path, "w")

    def put(home, **fields):
        for name, value in fields.items():
            file[f"{home}/{name}"] = value

    def series(home, ancestry, data, unit="unknown", conversion=1.0, **fields):
        put(home, data=data, **fields)
        file[home].attrs.update(
            neurodata_type="TimeSeries",
            ancestry=np.array(["TimeSeries", *ancestry], "S"),
            source="rig",
        )
        if not isinstance(data, h5py.SoftLink):
            file[home]["data"].attrs.update(unit=unit, conversion=conversion)
        if "starting_time" in fields:
            file[home]["starting_time"].attrs.update(rate=100.0, unit="Seconds")

    put(
        "",
        nwb_version="NWB-1.0.5",
        identifier="old",
        session_description="d",
        session_start_time="2016-01-02T03:04:05Z",
    )
    put("general", **{"devices/amp": "an amplifier", "my field": [1, 2]})
    put("general/intracellular_ephys/e0", description="pipette", device="amp")
    put(
        "general/extracellular_ephys",
        electrode_map=np.eye(3) * 1e-5,
        electrode_group=np.array([b"s"] * 3),
    )
    put("general/optophysiology/p", device="scope", excitation_lambda="920", indicator="GCaMP")
    home, clamp = "acquisition/timeseries", {"electrode_name": "e0", "starting_time": 1.0}
    series(
        f"{home}/Sweep_2",
        ["PatchClampSeries", "CurrentClampSeries"],
        [-70.0, -60.0],
        "mV",
        gain=2.0,
        **clamp,
    )
    series(
        f"{home}/Sweep_10",
        ["PatchClampSeries", "VoltageClampSeries"],
        [5, 6],
        "Amps",
        1e-12,
        capacitance_fast=4.0,
        **clamp,
    )
    file[f"{home}/Sweep_10/capacitance_fast"].attrs["unit"] = "pF"
    series(
        "stimulus/presentation/Sweep_2",
        ["PatchClampSeries", "CurrentClampStimulusSeries"],
        [0.0, 50.0],
        "pA",
        **clamp,
    )
    series(
        f"{home}/raw",
        ["ElectricalSeries"],
        np.ones((4, 2), "i2"),
        "uV",
        0.195,
        electrode_idx=[2, 0],
        timestamps=np.arange(4.0),
    )
    series(
        f"{home}/unscaled",
        ["ElectricalSeries"],
        np.ones((4, 1), "i2"),
        "counts",
        electrode_idx=[0],
        timestamps=h5py.SoftLink(f"/{home}/raw/timestamps"),
    )
    series(f"{home}/notes", ["AnnotationSeries"], np.array([b"awake"]), timestamps=[2.0])
    series(
        f"{home}/movie",
        ["ImageSeries", "TwoPhotonSeries"],
        MOVIE,
        imaging_plane="p",
        starting_time=0.0,
    )
    put("acquisition/images", surface=MOVIE[0])
    module = "processing/ophys"
    mask = np.zeros((50, 60))
    mask[3, 55] = 1
    put(
        f"{module}/ImageSegmentation/p/cell1",
        img_mask=mask,
        pix_mask=[[55, 3]],
        pix_mask_weight=[1.0],
        roi_description="soma",
    )
    put(f"{module}/ImageSegmentation/p", imaging_plane_name="p", roi_list=np.array([b"cell1"]))
    link = h5py.SoftLink(f"/{module}/ImageSegmentation")
    series(
        f"{module}/Fluorescence/p",
        ["RoiResponseSeries"],
        MOVIE[None, :, 3, 55],
        roi_names=np.array([b"cell1"]),
        segmentation_interface=link,
        timestamps=np.arange(40.0),
    )
    series(f"{module}/MyInterface/speed", [], [1.0], "m/s", timestamps=[0.0])
    put("processing/sorted/Clustering", num=[3, 1, 3], times=[0.1, 0.2, 0.3])
    file["stimulus/presentation/again"] = h5py.SoftLink(f"/{home}/movie")
    file["general/loop"] = file["general"]
    file.close()
    return Path(path)


def test_sweeps_movies_rois_and_custom_fields_arrive():
    result = convert(old_file())
    assert any(
        "unscaled" in warning and "as a TimeSeries" in warning for warning in result.warnings
    )
    with opened(result) as nwb:
        assert nwb.acquisition["Sweep_2"].get_data_in_units().tolist() == pytest.approx(
            [-0.07, -0.06]
        )
        assert nwb.stimulus["Sweep_2"].get_data_in_units()[1] == pytest.approx(50e-12)
        assert nwb.acquisition["Sweep_10"].capacitance_fast == pytest.approx(4e-12)
        assert nwb.acquisition["Sweep_10"].electrode.device.description == "an amplifier"
        sweeps = nwb.intracellular_recordings
        assert [row.timeseries.sweep_number for row in sweeps["responses"]["response"][:]] == [
            2,
            10,
        ]
        assert sweeps["stimuli"]["stimulus"][0].timeseries is nwb.stimulus["Sweep_2"]
        raw = nwb.acquisition["raw"]
        assert (raw.conversion, raw.electrodes[:].rel_z.tolist()) == (
            pytest.approx(0.195e-6),
            [10, 0],
        )
        assert (nwb.acquisition["unscaled"].unit, nwb.acquisition["unscaled"].timestamps[3]) == (
            "counts",
            3,
        )
        assert nwb.events["notes"]["annotation"][0] == "awake"
        movie, traces = nwb.acquisition["movie"], nwb.processing["ophys"]["Fluorescence"]["p"]
        ((x, y, _),) = traces.rois.table["pixel_mask"][0]
        np.testing.assert_array_equal(movie.data[:, x, y], traces.data[:, 0])
        assert traces.rois.table["image_mask"][0][x, y] == 1
        assert nwb.acquisition["images"]["surface"][x, y] == movie.data[0, x, y]
        assert list(nwb.stimulus.values()) == [nwb.stimulus["Sweep_2"], movie]
        assert nwb.processing["ophys"]["MyInterface_speed"].unit == "m/s"
        assert nwb.units["spike_times"][1].tolist() == [0.1, 0.3]
        assert nwb.get_scratch("general.my field").tolist() == [1, 2]


def test_the_source_is_never_the_output():
    before = old_file().read_bytes()
    assert convert("old.nwb", output=None).output == Path("old.converted.nwb")
    with pytest.raises(Exception, match="one of the inputs"):
        convert("old.nwb", output="old.nwb")
    assert Path("old.nwb").read_bytes() == before
    Path("cut.nwb").write_bytes(before[:5000])
    assert "cut.nwb: it cannot be read" in problems("cut.nwb", extractor="nwb1")
