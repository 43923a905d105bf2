"""For tests of the review page: a server in a thread, a real Chromium, and a session to show.

tests/viewer/conftest.py makes fixtures of these: `serve`, `show` and `session_file`.
"""

import threading
from contextlib import contextmanager
from datetime import datetime
from fractions import Fraction
from urllib.parse import urlencode

import h5py
import httpx
import numpy as np
import pynwb

from exp2nwb.viewer.library import Library
from exp2nwb.viewer.server import Server

CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
RATE, SECONDS = 5000, 40
PEAK_AT, PEAK = 123_457, 3000  # one sample of channel 1, in counts of 0.195 µV
CELLS = [(12, 10), (44, 14), (30, 32), (52, 38)]  # x and y
TRIALS = [(2.0 + 5 * trial, 5.0 + 5 * trial) for trial in range(7)]


@contextmanager
def serving(path, **options):
    """The running Server. Its `api` is an HTTP client for the routes."""
    server = Server(Library(path, **options))
    thread = threading.Thread(target=server.run)
    thread.start()
    base = f"http://127.0.0.1:{server.port}/{server.token}/api/"
    with httpx.Client(base_url=base, trust_env=False, timeout=120) as server.api:
        server.api.get("app")
        try:
            yield server
        finally:
            server.stop()
            thread.join()


def visit(page, **place):
    """Go to a view, as in visit(page, view="object", path="/units"), and wait until it is drawn."""
    page.evaluate(
        """hash => new Promise(done => {
          if (location.hash.slice(1) === hash) return done();
          addEventListener("hashchange", () => setTimeout(done), {once: true});
          location.hash = hash;
        })""",
        urlencode(place),
    )
    settle(page)


def settle(page):
    page.wait_for_selector(".view", state="attached")
    page.wait_for_selector("[aria-busy]", state="detached", strict=False)


def write_video(path, frames, rate=10, codec="libx264", size=(96, 64), **options):
    """Frame n is black but for a white bar in column 2n, counted round the width."""
    import av

    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=rate, options={"g": "12", **options})
        stream.width, stream.height = size
        stream.pix_fmt = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        for number in range(frames):
            picture = np.zeros((size[1], size[0], 3), np.uint8)
            picture[:, 2 * number % size[0] :][:, :2] = 255
            frame = av.VideoFrame.from_ndarray(picture, "rgb24")
            frame.pts, frame.time_base = number, Fraction(1, rate)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def new_nwb(description="Pole localisation, day 4"):
    start = datetime.fromisoformat("2024-05-06T10:00:00-04:00")
    nwb = pynwb.NWBFile(description, "day4", start, lab="Motor lab")
    nwb.subject = pynwb.file.Subject(subject_id="m7", species="Mus musculus", sex="F", age="P90D")
    return nwb


def save(nwb, path):
    with pynwb.NWBHDF5IO(path, "w") as io:
        io.write(nwb)
    return path


def write_session(folder):
    """One of everything, written by pynwb, so that nothing of ours is its own witness."""
    rng, nwb = np.random.default_rng(0), new_nwb()
    for start, stop in TRIALS:
        if nwb.trials is None:
            nwb.add_trial_column("side", "Where the pole was.")
            nwb.add_trial_column("cue_time", "The go cue.")
        nwb.add_trial(start, stop, side=["left", "right"][int(start) % 2], cue_time=start + 1)
    _add_ephys(nwb, rng)
    _add_imaging(nwb, rng)
    times = np.r_[np.arange(0, 15, 0.02), np.arange(21, SECONDS, 0.02)]
    place = np.c_[np.sin(times), np.cos(1.3 * times)] * 20
    nwb.add_acquisition(
        pynwb.behavior.SpatialSeries(
            name="position", data=place, timestamps=times, reference_frame="centre", conversion=0.01
        )
    )
    write_video(folder / "camera.mp4", 10 * SECONDS)
    nwb.add_acquisition(
        pynwb.image.ImageSeries(
            name="camera",
            external_file=["camera.mp4"],
            starting_frame=[0],
            format="external",
            timestamps=np.arange(10 * SECONDS) / 10,
        )
    )
    licks = pynwb.event.EventsTable(name="licks", description="Contacts with the spout.")
    for start, _ in TRIALS:
        for lick in range(6):
            licks.add_row(timestamp=start + 1.3 + lick / 7)
    nwb.add_events_table(licks)
    return save(nwb, folder / "session.nwb")


