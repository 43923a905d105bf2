"""For tests of saving: the routes as functions, and small files that pynwb wrote."""

from base64 import b64decode

import numpy as np
import pynwb
from viewer_support import new_nwb, save

MOVIE = "/acquisition/movie"
SETS = "/processing/ophys/ImageSegmentation"
WIDTH, HEIGHT, FRAMES = 40, 24, 30


class Failure(Exception):
    """What the page would show in place of an answer."""


def _revive(value):
    if "float64" not in value:
        return value
    return np.frombuffer(b64decode(value["float64"])).reshape(value["shape"])


def ask(server, route, body=None, **values):
    method = "GET" if body is None else "POST"
    found = server.api.request(method, route, params=values, json=body).json(object_hook=_revive)
    if isinstance(found, dict) and "failure" in found:
        raise Failure(found["failure"])
    return found


def store(server, route, body, **values):
    """Save to the file as it is now."""
    state = ask(server, "marks", file=values.get("file", ""))["state"]
    assert not ask(server, route, {"state": state, **body}, **values)["changed"]


def add_plane(nwb, name="plane"):
    return nwb.create_imaging_plane(
        name=name,
        optical_channel=pynwb.ophys.OpticalChannel("green", "GCaMP.", 520.0),
        description="Layer 2/3.",
        device=nwb.create_device(name=f"{name}_microscope"),
        excitation_lambda=920.0,
        indicator="GCaMP6s",
        location="MOs",
    )


def noise(*depth):
    return np.random.default_rng(0).integers(50, 900, (FRAMES, WIDTH, HEIGHT, *depth), np.uint16)


def write_movie(path, data=None, **fields):
    nwb, data = new_nwb(), noise() if data is None else data
    fields = {"unit": "photons", **(fields or {"rate": 5.0})}
    nwb.add_acquisition(
        pynwb.ophys.TwoPhotonSeries(name="movie", data=data, imaging_plane=add_plane(nwb), **fields)
    )
    return save(nwb, path)


def saved_rois(nwb, name="drawn"):
    """The pixels of each ROI, by its name."""
    table = nwb.processing["ophys"]["ImageSegmentation"][name]
    column = "pixel_mask" if "pixel_mask" in table.colnames else "voxel_mask"
    return {
        own: {tuple(map(int, tuple(pixel)[:-1])) for pixel in table[column][row]}
        for row, own in enumerate(table["roi_name"][:])
    }


def box(left, top, right, bottom):
    return {(x, y) for x in range(left, right) for y in range(top, bottom)}
