"""The display and the keys, on a pseudo-terminal."""

import os
import sys
import threading

import pytest
from virtual_rig import assert_matches, live, result, until, virtual

termios = pytest.importorskip("termios")


def test_each_key_acts_and_is_logged(monkeypatch):
    keyboard, terminal = os.openpty()
    screen, before = bytearray(), termios.tcgetattr(terminal)

    def watch():
        while b"done" not in screen:
            screen.extend(os.read(keyboard, 4096))

    def press(keys, seen):
        os.write(keyboard, keys.encode())
        until(lambda: seen.encode() in screen)

    def task(rig):
        rig.threshold("speed", 0.4, 0.05, "cm/s")
        rig.switch("brake", False)
        until(lambda: rig.licks and rig.speed)
        press("+\x1b[A\t-r", "1 (5 of 1000 µL)")
        press("n[red]rq µx\x7f", "[red]rq µ▏")
        press("\np", "PAUSED")
        frozen = rig.time
        until(lambda: simulator.tell("state")["on"]["brake"])
        assert not rig.reward() and rig.time == frozen
        press("p", "resume")
        until(lambda: not simulator.tell("state")["on"]["brake"])
        os.write(keyboard, b"q")
        rig.wait(60)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    with virtual() as simulator, monkeypatch.context() as patch:
        for stream, mode in (("stdin", "r"), ("stdout", "w")):
            patch.setattr(sys, stream, os.fdopen(terminal, mode, encoding="utf-8", closefd=False))
        patch.setenv("TERM", "xterm")
        patch.setenv("COLUMNS", "100")
        outcome = live(simulator, task)
        counts = simulator.tell("state")
    os.write(terminal, b"done")
    watcher.join()
    assert termios.tcgetattr(terminal) == before
    assert (outcome.reason, outcome.failures) == ("the key q", [])
    assert b"speed 0.5 cm/s" in screen and b"lick 275 counts" in screen
    with result() as nwb:
        assert_matches(nwb, counts)
        actions = "raise speed,raise speed,lower lick,reward,note,pause,resume,stop"
        assert list(nwb.events["controls"]["action"][:]) == actions.split(",")
        assert list(nwb.events["notes"]["annotation"][:]) == ["[red]rq µ"]
        assert list(nwb.events["rewards"]["source"][:]) == ["key"]
        assert len(nwb.intervals["pauses"]) == 1
