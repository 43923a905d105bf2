"""Small NWB files to analyse, and running an analysis on them."""

import json
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest

import exp2nwb

sys.path.append(str(Path(__file__).parents[1] / "benchmarks"))
import calcium_accuracy as accuracy

movie_keys = accuracy.movie_keys
OPHYS = "processing/ophys"
DFF = f"{OPHYS}/DfOverF/calcium_dff/data"
RAW = f"{OPHYS}/Fluorescence/calcium_raw/data"
ROIS = f"{OPHYS}/ImageSegmentation/calcium"
PLAIN = {"motion": False, "line_shift": "none", "background": "none"}


def nwb_file(content, name="in.nwb"):
    with warnings.catch_warnings(action="ignore"):
        return accuracy.write_file(Path(name), content)


def box(left, top, size=4):
    return [(x, y, 1.0) for x in range(left, left + size) for y in range(top, top + size)]


def segmentation(masks, name="drawn", plane="movie", column="pixel_mask", **columns):
    key = f"processing.ophys.ImageSegmentation.{name}"
    return {
        "processing.ophys.description": "Drawn.",
        key: exp2nwb.Table({column: masks, **columns}),
        f"{key}.imaging_plane": exp2nwb.Link(f"general.optophysiology.{plane}"),
    }


def trials(starts, length=2.0, **columns):
    starts = np.asarray(starts, float)
    table = {"start_time": starts, "stop_time": starts + length, **columns}
    return {"intervals.trials": exp2nwb.Table(table)}


def noisy_movie(frames=60, width=24, height=20, seed=0):
    return np.random.default_rng(seed).poisson(100, (frames, width, height)).astype("u2")


def run(analysis, file="in.nwb", output="out.nwb", keywords=None, **options):
    """Without the validator, unless `keywords` ask for it."""
    keywords = {"replace": True, "check": False, **(keywords or {})}
    with warnings.catch_warnings(action="ignore"):
        return exp2nwb.analyze(analysis, file, output, options=options, **keywords)


def refused(analysis, file="in.nwb", keywords=None, **options):
    """The message of a run that must fail, and leave nothing behind."""
    with pytest.raises(exp2nwb.ConversionError) as caught:
        run(analysis, file, "never.nwb", keywords, **options)
    assert not list(Path().glob("*never.nwb*"))
    assert "failed in" not in str(caught.value) or analysis.endswith(".py")
    return str(caught.value)


def warned(result):
    return "\n".join(result.warnings)


def values(result, path):
    with h5py.File(result) as file:
        dataset = file[path]
        return (
            dataset.asstr()[()].tolist() if h5py.check_string_dtype(dataset.dtype) else dataset[()]
        )


def parameters(result, table):
    names, texts = values(result, f"{table}/parameter"), values(result, f"{table}/value")
    return dict(zip(names, map(json.loads, texts), strict=True))
