import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from imaging_builders import cut

from exp2nwb.rig.archive.tiffs import Unsuited, recompress, same_content

OLD, NEW = Path("old.tif"), Path("new.tif")


def headers(path):
    with tifffile.TiffFile(path) as tiff:
        changed = ("Compression", "StripOffsets", "StripByteCounts", "Predictor")
        pages = (page.aspage() for page in tiff.pages)
        return [{t.code: t.value for t in page.tags if t.name not in changed} for page in pages]


@given(
    dtype=st.sampled_from(["u1", "i2", "u2", "i4", "f4"]),
    order=st.sampled_from("<>"),
    bigtiff=st.booleans(),
    rows=st.sampled_from([7, 32]),
    smooth=st.booleans(),
    colours=st.sampled_from([(), (3,)]),
)
def test_pixels_and_tags_survive(dtype, order, bigtiff, rows, smooth, colours):
    steps = np.random.default_rng(0).integers(0, 3, (3, 32, 60, *colours))
    pixels = (steps.cumsum(2) * 601 if smooth else steps).astype(dtype)
    with tifffile.TiffWriter(OLD, byteorder=order, bigtiff=bigtiff) as writer:
        for index, page in enumerate(pixels):
            own = [(65001, "d", 2, (index, 0.5), False)]
            writer.write(
                page,
                rowsperstrip=rows,
                photometric="rgb" if colours else "minisblack",
                description=f"page {index}",
                metadata=None,
                extratags=own,
            )
    recompress(OLD, NEW)
    assert same_content(OLD, NEW) and NEW.stat().st_size < OLD.stat().st_size
    np.testing.assert_array_equal(tifffile.imread(NEW), pixels)
    assert headers(NEW) == headers(OLD)


def test_a_real_file_reads_the_same_in_libtiff(data):
    shutil.copyfile(next(data.glob("scanimage/*/Blank-IPA*.tif")), OLD)
    recompress(OLD, NEW)
    old, new = (cv2.imreadmulti(str(file), flags=cv2.IMREAD_UNCHANGED)[1] for file in (OLD, NEW))
    assert len(new) == 30 and np.array_equal(old, new)
    assert headers(NEW) == headers(OLD)


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"compression": "zlib"}, "compressed already"),
        ({"tile": (16, 16)}, "tag 324"),
        ({"imagej": True, "truncate": True}, "none of its pages names"),
        ({}, "cut off"),
    ],
)
def test_what_could_lose_anything_is_left_alone(keywords, reason):
    tifffile.imwrite(OLD, np.ones((5, 32, 32), "u2"), **keywords)
    if not keywords:
        cut(OLD, OLD.stat().st_size - 200)
    with pytest.raises(Unsuited, match=reason):
        recompress(OLD, NEW)


def test_the_check_sees_every_changed_byte():
    tifffile.imwrite(OLD, np.ones((2, 8, 16), "u2"), description="gain = 7", metadata=None)
    recompress(OLD, NEW)
    whole = OLD.read_bytes()
    with tifffile.TiffFile(OLD) as tiff:
        pixel = tiff.pages[1].dataoffsets[0]
    for place in (pixel, whole.index(b"7"), len(whole)):
        OLD.write_bytes(whole[:place] + b"9" + whole[place + 1 :])
        assert not same_content(OLD, NEW)
