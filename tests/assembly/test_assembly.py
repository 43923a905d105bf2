import json
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from builders import noise
from support import STARTED, opened, series

from exp2nwb import ConversionError, Link, assemble, write_part
from exp2nwb.assembly import loan, official_check

LARGE = noise((450_000, 32))


@pytest.fixture
def project():
    write_part("top_datasets", STARTED, "project")
    write_part("general.devices", {"general.devices.camera.description": "side"}, "project")
    movie = series("movie", np.ones((2, 3, 4)), neurodata_type="ImageSeries")
    movie["acquisition.movie.device"] = Link("general.devices.camera")
    write_part("acquisition.movie", movie, "project")
    return Path("project")


def chunks(file, name):
    with h5py.File(file) as opened_file:
        dataset = opened_file[name].id
        corners = [dataset.get_chunk_info(i).chunk_offset for i in range(dataset.get_num_chunks())]
        return [dataset.read_direct_chunk(corner) for corner in corners]


@pytest.mark.parametrize("keep", [True, False])
def test_chunks_arrive_as_they_were_compressed(project, keep):
    part = write_part("acquisition.x", series("x", LARGE), project)
    assert part.stat().st_size > loan.WORTH_LENDING
    before = chunks(part, "acquisition/x/data")
    result = assemble(project, debug=keep)
    assert chunks(result.output, "acquisition/x/data") == before
    assert project.exists() == keep
    with opened("project.nwb") as nwb:
        assert nwb.acquisition["movie"].device.description == "side"
        assert np.array_equal(nwb.acquisition["x"].data[:], LARGE)


def test_a_failed_check_keeps_the_earlier_output_and_every_part_to_the_byte(project, monkeypatch):
    write_part("acquisition.x", series("x", LARGE), project)
    Path("project.nwb").write_bytes(b"earlier")
    before = {file.name: file.read_bytes() for file in project.iterdir()}
    monkeypatch.setattr(official_check, "faults", lambda path: ["it is wrong"])
    with pytest.raises(ConversionError, match="validator says: it is wrong"):
        assemble(project, replace=True)
    assert {file.name: file.read_bytes() for file in project.iterdir()} == before
    assert Path("project.nwb").read_bytes() == b"earlier"


def test_a_part_borrowed_by_a_killed_assembly_comes_back(project, monkeypatch):
    part = write_part("acquisition.x", series("x", LARGE), project)
    before = part.read_bytes()

    def freeze(path):
        shutil.copytree(project, "killed")
        return []

    with monkeypatch.context() as patch:
        patch.setattr(official_check, "faults", freeze)
        assemble(project)
    assert not Path("killed", part.name).exists()
    assemble("killed", debug=True)
    assert Path("killed", part.name).read_bytes() == before


def test_a_part_with_a_hard_link_elsewhere_is_left_unchanged(project):
    part = write_part("acquisition.x", series("x", LARGE), project)
    os.link(part, "backup.h5")
    before = part.read_bytes()
    assemble(project)
    assert Path("backup.h5").read_bytes() == before


def test_the_validator_really_runs(project):
    with h5py.File(project / "acquisition.movie.h5", "r+") as part:
        part["acquisition/movie/data"].attrs["resolution"] = "fine"
    with pytest.raises(ConversionError, match=r"validator says: .*resolution"):
        assemble(project)
    assert assemble(project, check=False).output.exists()


def test_conflicts_and_dangling_links_are_refused(project):
    write_part("again", {"general.devices.camera.description": "top"}, project)
    with pytest.raises(ConversionError, match=r"camera.description.*again.h5.*general.devices.h5"):
        assemble(project)
    (project / "again.h5").unlink()
    (project / "general.devices.h5").unlink()
    with pytest.raises(ConversionError, match=r"links to general\.devices\.camera"):
        assemble(project)


def test_a_damaged_or_newer_part_is_not_passed_over(project):
    part = project / "acquisition.movie.h5"
    with h5py.File(part, "r+") as file:
        file.attrs["exp2nwb_part"] = json.dumps({"format": 99})
    with pytest.raises(ConversionError, match="newer exp2nwb"):
        assemble(project)
    part.write_bytes(part.read_bytes()[:1000])
    with pytest.raises(ConversionError, match=r"acquisition\.movie\.h5 cannot be read"):
        assemble(project)


def test_only_our_own_files_are_deleted(project):
    (project / "notes.txt").write_text("mine")
    assemble(project)
    assert [file.name for file in project.iterdir()] == ["notes.txt"]


def test_the_same_input_gives_the_same_ids(project):
    def ids(name):
        with opened(assemble(project, name, debug=True)) as nwb:
            return nwb.identifier, sorted(nwb.objects)

    first = ids("a.nwb")
    assert first == ids("b.nwb")
    write_part("top_datasets", {"session_start_time": "2020-01-01T00:00Z"}, project)
    other = ids("c.nwb")
    assert other[0] != first[0]
    assert not set(other[1]) & set(first[1])
