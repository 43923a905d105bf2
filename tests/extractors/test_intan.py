import numpy as np
import pytest
from builders import noise
from ephys_builders import cut, intan_blocks, intan_header, neo_reader, neo_values, save
from neo.rawio import IntanRawIO
from neo.rawio.intanrawio import read_rhd
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    STARTED,
    SUBJECT,
    ZONE,
    convert,
    converted,
    critical_findings,
    opened,
    problems,
    times_of,
)

QUICK = {"set": STARTED | ZONE, "check": False}
AMPLIFIERS = [("A-000", "deep", 0, 0), ("A-001", "apex", 1, 0)]
CHANNELS = [*AMPLIFIERS, ("A-AUX1", "x", 32, 1), ("DIGITAL-IN-03", "lick", 3, 4)]
SIGNED, AUX = noise((256, 2)), np.arange(64, dtype="<u2")
UNSIGNED = SIGNED.astype(int) + 32768
WORDS = (np.arange(256) // 100 % 2 * 8).astype("<u2")


def rhd(path, numbers=range(256)):
    return save(path, intan_header(CHANNELS), intan_blocks(numbers, UNSIGNED, AUX, WORDS))


@pytest.mark.parametrize("name", ["rhd-intantonwb", "rhd-sample-a"])
def test_real_files_agree_with_neo(data, name):
    (file,) = (data / "intan" / name).iterdir()
    result = convert(file.parent, set=STARTED | SUBJECT)
    assert result.warnings == result.unclaimed == critical_findings(result) == []
    if name == "rhd-sample-a":  # neo fails on the temperature, so it gets a copy without
        _, _, layout, size, _, _ = read_rhd(file, "header-attached")
        blocks, head = np.fromfile(file, layout, offset=size), bytearray(file.read_bytes()[:size])
        at = 48
        for _ in range(3):
            at += 4 + max(0, int.from_bytes(head[at : at + 4], "little", signed=True))
        head[at] = 0
        kept = [field for field in layout if field[0] != "temperature_0"]
        file = save("copy.rhd", bytes(head), blocks[[field[0] for field in kept]].astype(kept))
    neo = neo_reader(IntanRawIO, file)
    roles = ["amplifier", "auxiliary", "supply", "analog_in", "digital_in", "digital_out"]
    with opened(result) as nwb:
        for stream, kind in enumerate(neo.header["signal_streams"]["id"]):
            ours, theirs = nwb.acquisition[f"intan_{roles[int(kind)]}"], neo_values(neo, stream)
            assert (ours.rate, ours.starting_time) == pytest.approx(
                (neo.get_signal_sampling_rate(stream), 0)
            )
            if int(kind) < 4:
                assert_allclose(
                    ours.get_data_in_units(), theirs * (1 if stream else 1e-6), atol=1e-12
                )
            else:
                assert_array_equal(np.bitwise_count(ours.data[:]), theirs.sum(axis=1))
        if name == "rhd-sample-a":
            heat = nwb.acquisition["intan_temperature"]
            assert (heat.neurodata_type, heat.unit) == ("TimeSeries", "degrees Celsius")
            assert_allclose(heat.get_data_in_units()[:, 0], blocks["temperature_0"] / 100)


@pytest.mark.parametrize("layout", ["blocks", "signal", "channel"])
def test_every_layout_gives_the_same_volts_and_times(layout):
    files = {
        "signal": {"amplifier": SIGNED, "auxiliary": AUX.repeat(4), "digitalin": WORDS},
        "channel": {
            "amp-A-000": SIGNED[:, 0],
            "amp-A-001": SIGNED[:, 1],
            "aux-A-AUX1": AUX.repeat(4),
            "board-DIGITAL-IN-03": WORDS // 8,
        },
    }
    if layout == "blocks":
        rhd("s/a.rhd")
    else:
        save("s/info.rhd", intan_header(CHANNELS))
        for name, values in (files[layout] | {"time": np.arange(256, dtype="<i4")}).items():
            save(f"s/{name}.dat", values)
    result = convert("s", **QUICK)
    assert result.warnings == result.unclaimed == []
    with opened(result) as nwb:
        ours, aux = nwb.acquisition["intan_amplifier"], nwb.acquisition["intan_auxiliary"]
        assert_allclose(ours.get_data_in_units(), SIGNED * 0.195e-6, atol=1e-15)
        assert list(nwb.electrodes["channel_name"][:]) == ["deep", "apex"]
        assert_allclose(
            np.interp(np.arange(64) / 5000, times_of(aux), aux.data[:, 0]), AUX, atol=1e-9
        )
        assert_allclose(
            nwb.events["intan_digital_in"].to_dataframe()[["timestamp", "duration", "line"]],
            [[0.005, 0.005, 3]],
        )


def test_stimulation_is_a_signed_current_and_not_an_electrical_series():
    stim = np.zeros((256, 2), int)
    stim[5], stim[6] = [20, 256 + 20], [0x8000 + 3, 0x2000]
    blocks = intan_blocks(range(256), UNSIGNED, np.full((256, 2), 412), stim, UNSIGNED[:, 0])
    file = save("s/a.rhs", intan_header([*AMPLIFIERS, ("ANALOG-IN-1", "", 0, 3)], rhs=True), blocks)
    neo = neo_reader(IntanRawIO, file)
    with converted("s", set=STARTED) as nwb:
        current = nwb.stimulus["intan_stimulation"]
        assert (current.neurodata_type, current.unit) == ("TimeSeries", "amperes")
        assert_allclose(current.get_data_in_units()[5:7], [[20e-6, -20e-6], [3e-6, 0]])
        assert_allclose(current.get_data_in_units(), neo_values(neo, 3), rtol=1e-6)
        assert_allclose(
            nwb.acquisition["intan_analog_in"].get_data_in_units(), neo_values(neo, 1), atol=1e-12
        )
        assert_allclose(nwb.acquisition["intan_dc_amplifier"].get_data_in_units(), 1.923)
        assert nwb.acquisition["intan_stimulation_flags"].data[6].tolist() == [4, 1]


def test_split_files_join_in_numeric_order_and_keep_a_gap():
    numbers = np.r_[0:384, 400:528]
    rhd("s/part9.rhd", numbers[:256])
    rhd("s/part10.rhd", numbers[256:])
    with converted("s", **QUICK) as nwb:
        assert_allclose(times_of(nwb.acquisition["intan_amplifier"]), numbers / 20000)
        assert_allclose(times_of(nwb.acquisition["intan_auxiliary"]), numbers[::4] / 20000)


def test_separate_recordings_are_placed_by_their_names():
    rhd("s/m_240506_100000.rhd")
    rhd("s/m_240506_100500.rhd")
    assert "timezone" in problems("s")
    with converted("s", set=ZONE, check=False) as nwb:
        assert nwb.acquisition["intan_m_240506_100500_amplifier"].starting_time == 300


def test_listed_sources_do_not_clash():
    rhd("s/a.rhd"), rhd("s/b.rhd")
    sources = "".join(f"- {{extractor: intan, path: {n}.rhd}}\n" for n in "ab")
    save("s/exp2nwb.yaml", f"sources:\n{sources}".encode())
    with converted("s", **QUICK) as nwb:
        assert nwb.acquisition["intan_b_amplifier"].electrodes.data[:].tolist() == [2, 3]


def test_a_cut_block_keeps_its_whole_samples():
    cut(rhd("s/a.rhd"), 256 + 64 + 2 * 28)
    result = convert("s", **QUICK)
    assert "28 samples" in result.warnings[0]
    with opened(result) as nwb:
        assert_array_equal(nwb.acquisition["intan_amplifier"].data[:], UNSIGNED[:228])


def test_bad_files_are_errors():
    rhd("s/a.rhd", np.r_[0:128, 0:128])
    assert "contiguous" in problems("s", **QUICK)
    save("s/a.rhd", intan_header(CHANNELS)[:90])
    assert "whole Intan header" in problems("s", **QUICK)
