import os
import pickle
from collections import OrderedDict
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from exp2nwb.extractors._pickles import load_npy, unpickle

from exp2nwb import ConversionError

PLAIN = {
    "containers": [(1, 2.5), {"a"}, frozenset([b"\xff", b""]), OrderedDict(b=None), 1j],
    "fortran": np.asfortranarray(np.arange(6, dtype=">i2").reshape(2, 3)),
    "scalars": [np.float32(0.1), np.bool_(True), np.str_("µ")],
    "objects": np.array([{"x": np.arange(1)}, None]),
    "records": np.array([(1, "ab")], [("n", "u1"), ("s", "U2")]),
}


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_plain_containers_and_numpy_types_come_back(protocol):
    np.testing.assert_equal(unpickle(pickle.dumps(PLAIN, protocol), Path("p")), PLAIN)


def test_a_path_becomes_text_and_a_date_is_passed_over():
    np.save("ops.npy", {"file": Path("a/b.tif"), "date": datetime.now(UTC)})
    assert load_npy(Path("ops.npy")).item() == {"file": str(Path("a/b.tif")), "date": None}


class MakesAFolder:
    def __reduce__(self):
        return os.mkdir, ("made",)


@pytest.mark.parametrize(
    ("value", "name"),
    [(MakesAFolder(), "mkdir"), (Fraction(1), "fractions.Fraction"), (np.load, "numpy.load")],
)
def test_anything_else_is_refused_by_name(value, name):
    np.save("ops.npy", {"inner": np.array([value], object)})
    with pytest.raises(ConversionError, match=rf"ops.npy: its pickle asks for \S*{name}"):
        load_npy(Path("ops.npy"))
    assert not Path("made").exists()


def test_a_cut_pickle_names_its_file():
    with pytest.raises(ConversionError, match="p: it is damaged or cut off"):
        unpickle(pickle.dumps(PLAIN)[:-20], Path("p"))
