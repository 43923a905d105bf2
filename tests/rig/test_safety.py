import json
import os
import signal
import threading
from pathlib import Path

import pytest
from virtual_rig import assert_matches, assert_safe, live, result, until, virtual

from exp2nwb import ConversionError
from exp2nwb.rig.hub import Stopped


def busy(rig):
    for name in ("screens", "go"):
        rig.switch(name, True)
    rig.switch("brake", False)


def test_an_error_in_the_task_closes_the_valve_first():
    def task(rig):
        busy(rig)
        until(lambda: rig.licks, rig.wait)
        for _ in range(50):
            rig.reward()
        raise ValueError("a typo")

    with virtual("motors") as simulator:
        answers = iter("yyn")
        outcome = live(simulator, task, answers=lambda question: next(answers))
        state = simulator.tell("state")
    assert outcome.failures == ["the task own failed: ValueError: a typo"]
    assert not any(state["on"][name] for name in ("valve", "screens", "go"))
    last = state["commands"][state["commands"].index("valve 3") :]
    assert [each for each in last if not each.startswith(("headbar", "lickport"))][:3] == [
        "valve 3",
        "puff 3",
        "brake 1",
    ]
    assert "valve 1" not in last and not any("move" in each for each in last)
    assert state["motors"]["lickport_z"] == {"position": 30000, "parked": True}
    with result() as nwb:
        assert_matches(nwb, state)


def test_signals_stop_even_a_task_that_hangs():
    with virtual(board="firmata") as simulator:
        for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGTSTP"):
            release, late = threading.Event(), []
            before = signal.signal(getattr(signal, name), signal.SIG_DFL)

            def task(rig, name=name, release=release, late=late):
                busy(rig)
                rig.reward(10)
                os.kill(os.getpid(), getattr(signal, name))
                if name == "SIGINT":
                    release.wait()
                try:
                    rig.wait(30)
                except Stopped:
                    late.append(rig._hub.valve.give("task"))

            outcome = live(simulator, task, name)
            assert signal.signal(getattr(signal, name), before) == signal.SIG_DFL
            assert (outcome.reason, outcome.failures) == (name, [])
            assert outcome.water_ml > 0
            release.set()
            until(lambda late=late: late == [False])
            assert_safe(simulator)


def test_nothing_exceeds_the_rigs_limit():
    answers = []

    def task(rig):
        answers.extend(rig.reward(volume) for volume in (9, 9, 9, 2, 2))
        with pytest.raises(ConversionError, match="water comes only from"):
            rig.switch("valve", True)
        with pytest.raises(ConversionError, match="cannot give 500 µL"):
            rig.reward(500)

    with virtual() as simulator:
        simulator.rig["water"]["limit_ml"] = 0.02
        outcome = live(simulator, task, maximum_volume=5)
        water = simulator.tell("state")["water_ul"]
    assert (answers, outcome.failures) == ([True, True, False, True, False], [])
    assert 19.99 < water <= 20 == outcome.water_ml * 1000


@pytest.mark.parametrize(
    ("fault", "device", "cause"),
    [
        ("silence", "sensor", "silent"),
        ("unplug", "encoder", "unplugged"),
        ("restart", "actor", "restarted"),
        ("restart", "arduino", "restarted"),
        ("silence", "motors", "silent"),
        ("silence", "face_camera", "silent"),
        ("silence", "microscope", "silent"),
    ],
)
def test_a_lost_device_stops_the_task_by_name(fault, device, cause):
    def task(rig):
        busy(rig)
        if device == "microscope":
            rig.start_imaging()
        until(lambda: rig.licks, rig.wait)
        simulator.tell(fault, device)
        rig.wait(60)

    with virtual(device, board="firmata" if device == "arduino" else "ataraxis-a") as simulator:
        outcome = live(simulator, task)
        state = simulator.tell("state")
    assert outcome.failures[0].startswith(f"{device}: it") and cause in outcome.failures[0]
    assert state["on"]["brake"]
    with result() as nwb:
        assert len(nwb.events["licks"]) > 0
        assert nwb.intervals["task"]["ended_by"][0] == outcome.failures[0]


def test_corrupt_packets_and_dropped_frames_are_counted():
    def task(rig):
        camera = rig.device("face_camera")
        until(lambda: camera.saved and rig.licks, rig.wait)
        simulator.tell("drop_frames", 3)
        simulator.tell("corrupt", "actor", 3)
        rig.reward()
        until(lambda: camera.dropped and rig._hub.corrupt["actor"] == 3, rig.wait)

    with virtual("face_camera") as simulator:
        outcome = live(simulator, task)
        counts = simulator.tell("state")
    assert not outcome.failures and "face_camera dropped 3 frames." in outcome.warnings
    with result() as nwb:
        assert_matches(nwb, counts)
        assert list(nwb.events["corrupt_packets"]["device"][:]) == ["actor"] * 3
        assert list(nwb.events["dropped_frames"]["frames"][:]) == [3]


