import h5py
import numpy as np
import pytest
from builders import probe_samples, spikeglx_file
from file_builders import damage, whole_session
from support import ZONE, cli, convert, series, text_file, write

from exp2nwb import ConversionError, diff, edit, verify

pytestmark = pytest.mark.filterwarnings("ignore")


def test_layout_and_creation_dates_are_not_content():
    whole_session("a.nwb"), whole_session("b.nwb")
    with h5py.File("b.nwb", "r+") as file:
        old = file.pop("acquisition/raw/data")
        file.create_dataset("acquisition/raw/data", data=old[:]).attrs.update(old.attrs)
    assert cli("diff", "a.nwb", "b.nwb").returncode == 0


def test_differences_give_paths_and_first_values():
    whole_session("a.nwb"), whole_session("b.nwb", lab="ours")
    with h5py.File("b.nwb", "r+") as file:
        file["acquisition/raw/data"][2500, 1] = 7777
        file["acquisition/wheel/data"].attrs["unit"] = "cm"
        file["general/extracellular_ephys/electrodes/group"][1] = file["units"].ref
    found = {item.path: item.detail for item in diff("a.nwb", "b.nwb")}
    assert len(found) == 4
    assert "2500, 1" in found["acquisition.raw.data"] and "7777" in found["acquisition.raw.data"]
    done = cli("diff", "a.nwb", "b.nwb")
    assert done.returncode == 1 and "general.lab" in done.stdout and "'cm'" in done.stdout


def test_not_a_number_equals_itself():
    write(series("x", [np.nan, 1.0]), "a.nwb"), write(series("x", [np.nan, 1.0]), "b.nwb")
    assert {item.path for item in diff("a.nwb", "b.nwb")} <= {"identifier"}


@pytest.fixture
def session():
    spikeglx_file("s/r_g0_t0.imec0.ap.bin", probe_samples(90_000))
    text_file("s/trials.csv", "start_time,stop_time,side\n1,2,left\n")
    return convert("s", set=ZONE).output


@pytest.mark.parametrize("path", ["acquisition/imec0_ap/data", "intervals/trials/stop_time"])
def test_damage_is_named(session, path):
    assert cli("verify", session).returncode == 0
    damage(session, path)
    with pytest.raises(ConversionError, match=f"{path.replace('/', '.')} is damaged"):
        verify(session)


def test_a_changed_scale_is_damage(session):
    with h5py.File(session, "r+") as file:
        file["acquisition/imec0_ap/data"].attrs["conversion"] = 1.0
    for data in (None, "s"):
        with pytest.raises(ConversionError, match=r"imec0_ap\.data"):
            verify(session, data)


def test_every_value_is_compared_with_its_source(session):
    edit(session, {"general.lab": "ours"})
    assert cli("verify", session, "s").returncode == 0
    samples = probe_samples(90_000)
    samples[89_999, 2] += 1
    spikeglx_file("s/r_g0_t0.imec0.ap.bin", samples)
    text_file("s/trials.csv", "start_time,stop_time,side\n1,2,right\n")
    with pytest.raises(ConversionError, match=r"(?s)89999, 2.*trials\.side"):
        verify(session, "s")


def test_a_file_without_checksums_says_so():
    assert "no checksums" in verify(whole_session()).notes[0]
    damage("a.nwb", "acquisition/raw/data")
    with pytest.raises(ConversionError, match=r"raw\.data is damaged"):
        verify("a.nwb")
