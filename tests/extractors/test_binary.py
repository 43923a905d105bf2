import numpy as np
import pytest
from builders import noise
from ephys_builders import cut, neo_reader, neo_values, save
from neo.rawio import RawBinarySignalRawIO
from numpy.testing import assert_allclose, assert_array_equal
from support import STARTED, SUBJECT, convert, converted, critical_findings, opened, problems

SAMPLES = noise((100, 3))
GIVEN = ["dtype=int16", "channels=3", "rate=1000", "conversion=1e-6"]
QUICK = {"extractor": "binary", "set": STARTED, "check": False}


def test_real_samples_agree_with_neo(data):
    (file,) = (data / "openephys/binary-v06-np-sync").rglob("continuous.dat")
    options = [
        "dtype=int16",
        "channels=385",
        "rate=30000",
        "conversion=0.195e-6",
        "other_channels=384",
        "name=raw",
    ]
    result = convert(file, extractor="binary", options=options, set=STARTED | SUBJECT)
    assert result.warnings == critical_findings(result) == []
    theirs = neo_values(
        neo_reader(RawBinarySignalRawIO, file, nb_channel=385, signal_gain=0.195e-6)
    )
    with opened(result) as nwb:
        assert_allclose(nwb.acquisition["raw"].get_data_in_units(), theirs[:, :384])
        assert nwb.acquisition["raw_384"].neurodata_type == "TimeSeries"


def test_every_missing_option_is_named_at_once():
    message = problems(save("a.dat", SAMPLES), **QUICK)
    assert all(f"`{name}`" in message for name in ("dtype", "channels", "rate", "conversion"))


@pytest.mark.parametrize(
    "option", ["dtype=int", "dtype=U8", "conversion=1,2", "channels=900", "other_channels=3"]
)
def test_wrong_options_are_errors(option):
    name = option.split("=")[0]
    options = [*(given for given in GIVEN if not given.startswith(name)), option]
    assert name in problems(save("a.dat", SAMPLES), options=options, **QUICK)


def test_byte_order_header_gains_and_offset():
    save("s/a.dat", bytes(7), (SAMPLES + 1000).astype(">u2"))
    options = [
        "dtype=>u2",
        *GIVEN[1:3],
        "conversion=1,2,3",
        "offset=-5",
        "unit=mV",
        "header_bytes=7",
    ]
    with converted("s", options=options, **QUICK) as nwb:
        assert_allclose(
            nwb.acquisition["binary"].get_data_in_units(), ((SAMPLES + 1000) * [1, 2, 3] - 5) / 1e3
        )


def test_files_join_in_numeric_order_and_a_cut_one_warns():
    save("s/a9.dat", SAMPLES)
    cut(save("s/a10.dat", -SAMPLES), 1)
    result = convert("s", options=[*GIVEN, "join=true"], **QUICK)
    assert "5 bytes are lost" in result.warnings[0]
    with opened(result) as nwb:
        assert_array_equal(nwb.acquisition["binary"].data[:], np.r_[SAMPLES, -SAMPLES[:-1]])