def test_an_order_that_arrives_damaged_is_repeated():
    def task(rig):
        until(lambda: rig.licks, rig.wait)
        simulator.tell("garble", "actor", 1)
        rig.switch("brake", False)
        until(lambda: rig.distance, rig.wait)

    with virtual() as simulator:
        simulator.tell("garble", "encoder", 2)  # its parameters, and the order to start
        outcome = live(simulator, task)
    assert outcome.reason == "the task itself" and "actor sent or got 1" in str(outcome.warnings)


def test_a_pause_holds_the_brake_and_the_waiting_rewards():
    def task(rig):
        with rig._hub.outputs["valve"].lock:
            assert all(rig.reward() for _ in range(3))
            rig._hub.set_paused(True)
        switching = threading.Thread(target=rig.switch, args=["brake", False])
        switching.start()
        until(lambda: not rig._hub.valve.busy)
        assert simulator.tell("state")["on"]["brake"] and switching.is_alive()
        rig._hub.set_paused(False)
        switching.join()
        assert rig.reward(10)  # for which there is room again

    with virtual() as simulator:
        outcome = live(simulator, task, maximum_volume=0.015)
        assert (outcome.failures, simulator.tell("state")["rewards"]) == ([], 2)


def test_a_fault_is_shown_before_the_motors_questions(capsys):
    shown = []

    def ask(question):
        shown.append(capsys.readouterr().err)
        return "y"

    with virtual("motors") as simulator:
        live(simulator, lambda rig: (simulator.tell("unplug", "actor"), rig.wait(60)), answers=ask)
        assert simulator.tell("state")["motors"]["lickport_z"]["position"] == 0
        assert "fault: actor: the state of the valve is unknown" in shown[2]

        del simulator.rig["devices"]["actor"]
        shown.clear()
        live(simulator, lambda rig: (os.kill(os.getpid(), signal.SIGTERM), rig.wait(60)), "t", ask)
        motor = simulator.tell("state")["motors"]["lickport_z"]
    assert (len(shown), motor) == (3, {"position": 30000, "parked": True})


def test_a_signal_between_two_moves_prevents_the_second():
    def ask(question):
        signal.raise_signal(signal.SIGINT)
        return "y"

    with virtual("motors") as simulator:
        with pytest.raises(ConversionError, match="SIGINT came before the task began"):
            live(simulator, print, answers=ask)
        assert not any("move" in c or "home" in c for c in simulator.tell("state")["commands"])


def test_motors_ask_first_and_restore_the_animal():
    seen = []

    def ask(question):
        seen.append(simulator.tell("state")["motors"]["lickport_z"]["position"])
        return "y"

    with virtual("motors") as simulator:
        simulator.rig["devices"] = {"motors": simulator.rig["devices"]["motors"]}
        with pytest.raises(ConversionError, match="may not move"):
            live(simulator, print, answers=lambda question: "")
        Path("m7.json").write_text('{"version": 1, "positions": {"lickport_z": 100001}}')
        with pytest.raises(ConversionError, match=r"m7\.json: lickport_z cannot go to 100001"):
            live(simulator, print)
        assert not any("move" in c or "home" in c for c in simulator.tell("state")["commands"])

        Path("m7.json").write_text('{"version": 1, "positions": {"lickport_z": 41000}}')
        assert not live(simulator, lambda rig: None, answers=ask).failures
        assert seen == [5000, 30000, 41000, 41000, 30000]
        assert json.loads(Path("m7.json").read_text())["positions"]["headbar_z"] == 20000
        assert simulator.tell("state")["motors"]["lickport_z"] == {"position": 0, "parked": True}

        simulator.tell("set_motors", "obstacle", 15000)
        with pytest.raises(ConversionError, match=r"motors: lickport_z did not finish .*Stalled"):
            live(simulator, print, "t")
    assert not Path("t").exists()


def test_a_signal_halts_a_moving_motor():
    def interrupt():
        until(lambda: "lickport_z move abs 30000" in simulator.tell("state")["commands"])
        os.kill(os.getpid(), signal.SIGINT)

    with virtual("motors") as simulator:
        simulator.tell("set_motors", "homed", True)
        simulator.tell("set_motors", "speed", 100)
        threading.Thread(target=interrupt).start()
        with pytest.raises(ConversionError, match="SIGINT came before the task began"):
            live(simulator, print)
        motor = simulator.tell("state")["motors"]["lickport_z"]
    assert motor["parked"] and motor["position"] < 30000
