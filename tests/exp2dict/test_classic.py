"""Every key in the lists of the original exp2nwb, from a module that knows no other."""

from pathlib import Path

import numpy as np
import pytest
from support import ZONE, convert, opened, plugin, problems

from exp2nwb.exp2dict.classic.rules import as_markdown

CLASSIC = """
    def series(path, data, times, **more):
        fields = {"attrs": {"description": "about", "source": "rig", "comments": "remark"}, "data": data,
                  "data.attrs": {"unit": "degrees", "conversion": 1.0, "resolution": float("nan"), "keyName": "k"},
                  "num_samples": len(times), "timestamps": times, **more}
        return {f"{path}.{name}": value for name, value in fields.items()}

    def under(path, **fields):
        return {f"{path}.{name.replace('__', '.')}": value for name, value in fields.items()}

    IMAGE, UNITS, FOV = np.arange(12).reshape(3, 4), "processing.extracellular_units", "fov_01002"
    ROI = f"processing.ROIs.ImageSegmentation.{FOV}"
    PARTS = {
        "top_datasets": dict(file_name="x.h5", start_time="Wed Jul  3 14:30:05 2013", identifier="id7",
                             description="classic", mode="w"),
        "acquisition.images": under("acquisition.images", description="means", fov_01002_green=IMAGE,
                                    fov_01002_green__attrs={"description": "green", "format": "raw"}),
        "acquisition.timeseries": under("acquisition.timeseries", description="raw files") | under(
            f"acquisition.timeseries.{FOV}", dimension=[4, 3], external_file=["a.tif", "b.tif"],
            external_file__attrs={"starting_frame": [0, 2]}, field_of_view=[6e-4, 6e-4], format="external",
            imaging_plane=FOV, scan_line_rate=16000.0, timestamps=[0.0, 0.1, 0.2]),
        "acquisition.timeseries.extracellular_traces": {"acquisition.timeseries.extracellular_traces": "raw.tar"},
        "acquisition.timeseries.lick_trace": series("acquisition.timeseries.lick_trace", [1.5, 2.5], [0, 1]),
        "acquisition.timeseries.beeps": series("acquisition.timeseries.beeps", None, [4.0, 5.0]),
        "analysis": under("analysis", description="types", good_trials=[1, 0, 1], trial_start_times=[0, 1, 9],
                          trial_type_mat=np.eye(3), trial_type_string=["HitL", "HitR", "Err"]),
        "epochs": {
            **under("epochs.trial_10", description="ten", start_time=9, stop_time=10, tags=["HitL", "good"], units_present=[1, 2]),
            **under("epochs.trial_2", description="two", start_time=1, stop_time=2, tags=[], units_present=[]),
            **under("epochs.trial_001", start_time=0, stop_time=1, tags=["Err"], units_present=[2]),
        },
        "general.devices": under("general.divices", ephys_acquisition="a probe", photostim_source="a laser"),
        "general.extracellular_ephys": under(
            "general.extracellular", ADunit="V", data_types=["spikes"], ground_coordinates=[1, 2, 3],
            impedance=["not recorded"], penetration_num=1, recording_marker="DiI", recording_type="acute",
            electrode_map=[[0, 0, 0], [0, 2e-4, 1e-4]], electrode_group=["shank_0", "shank_0"],
            shank_0__device="ephys_acquisition", shank_0__location="ALM", shank_0__description="shank"),
        "general.subject": under("general.subject", description="mouse", genotype="wt", subject_id="m1"),
        "general.optogenetics": under("general.optogenetics.site_1", device="a laser", excitation_lambda="473",
                                      location="PONS", stimulation_method="fibre"),
        "general.optophysiology": under("general.optophysiology", description="planes") | under(
            f"general.optophysiology.{FOV}", channel_green__description="green", channel_green__emission_lambda="BG22 filter",
            channel_red__description="red", channel_red__emission_lambda="675 nm", description="plane", device="DOM3 (custom)",
            excitation_lambda="1 um", imaging_rate="7Hz per plane", indicator="GCaMP6s", location="S1",
            manifold=np.zeros((3, 4, 3)), manifold__attrs={"note": "placeholder"}, reference_frame="bregma"),
        f"{UNITS}.top_datasets": under(UNITS, description="units", identification_method="shape", spike_sorting="manual"),
        f"{UNITS}.EventWaveform": under(f"{UNITS}.EventWaveform", attrs={"source": "file"}) | under(
            f"{UNITS}.EventWaveform.unit_10", data=np.array([[1, 2, 3], [4, 5, 6]]), electrode_idx=[1], num_samples=2,
            data__attrs={"unit": "mV", "conversion": 0.5}, sample_length=3, source="sorter", timestamps=[9.1, 9.2]),
        f"{UNITS}.UnitTimes": {
            **under(f"{UNITS}.UnitTimes", attrs={"source": "file"}, cell_types=["unit_10 - FS", "unit_02 - pyramidal"]),
            **under(f"{UNITS}.UnitTimes.unit_10", source="s", times=[9.1, 9.2], trial_ids=[10, 10], unit_description="fast"),
            **under(f"{UNITS}.UnitTimes.unit_02", source="s", times=[0.5], trial_ids=[1], unit_description="slow"),
        },
        "processing.Licks.BehavioralEvents.left": series("processing.Licks.BehavioralEvents.left", [1, 1], [0.2, 0.4]),
        "processing.Pole.BehavioralEvents.pole": series("processing.Pole.BehavioralEvents.pole", [1, -1, 1], [1, 1.5, 9]),
        "processing.Pole.BehavioralEvents.left": series("processing.Pole.BehavioralEvents.left", [3, 4], [1, 2]),
        "processing.Whisker.BehavioralTimeSeries.angle": series("processing.Whisker.BehavioralTimeseries.angle", [5, 6], [0, 1]),
        "processing.ROIs": {
            **under("processing.ROIs", description="cells", DfOverF__attrs={"source": "x"}, ImageSegmentation__attrs={"source": "x"}),
            **under(f"processing.ROIs.DfOverF.{FOV}", data=np.array([[1.0, 2, 3], [4, 5, 6]]), data__attrs={"unit": "dF/F"},
                    roi_names=["ROI8", "ROI7"], timestamps=[0.0, 0.1, 0.2], trial_ids=[1, 1, 1]),
            **under(f"{ROI}.7", master1_shape=(3, 4), pixmap=[[2, 3]], weight=[0.5]),
            **under(f"{ROI}.8", master1_shape=(3, 4), pixmap=[[0, 1], [1, 0]], weight=[1, 1]),
            **under(ROI, description="masks", imaging_plane_name=FOV, ref_image_green=IMAGE, ref_image_red=IMAGE, roi_ids=[7, 8]),
        },
        "stimulus.presentation.light": series("stimulus.presentation.light", [0, 5], [0, 1], site="site_1") | {
            "stimulus.presentation.light.data.attrs": {"unit": "mW", "conversion": 1.0}},
        "stimulus.presentation.pole_in": series("stimulus.presentation.pole_in", [1], [3.0]),
    }
    CHANGE
    def parts(session):
        return {pstring: dictionary.copy for pstring, dictionary in PARTS.items()}
"""


