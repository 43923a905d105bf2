"""The command, who may ask, and what may be read. Every request goes to a server started here."""

import re
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import h5py
import httpx
import numpy as np
import psutil
import pytest
from support import STARTED, cli, command, opened, series
from viewer_support import loose_file, loose_series, write_video

import exp2nwb
from exp2nwb import ConversionError
from exp2nwb.viewer.library import Library, Refused
from exp2nwb.viewer.server import Server

SECRET = 987654321.0


def ask(server, route, **values):
    return server.api.get(route, params=values).json()


def test_the_manuals_commands_serve_on_loopback_until_ctrl_c():
    page = (Path(__file__).parents[2] / "docs/viewing.md").read_text("utf-8")
    lines = "".join(re.findall(r"(?ms)^```sh\n(.*?)^```", page)).splitlines()
    commands = [shlex.split(line, comments=True)[1:] for line in lines]
    assert sum(words[0] == "view" for words in commands) == 3
    for words in commands:
        if words[0] != "view":
            assert cli(*words).returncode == 0
            continue
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with psutil.Popen(command(*words, "--no-browser"), **pipes) as process:
            try:
                address = next(line for line in process.stdout if "http://" in line).strip()
                home, token = address.split("?token=")
                assert httpx.get(address, trust_env=False, timeout=120).status_code == 200
                answer = httpx.get(f"{home}{token}/api/app", trust_env=False, timeout=120).json()
                listening = [c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"]
            finally:
                process.send_signal(signal.SIGINT)
            assert process.communicate()[1] == "" and process.returncode == 0
        assert listening == ["127.0.0.1"] and not answer["edit"]
        below = ["day1.nwb", "day1.parts", "exp2nwb-demo/session.nwb"]
        assert answer["files"] == (below if words[1] == "." else [""])


def test_what_cannot_be_served_gets_a_message(serve, session_file, monkeypatch):
    Path("notes.nwb").write_text("notes")
    with pytest.raises(ConversionError, match="not an HDF5 file"):
        Library(Path("notes.nwb"))
    with pytest.raises(ConversionError, match="no such file"):
        Library(Path("absent"))
    with pytest.raises(ConversionError, match="Choose another with --port"):
        Server(Library(Path()), serve(session_file).port)
    monkeypatch.setitem(sys.modules, "plotly", None)
    with pytest.raises(ConversionError, match=r"needs plotly.*\[view\]"):
        Server(Library(Path()))


def test_everything_needs_the_token_the_host_and_the_origin(serve, session_file):
    server = serve(session_file)
    home, token = f"http://127.0.0.1:{server.port}", server.token
    assert token != serve(session_file).token and len(token) >= 32

    def status(path, method="GET", **headers):
        return server.api.request(method, home + path, headers=headers).status_code

    for path in ("/?token={}", "/{}/api/session", "/{}/static/main.js", "/{}/plotly.js"):
        own = path.format(token)
        assert (
            status(own)
            == status(own, origin=home)
            == status(own, host=f"localhost:{server.port}")
            == 200
        )
        assert {status(path.format(wrong)) for wrong in ("", token[:-1], token + "0", "é")} == {403}
        hosts = (f"site.invalid:{server.port}", "127.0.0.1", f"127.0.0.1.invalid:{server.port}")
        assert {status(own, host=host) for host in hosts} == {403}
        origins = ("http://site.invalid", "null", f"{home}0")
        assert {
            status(own, way, origin=origin) for origin in origins for way in ("GET", "POST")
        } == {403}
    assert {status(path) for path in ("/", "/api/session", "/static/main.js", "/docs")} == {403}
    assert {
        status(f"/{token}/{path}")
        for path in ("static/%2e%2e/app.py", "docs", "api/../openapi.json")
    } == {404}
    policy = server.api.get(server.address).headers["content-security-policy"]
    assert "default-src 'none'" in policy and "script-src 'self';" in policy


@pytest.fixture
def root():
    """A folder whose file points, in every way that it can, at files beside that folder."""
    Path("root").mkdir()
    Path("outside").mkdir()
    outside = Path("outside").resolve()
    with loose_file("outside/other.nwb") as other:
        loose_series(other, "x", [SECRET] * 3)
    exp2nwb.write_part("acquisition.x", STARTED | series("x", [SECRET] * 3), "outside/parts")
    np.full(3, SECRET).tofile("outside/raw.bin")
    write_video("outside/v.mp4", 3)
    shutil.copy("outside/v.mp4", "root/own.mp4")
    for name, target in (("link.mp4", "v.mp4"), ("link.nwb", "other.nwb"), ("folder", "")):
        Path("root", name).symlink_to(outside / target)
    Path("root/list.mp4").write_text("ffconcat version 1.0\nfile link.mp4\n")
    with loose_file("root/a.nwb") as file:
        file["linked"] = h5py.ExternalLink(str(outside / "other.nwb"), "/acquisition/x")
        file["through"] = h5py.SoftLink("/linked/data")
        file.create_dataset("raw", (3,), "f8", external=str(outside / "raw.bin"))
        layout = h5py.VirtualLayout((3,), "f8")
        layout[:] = h5py.VirtualSource(str(outside / "other.nwb"), "acquisition/x/data", (3,))
        file.create_virtual_dataset("virtual", layout)
        videos = {"own": "own.mp4", "up": "../outside/v.mp4", "absolute": str(outside / "v.mp4")}
        for name, video in (videos | {"link": "link.mp4", "list": "list.mp4"}).items():
            loose_series(file, name, np.zeros((0, 0, 0)), [0.0, 1, 2], videos=[video])
    return Path("root")


@pytest.mark.parametrize(("path", "file"), [("", "a.nwb"), ("a.nwb", "")])
def test_nothing_in_the_data_leads_outside(serve, root, path, file):
    server = serve(root / path)
    for name in ("linked", "linked/data", "through", "raw", "virtual"):
        for route in ("table", "envelope", "matrix"):
            found = ask(server, route, file=file, path=f"/{name}")
            assert "failure" in found or found["count"] == 0
    assert "98765" not in str(ask(server, "object", file=file, path="/"))
    assert {fault["name"] for fault in ask(server, "faults", file=file)} == {
        "linked",
        "through",
        "raw",
        "virtual",
    }
    frames = {
        name: ask(server, "frame", file=file, path=f"/acquisition/{name}")
        for name in ("own", "up", "absolute", "link", "list")
    }
    assert frames.pop("own")["width"] == 96
    assert "cannot be read as a video" in frames.pop("list")["failure"]
    assert all("lies outside" in frame["failure"] for frame in frames.values())


def test_only_files_under_the_root_open(serve, root):
    exp2nwb.write_part("acquisition.y", STARTED | series("y", [1.0]), "root/deep/parts")
    Path("root/deep/parts/acquisition.x.h5").symlink_to(
        Path("outside/parts/acquisition.x.h5").resolve()
    )
    whole, single = serve(root), serve(root / "a.nwb")
    assert ask(whole, "app")["files"] == ["a.nwb", "deep/parts"]
    others = [
        "../outside/other.nwb",
        str(Path("outside/other.nwb").resolve()),
        "../outside/parts",
        "link.nwb",
        "folder/other.nwb",
        "own.mp4",
        "a\0.nwb",
    ]
    for server, names in ((whole, [*others, ""]), (single, [*others, "deep/parts"])):
        assert {server.api.get("session", params={"file": name}).status_code for name in names} == {
            403
        }
    assert [stream["path"] for stream in ask(whole, "streams", file="deep/parts")] == [
        "/acquisition/y"
    ]
    assert "links out of the folder" in ask(whole, "session", file="deep/parts")["problems"][0]


def test_a_file_is_closed_for_a_save_and_only_with_edit(serve, session_file):
    file = Path(shutil.copy(session_file, "copy.nwb"))
    library = Library(file)
    with pytest.raises(Refused, match="--edit"), library.released(""):
        pass
    library.close()
    server = serve(file, edit=True)
    assert ask(server, "session")["facts"]["Lab"] == "Motor lab"
    answers = []
    asking = threading.Thread(target=lambda: answers.append(ask(server, "session")))
    with server.library.released("") as path:
        asking.start()
        exp2nwb.edit(path, set={"general.lab": "Other lab"}, in_place=True)
        assert not answers
    asking.join()
    with opened(file) as nwb:
        assert answers[0]["facts"]["Lab"] == nwb.lab == "Other lab"


def test_parts_written_meanwhile_appear(serve):
    exp2nwb.write_part("acquisition.a", STARTED | series("a", [1.0]), "parts")
    server = serve(Path("parts"))
    assert len(ask(server, "streams")) == 1
    exp2nwb.write_part("acquisition.b", series("b", [1.0]), "parts")
    assert len(ask(server, "streams")) == 2


def test_bad_questions_get_a_reason(serve, session_file):
    server = serve(session_file)
    probe = "/acquisition/probe"
    assert "not in this file" in ask(server, "object", path="/absent")["failure"]
    assert "8 channels" in ask(server, "envelope", path=probe, first=8)["failure"]
    assert "bins" in ask(server, "envelope", path=probe, bins=10**9)["failure"]
    assert "start" in ask(server, "envelope", path=probe, start="nan")["failure"]
    assert "no column" in ask(server, "table", path="/units", sort="absent")["failure"]
    assert "200 frames" in ask(server, "frame", path="/acquisition/movie", index=200)["failure"]
