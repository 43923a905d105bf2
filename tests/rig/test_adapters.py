import os
import re
import shutil
import socket
import subprocess
import threading
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import text_file
from virtual_rig import live, result, until, virtual

from exp2nwb import ConversionError
from exp2nwb.rig.adapters.ataraxis_wire import Decoder, frame
from exp2nwb.rig.crc import crc32_xfer
from exp2nwb.rig.discovery import find_devices
from exp2nwb.rig.hardware import _without_secrets
from exp2nwb.rig.running import Order, run_session
from exp2nwb.rig.task_rig import start_track

PAYLOADS = st.lists(st.binary(min_size=1, max_size=254), min_size=3, max_size=6)
CUES = dict.fromkeys(range(5), 30)


@pytest.mark.parametrize(
    ("payload", "packet"),
    [
        ("04 00 03", "81 03 02 04 02 03 00 a4 4d"),
        ("0c 65", "81 02 03 0c 65 00 9e a2"),
        ("07 02 01 01 33 11 10 00 00 00", "81 0a 08 07 02 01 01 33 11 10 01 01 01 00 6c 52"),
    ],
)
def test_packets_of_the_ataraxis_library(payload, packet):
    assert frame(bytes.fromhex(payload)) == bytes.fromhex(packet)
    assert Decoder().feed(bytes.fromhex(packet)) == [bytes.fromhex(payload)]


@given(PAYLOADS, st.integers(1, 40), st.integers(0, 259), st.integers(0, 255))
def test_one_damaged_packet_costs_only_itself(payloads, piece, place, mask):
    packets = [bytearray(frame(payload)) for payload in payloads]
    place %= len(packets[1])
    if mask:
        packets[1][place] ^= mask
    else:
        del packets[1][place]
    data, decoder = b"".join(packets), Decoder()
    found = [p for at in range(0, len(data), piece) for p in decoder.feed(data[at : at + piece])]
    assert found == [payloads[0], *payloads[2:]]
    assert decoder.corrupt == 1


def test_no_password_goes_into_the_file():
    options = {"source": "rtsp://me:p@ss@cam/1?key=k", "own": [{"Password": "p", "port": "COM3"}]}
    assert _without_secrets(options) == {"source": "rtsp://cam/1", "own": [{"port": "COM3"}]}


def test_the_check_value_of_crc32_xfer():
    assert crc32_xfer("123456789") == 0xBD0BE338


def test_wrong_wiring_is_named():
    with virtual("motors") as simulator:
        devices = simulator.rig["devices"]
        motor = devices["motors"]["motors"]["headbar_z"]
        for name, keys, message in [
            ("actor", {"id": 152}, "has id 101, not 152"),
            ("actor", {"valve": {"id": 9}}, r"valve needs module \(5, 9\)"),
            ("actor", {"outputs": {"licks": 1}}, "logs licks itself"),
            ("actor", {"port": "absent"}, "absent cannot be opened"),
            ("actor", {"port": "spy://x?file=y"}, "is no port"),
            ("motors", {"motors": {"z": motor | {"address": 2}}}, "'headbar_pitch', not"),
            ("motors", {"motors": {"z": motor | {"limits": [0, 9]}}}, "z cannot go to 20000"),
        ]:
            simulator.rig["devices"] = {name: devices[name] | keys}
            with pytest.raises(ConversionError, match=f"{name}: .*{message}"):
                live(simulator, print)
        by_label = {"label": "lickport_z", "positions": {"park": 7, "mount": 9}}
        simulator.rig["devices"] = {"m": devices["motors"] | {"motors": {"z": by_label}}}
        assert not live(simulator, lambda rig: None).failures
        assert simulator.tell("state")["motors"]["lickport_z"]["position"] == 7


