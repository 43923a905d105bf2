"""Logs that were cut short, are damaged or still grow."""

import struct
import subprocess
import sys
import time
import zlib
from pathlib import Path

import numpy as np
import pytest
from exp2nwb.extractors.rig.columns import merged
from exp2nwb.extractors.rig.log import read_log
from exp2nwb.extractors.rig.records import whole_records
from support import convert, opened, problems

from exp2nwb import ConversionError, Recorder

LOG = Path("s/session.riglog")
COUNTING = """
import time
from exp2nwb import Recorder
log = Recorder("s")
log.begin("trials", stimulus="go")
for number in range(10**6):
    log.event("ticks", number=number)
    log.samples("force", [number], number / 100, rate=100, unit="newtons")
    if number == 0:
        print(flush=True)
    time.sleep(0.005)
"""


def wait_for_write(log):
    asked = log.now()
    while read_log(log.path).end < asked:
        time.sleep(0.01)


@pytest.fixture(scope="module")
def five_records(tmp_path_factory):
    """A log whose events 0 to 4 are each in a record of their own."""
    with Recorder(tmp_path_factory.mktemp("log")) as log:
        for number in range(5):
            log.event("ticks", number=number)
            wait_for_write(log)
    return log.path.read_bytes()


def numbers_in(content):
    LOG.parent.mkdir(exist_ok=True)
    LOG.write_bytes(content)
    batches = (log := read_log(LOG)).batches("ticks")
    return merged(batches)["number"].tolist() if batches else [], log


def ends_of_events():
    found = whole_records(LOG)
    return [r.arrays_offset + len(r.arrays) for r in found if "rows" in r.body]


def test_it_converts_while_it_grows_and_after_a_kill():
    with subprocess.Popen([sys.executable, "-c", COUNTING], stdout=subprocess.PIPE) as script:
        try:
            script.stdout.readline()
            while "force" not in read_log(LOG).used:
                time.sleep(0.02)
            growing = convert("s", output="growing.nwb")
            while read_log(LOG).blocks["force"][-1].start < 1:
                time.sleep(0.02)
        finally:
            script.kill()
    for result in (growing, convert("s")):
        assert "was not closed" in result.warnings[0]
        with opened(result) as nwb:
            numbers = nwb.events["ticks"]["number"][:].tolist()
            assert numbers == list(range(len(numbers))) and numbers
            force = nwb.acquisition["force"].data[:].tolist()
            assert force in (numbers, numbers[:-1])
            trial = nwb.trials.to_dataframe().iloc[0]
            assert trial.unfinished and trial.stop_time >= nwb.events["ticks"]["timestamp"][-1]


def test_a_cut_at_any_byte_keeps_every_whole_record(five_records):
    numbers_in(five_records)
    ends, first = ends_of_events(), next(whole_records(LOG)).arrays_offset
    for size in range(first, len(five_records)):
        numbers, log = numbers_in(five_records[:size])
        assert numbers == list(range(sum(end <= size for end in ends)))
        assert not log.closed and not log.damaged


def test_a_flipped_byte_anywhere_costs_one_record_at_most_and_is_noticed(five_records):
    for position in range(18, len(five_records)):
        content = bytearray(five_records)
        content[position] ^= 0x10
        numbers, log = numbers_in(content)
        assert len(numbers) >= 4 and numbers == sorted(set(numbers) & set(range(5)))
        assert len(numbers) == 5 or len(log.damaged) == 1


def test_damage_is_marked_in_the_file(five_records):
    numbers_in(five_records)
    content = bytearray(five_records)
    content[ends_of_events()[2] - 1] ^= 1
    lost = merged(read_log(LOG).batches("ticks"))["time"][2]
    numbers_in(content)
    result = convert("s")
    assert "is damaged" in result.warnings[0]
    with opened(result) as nwb:
        assert nwb.events["ticks"]["number"][:].tolist() == [0, 1, 3, 4]
        assert nwb.invalid_times["start_time"][0] <= lost <= nwb.invalid_times["stop_time"][0]


def test_what_a_power_cut_leaves_after_the_end_is_ignored(five_records):
    with Recorder("other") as other:
        other.event("ticks", number=99)
    numbers_in(five_records)
    cut = five_records[: ends_of_events()[1]]
    for tail in (bytes(3 << 20), other.path.read_bytes(), cut):
        assert numbers_in(cut + tail)[0] == [0, 1]


def record(number, text, arrays=b""):
    sizes = struct.pack("<IIIQ", 7, number, len(text), len(arrays))
    body = text.encode() + arrays
    return b"\xf5RIG" + sizes + struct.pack("<II", zlib.crc32(sizes), zlib.crc32(body)) + body


def test_version_1_as_the_manual_gives_it():
    """Spelled out, so that a change to the writer cannot change what must keep opening."""
    Path("s").mkdir()
    LOG.write_bytes(
        b"exp2nwb rig log 1\n"
        + record(0, '{"time":0,"utc":0,"start":"2026-01-02T03:04:05+00:00"}')
        + record(
            1,
            '{"time":9,"utc":69,"closed":true,"metadata":{"general.lab":"L"},"channels":{'
            '"e":{"kind":"events"},"x":{"kind":"readings","unit":"volts","conversion":2},'
            '"f":{"kind":"samples","unit":"N","rate":4,"row_shape":[]}},'
            '"rows":[["e",1,{"time":"<f8","side":["left"]}],["x",1,{"time":"<f8","value":"<i8"}]],'
            '"blocks":[["f",3,null,"<i2",[2]]]}',
            struct.pack("<ddq2h", 1.5, 2.5, 21, -1, 8),
        )
    )
    result = convert("s")
    assert "date moved by +60.0 s" in result.warnings[0]
    with opened(result) as nwb:
        assert nwb.session_start_time.isoformat() == "2026-01-02T03:04:05+00:00" and nwb.lab == "L"
        assert nwb.events["e"].to_dataframe().values.tolist() == [[1.5, "left"]]
        assert nwb.acquisition["x"].get_data_in_units().tolist() == [42]
        assert np.array_equal(nwb.acquisition["f"].data, [-1, 8])
        assert nwb.acquisition["f"].get_timestamps().tolist() == [3, 3.25]


def test_other_files_are_refused_by_name(five_records):
    with pytest.raises(ConversionError, match=r"version 2.*Upgrade"):
        numbers_in(five_records.replace(b"log 1", b"log 2"))
    LOG.write_bytes(b"exp2nwb rig log 1\n")
    assert "session.riglog: it has no whole record" in problems("s")