def classic(change=""):
    Path("s").mkdir()
    return {
        "data": "s",
        "extractor": plugin("lab/old.py", CLASSIC.replace("CHANGE", change)),
        "set": ZONE,
    }


def test_every_classic_key_arrives():
    result = convert(**classic(), debug=True)
    assert result.warnings == []
    assert Path("s.parts/processing.extracellular_units.UnitTimes.h5").exists()
    with opened(result) as nwb:
        assert (nwb.identifier, nwb.session_description) == ("id7", "classic")
        assert nwb.session_start_time.isoformat() == "2013-07-03T14:30:05-04:00"
        trials = nwb.trials.to_dataframe()
        assert trials.index.tolist() == [1, 2, 10]
        assert trials.start_time.tolist() == [0, 1, 9]
        assert trials.trial_description.tolist() == ["", "two", "ten"]
        assert [list(row) for row in trials.tags] == [["Err"], [], ["HitL", "good"]]
        assert [list(row) for row in trials.units_present] == [[2], [], [1, 2]]

        units = nwb.units
        assert units.id[:].tolist() == [2, 10]
        assert list(units["cell_type"][:]) == ["pyramidal", "FS"]
        assert units["spike_times"][1].tolist() == [9.1, 9.2]
        np.testing.assert_allclose(
            np.squeeze(units["waveforms"][1]), np.arange(1, 7).reshape(2, 3) * 5e-4
        )
        electrode = units["electrodes"][1].iloc[0]
        assert (electrode.rel_y, electrode.location) == (200, "ALM")
        assert electrode.group.device is nwb.devices["ephys_acquisition"]

        assert nwb.events["left"]["timestamp"][:].tolist() == [0.2, 0.4]
        np.testing.assert_array_equal(nwb.events["pole"].to_dataframe(), [[1, 0.5], [9, np.nan]])
        assert nwb.events["Pole_left"]["value"][:].tolist() == [3, 4]
        assert nwb.events["beeps"]["timestamp"][:].tolist() == [4, 5]
        assert nwb.acquisition["lick_trace"].comments == "remark Source: rig"
        assert nwb.processing["Whisker"]["BehavioralTimeSeries"]["angle"].unit == "degrees"

        light = nwb.stimulus["light"]
        assert light.get_data_in_units().tolist() == [0, 0.005]
        assert (light.site.excitation_lambda, light.site.device.name) == (473, "photostim_source")

        traces = nwb.processing["ROIs"]["DfOverF"]["fov_01002"]
        assert traces.data[:].tolist() == [[1, 4], [2, 5], [3, 6]]
        assert traces.rois[:].index.tolist() == [8, 7]
        ((x, y, weight),) = traces.rois.table["pixel_mask"][0]
        assert (nwb.acquisition["images"]["fov_01002_green"][x, y], weight) == (11, 0.5)
        plane = traces.rois.table.imaging_plane
        assert plane is nwb.acquisition["fov_01002"].imaging_plane
        assert (plane.excitation_lambda, plane.device.description) == (1000, "DOM3 (custom)")
        assert plane.imaging_rate is None
        np.testing.assert_array_equal(
            [c.emission_lambda for c in plane.optical_channel], [np.nan, 675]
        )

        kept = {
            name: nwb.get_scratch(at.removeprefix("scratch/")) for name, at in result.moved.items()
        }
        for text in (
            "BG22 filter",
            "7Hz per plane",
            "raw.tar",
            "fibre",
            "DiI",
            "manual",
            "placeholder",
        ):
            assert any(str(value) == text for value in kept.values()), text
        assert kept["analysis.trial_type_mat"].shape == (3, 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ('del PARTS["epochs"]["epochs.trial_2.stop_time"]', "epochs.trial_2.stop_time"),
        (
            'PARTS["x"] = series("processing.M.BehavioralEvents.e", [1], [1, 2])',
            "1 values but 2 timestamps",
        ),
        (
            'PARTS["x"] = series("acquisition.timeseries.e", [1], [1, 2])',
            "1 samples but 2 timestamps",
        ),
        (
            'PARTS["processing.ROIs"][f"processing.ROIs.DfOverF.{FOV}.roi_names"] = [1, 2]',
            "do not match the ROIs",
        ),
    ],
)
def test_mismatches_name_the_key(change, message):
    assert message in problems(**classic(change))


def test_the_manual_prints_the_table_that_the_code_uses():
    assert as_markdown() in (Path(__file__).parents[2] / "docs/classic.md").read_text("utf-8")