def _add_ephys(nwb, rng):
    device = nwb.create_device(name="probe")
    group = nwb.create_electrode_group("shank", "One shank.", "MOs", device)
    for row in range(8):
        nwb.add_electrode(group=group, location="MOs", rel_x=row % 2 * 32.0, rel_y=row // 2 * 20.0)
    counts = rng.normal(0, 60, (RATE * SECONDS, 8)).astype(np.int16)
    counts[PEAK_AT, 1] = PEAK
    nwb.add_acquisition(
        pynwb.ecephys.ElectricalSeries(
            name="probe",
            data=pynwb.H5DataIO(
                counts, chunks=(9000, 8), compression="gzip", compression_opts=1, shuffle=True
            ),
            electrodes=nwb.create_electrode_table_region(list(range(8)), "All."),
            rate=float(RATE),
            conversion=0.195e-6,
        )
    )
    for unit in range(12):
        evoked = [start + 1.05 + rng.exponential(0.3, 2 * unit) for start, _ in TRIALS]
        spikes = np.sort(np.concatenate([rng.uniform(0, SECONDS, 600), *evoked]))
        shape = -np.sinc(np.linspace(-3, 6, 40)) * (40 + 5 * unit) * 1e-6
        nwb.add_unit(spike_times=spikes, electrodes=[unit % 8], waveform_mean=shape)


def _add_imaging(nwb, rng):
    channel = pynwb.ophys.OpticalChannel(name="green", description="GCaMP.", emission_lambda=520.0)
    plane = nwb.create_imaging_plane(
        name="plane",
        optical_channel=channel,
        description="Layer 2/3.",
        device=nwb.create_device(name="microscope"),
        excitation_lambda=920.0,
        indicator="GCaMP6s",
        location="MOs",
    )
    x, y = np.mgrid[:64, :48]
    cells = np.array([np.hypot(x - cx, y - cy) <= 4 for cx, cy in CELLS])
    since_cue = (np.arange(5 * SECONDS)[:, None] / 5 - 3 - 0.4 * np.arange(len(CELLS))) % 5
    activity = 40 + 60 * np.exp(-since_cue)
    movie = rng.poisson(10 + np.tensordot(activity, cells, 1)).astype(np.uint16)
    nwb.add_acquisition(
        pynwb.ophys.TwoPhotonSeries(
            name="movie", data=movie, imaging_plane=plane, rate=5.0, unit="photons"
        )
    )
    ophys = nwb.create_processing_module("ophys", "ROIs and their traces.")
    segmentation = pynwb.ophys.ImageSegmentation()
    ophys.add(segmentation)
    rois = segmentation.create_plane_segmentation(
        name="cells", description="Cells.", imaging_plane=plane
    )
    for cell in cells:
        rois.add_roi(pixel_mask=[(*pixel, 1.0) for pixel in np.argwhere(cell).tolist()])
    fluorescence = pynwb.ophys.Fluorescence()
    ophys.add(fluorescence)
    region = rois.create_roi_table_region("All.", region=list(range(len(CELLS))))
    fluorescence.create_roi_response_series(
        name="traces", data=activity, rois=region, unit="photons", rate=5.0
    )


@contextmanager
def loose_file(path="loose.nwb"):
    """An h5py file that passes for NWB, for what no honest writer would store."""
    with h5py.File(path, "w") as file:
        file.attrs["nwb_version"] = "2.7.0"
        yield file


def loose_series(file, name, data, times=None, rate=1.0, videos=None, **storage):
    series = file.create_group(f"acquisition/{name}")
    series.attrs["neurodata_type"] = "TimeSeries"
    series.create_dataset("data", data=data, **storage).attrs["unit"] = "volts"
    if times is None:
        series.create_dataset("starting_time", data=0.0).attrs["rate"] = rate
    else:
        series["timestamps"] = times
    if videos:
        series["external_file"] = videos
    return series
