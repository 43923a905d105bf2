"""All the virtual devices, the rig file that describes them, and faults to try on them."""

import json
import selectors
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from exp2nwb.rig.simulator import arduino, ataraxis, zaber
from exp2nwb.rig.simulator.broker import Broker
from exp2nwb.rig.simulator.ports import Port
from exp2nwb.rig.simulator.scene import Camera, Microscope, Unity
from exp2nwb.rig.simulator.world import WHEEL_DIAMETER, World, valve_volume

_MOTORS = {"headbar_z": 20_000, "headbar_pitch": 10_000, "lickport_z": 30_000}  # mount positions


class VirtualRig:
    """`broker` is the port of a real MQTT broker on this computer, to use in place of ours."""

    def __init__(
        self,
        board: str = "ataraxis-a",
        broker: int | None = None,
        tcp: bool = False,
        seed: int | None = None,
        picture: tuple[int, int] = (160, 120),
    ) -> None:
        self.world, self._tcp = World(seed), tcp
        self._selector = selectors.DefaultSelector()
        self.devices: dict[str, Any] = {}
        self._ports: dict[str, Port] = {}
        if board == "firmata":
            self._plug("arduino", arduino.Arduino(self.world))
        else:
            ataraxis.three_boards(self.world, board[-1].upper(), self._plug)
        self._plug("motors", zaber.Chain(self.world, list(_MOTORS)))
        self._broker = broker or Broker().port
        self.devices["face_camera"] = Camera(self.world, *picture, rate=30)
        self.devices["unity"] = Unity(self.world, self._broker)
        self.devices["microscope"] = Microscope(self.world)
        self._file: Path | None = None
        self._done = threading.Event()
        self._threads = [threading.Thread(target=work) for work in (self._run, self._keep_saving)]

    def __enter__(self) -> Self:
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        for _ in range(100):  # a board ends its pulse, also after the session was killed
            if self.world.levels["valve"]:
                self._done.wait(0.01)
        self._done.set()
        for thread in self._threads:
            thread.join()
        self._save()

    def rig_file(self) -> dict[str, Any]:
        motors = {
            name: {"label": name, "address": address, "positions": {"park": 0, "mount": mount}}
            for address, (name, mount) in enumerate(_MOTORS.items(), 1)
        }
        camera = self.devices["face_camera"]
        devices = self._arduino() if "arduino" in self._ports else self._boards()
        devices["motors"] = self._entry("motors", "zaber", motors=motors)
        devices["face_camera"] = {"adapter": "camera", "source": camera.address, "format": "nut"}
        devices["face_camera"]["rate"] = camera.rate
        devices["unity"] = {"adapter": "unity", "port": self._broker}
        devices["microscope"] = {"adapter": "microscope"}
        points = {us: round(valve_volume(us), 6) for us in (15_000, 30_000, 45_000, 60_000)}
        water = {"calibration": points}
        return {"version": 1, "name": "the simulated rig", "water": water, "devices": devices}

    def save_counts(self, file: str) -> None:
        self._file = Path(file)

    def state(self) -> dict[str, Any]:
        motors = {
            motor.label: {"position": motor.position, "parked": motor.parked}
            for motor in self.devices["motors"].motors
        }
        world = self.world
        return {**world.counts, "on": world.levels, "commands": [*world.commands], "motors": motors}

    def silence(self, device: str) -> None:
        self._ports.get(device, self.devices[device]).silent = True

    def unplug(self, device: str) -> None:
        if device in self._ports:
            self._ports[device].unplug()
        else:
            self.devices[device].unplugged = True

    def restart(self, device: str) -> None:
        self.devices[device].reset()

    def corrupt(self, device: str, packets: int) -> None:
        self._ports[device].to_corrupt += packets

    def garble(self, device: str, orders: int) -> None:
        self.devices[device].to_garble += orders

    def drop_frames(self, frames: int) -> None:
        self.devices["face_camera"].to_drop += frames

    def set_motors(self, attribute: str, value: Any) -> None:
        for motor in self.devices["motors"].motors:
            setattr(motor, attribute, value)

    def _plug(self, name: str, device: Any) -> None:
        self.devices[name] = device
        device.port = self._ports[name] = Port(self._selector, device.receive, self._tcp)

    def _entry(self, name: str, adapter: str, **keys: Any) -> dict[str, Any]:
        return {"adapter": adapter, "port": self._ports[name].address, **keys}

    def _boards(self) -> dict[str, Any]:
        lines = {"microscope_start": 1, "microscope_stop": 2, "go": 3, "no_go": 4}
        actor = {
            "valve": {},
            "puff": {},
            "brake": {},
            "screens": {"press_s": 0.1},
            "outputs": lines,
        }
        torque = {"capacity_g_cm": 720.0779, "baseline": 2046, "full_scale": 2750}
        sensor = {"lick": {"threshold": 300}, "torque": torque, "inputs": {"microscope_frames": 1}}
        wheel = {"diameter_cm": WHEEL_DIAMETER, "pulses_per_turn": ataraxis.PULSES_PER_TURN}
        return {
            "actor": self._entry("actor", "ataraxis", id=101, **actor),
            "sensor": self._entry("sensor", "ataraxis", id=152, **sensor),
            "encoder": self._entry("encoder", "ataraxis", id=203, wheel=wheel),
        }

    def _arduino(self) -> dict[str, Any]:
        wheel = {"diameter_cm": WHEEL_DIAMETER, "pulses_per_turn": arduino.PULSES_PER_TURN}
        keys = {"outputs": arduino.OUTPUTS, "inputs": arduino.INPUTS}
        lick = {"analog": 0, "threshold": 200, "volts_per_count": 0.004883}
        pins = {"pins": arduino.WHEEL_PINS}
        return {"arduino": self._entry("arduino", "firmata", **keys, lick=lick, wheel=pins | wheel)}

    def _run(self) -> None:
        wait = 0.0
        while not self._done.is_set():
            ready = self._selector.select(min(wait, 0.02))
            with self.world.lock:
                for key, _ in ready:
                    key.data()
                wait = self.world.advance()
                for port in self._ports.values():
                    port.flush()

    def _keep_saving(self) -> None:
        while not self._done.wait(1):
            self._save()

    def _save(self) -> None:
        """Only once a session has begun, which wakes the mouse."""
        if self._file and self.world.mouse.awake:
            with self.world.lock:
                text = json.dumps({"version": 1, **self.world.counts}, indent=2)
            partial = self._file.with_name(f".{self._file.name}.partial")
            with suppress(OSError):
                partial.write_text(text + "\n", "utf-8")
                partial.replace(self._file)