def test_pyfirmata_drives_the_virtual_arduino(monkeypatch):
    import pyfirmata2

    monkeypatch.setattr("pyfirmata2.pyfirmata2.BOARD_SETUP_WAIT_TIME", 0)
    with virtual(board="firmata") as simulator:
        port = simulator.rig["devices"]["arduino"]["port"]
        assert find_devices([port])[0]["adapter"] == "firmata"
        board, readings = pyfirmata2.Arduino(port), []
        board.analog[0].register_callback(readings.append)
        board.analog[0].enable_reporting()
        board.digital[7].write(1)
        until(lambda: simulator.tell("state")["on"].get("no_go"))
        until(lambda: board.iterate() or round(800 / 1023, 4) in readings)
        board.exit()


@pytest.fixture
def mosquitto():
    program = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if not program:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("mosquitto is absent")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def answers():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True

    text_file("mosquitto.conf", f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_type none")
    with subprocess.Popen([program, "-c", "mosquitto.conf"]) as broker:
        try:
            until(answers)
            broker.port = port
            yield broker
        finally:
            broker.kill()


def test_unity_through_mosquitto(mosquitto):
    def task(rig):
        track = start_track(rig, CUES)
        track.set_moving(True)
        rig.switch("brake", False)
        until(lambda: rig.water_ml and simulator.tell("state").get("track_licks"), rig.wait)
        track.set_moving(False)

    def lose(how):
        return lambda rig: (start_track(rig, CUES), how(), rig.wait(60))

    with virtual("unity", broker=mosquitto.port) as simulator:
        assert not live(simulator, task).failures
        with result() as nwb:
            position = nwb.processing["behavior"]["Position"]["track_position"].data[-1]
            until(lambda: simulator.tell("state")["track_cm"] == pytest.approx(position))
            assert set(nwb.events["rewards"]["source"][:]) == {"unity"}
        for folder, (failing, message) in enumerate(
            [
                (lambda rig: start_track(rig, {0: 30}), "unity: the track has the cues 1, 2, 3, 4"),
                (lose(lambda: simulator.tell("silence", "unity")), "unity: it has been silent"),
                (
                    lambda rig: (rig.device("unity")._connect(), mosquitto.kill(), rig.wait(60)),
                    "unity: the",
                ),
                (lose(print), "unity: no MQTT broker answers"),
            ]
        ):
            assert live(simulator, failing, str(folder)).failures[0].startswith(message)


def test_the_manuals_adapter(monkeypatch, tmp_path):
    manual = (Path(__file__).parents[2] / "docs/rig.md").read_text("utf-8")
    text_file("site/beam.py", re.findall(r"(?ms)^```python\n(.*?)^```", manual)[1])
    text_file("site/beam-1.dist-info/METADATA", "Name: beam\nVersion: 1\n")
    text_file("site/beam-1.dist-info/entry_points.txt", "[exp2nwb.adapters]\nbeam = beam:Beam\n")
    monkeypatch.syspath_prepend(tmp_path / "site")
    task = text_file("t.py", "def task(rig):\n rig.switch('light', True)\n rig.wait_for_lick()")
    heard, done = bytearray(), threading.Event()

    def device():
        with suppress(OSError), server.accept()[0] as line:
            line.settimeout(0.02)
            while not done.is_set():
                line.send(b"01" if heard else b"0")
                with suppress(TimeoutError):
                    heard.extend(line.recv(9))

    def run(keys):
        rig = text_file("rig.yaml", f"version: 1\ndevices:\n  b: {{{keys}}}")
        return run_session(Order(str(task), "m7", rig, Path("s")))[1]

    with pytest.raises(ConversionError, match=r"line 3: devices\.b: port is missing"):
        run("adapter: beam")
    with pytest.raises(ConversionError, match=r"no adapter beam:Beam\. Choose from .*beam"):
        run("adapter: 'beam:Beam'")
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=device, daemon=True).start()
        outcome = run(f"adapter: beam, port: 'socket://127.0.0.1:{server.getsockname()[1]}'")
        until(lambda: heard == b"10")
        done.set()
    assert not outcome.failures
    with result() as nwb:
        assert len(nwb.events["licks"]) and list(nwb.acquisition["light"].data[:]) == [1, 0]
