"""NWB files written by pynwb, as another writer's files."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import h5py
import numpy as np
import pynwb
from builders import noise
from hdmf.backends.hdf5 import H5DataIO
from pynwb.ecephys import ElectricalSeries
from pynwb.file import Subject

MORNING = datetime(2024, 5, 6, 10, tzinfo=UTC)
SAMPLES = noise((3000, 3))


def pynwb_file(path, *fill, late=0, **fields):
    fields = {"session_description": "a session", "identifier": "one", **fields}
    nwb = pynwb.NWBFile(session_start_time=MORNING + timedelta(seconds=late), **fields)
    for step in fill:
        step(nwb)
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(nwb)
    return Path(path)


def subject(nwb):
    nwb.subject = Subject(subject_id="Wilhelmina", species="Mus musculus", sex="F", age="P90D")


def ephys(nwb):
    device = nwb.create_device("probe", description="a probe")
    group = nwb.create_electrode_group("shank", "a shank", "CA1", device)
    for _ in range(4):
        nwb.add_electrode(group=group, location="CA1")
    nwb.add_acquisition(
        ElectricalSeries(
            name="raw",
            data=H5DataIO(SAMPLES, compression="gzip", chunks=(1000, 3)),
            electrodes=nwb.create_electrode_table_region([3, 0, 1], "some"),
            rate=1000.0,
            starting_time=2.0,
            conversion=0.5,
            offset=1.0,
            channel_conversion=[1.0, 2.0, 4.0],
        )
    )


def units(nwb):
    nwb.add_unit(spike_times=[2.5, 3.0], electrodes=[0])
    nwb.add_unit(spike_times=[4.0], electrodes=[1, 2])


def behavior(nwb):
    wheel = pynwb.TimeSeries(name="wheel", data=[1.0, 2, 3], unit="m", timestamps=[0.5, 1, 4])
    nwb.add_acquisition(wheel)
    nwb.add_acquisition(pynwb.TimeSeries(name="lick", data=[0, 1, 0], unit="V", timestamps=wheel))
    nwb.add_trial_column("side", "where")
    nwb.add_trial(1.0, 2.0, side="left")
    nwb.add_trial(3.0, 4.5, side="right")
    nwb.add_epoch(0.0, 2.0, ["early"], [wheel])


def whole_session(path="a.nwb", **fields):
    return pynwb_file(path, subject, ephys, units, behavior, **fields)


def damage(path, dataset):
    with h5py.File(path, "r") as file:
        stored = file[dataset]
        start = stored.id.get_chunk_info(0).byte_offset if stored.chunks else stored.id.get_offset()
    with Path(path).open("r+b") as file:
        file.seek(start + 3)
        old = np.frombuffer(file.read(4), "u1")
        file.seek(start + 3)
        file.write((~old).tobytes())
