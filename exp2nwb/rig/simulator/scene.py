"""The virtual Unity, camera and microscope."""

import json
import socket
import threading
import time
from contextlib import suppress
from fractions import Fraction
from typing import Any

import av
import paho.mqtt.client as mqtt

from exp2nwb.rig.simulator.world import World

CUES = [1, 0, 2, 0, 3, 0, 4, 0] * 100
_REWARD_EVERY = 40.0  # cm


class Unity:
    silent = False

    def __init__(self, world: World, port: int) -> None:
        self._world, self._next_reward = world, _REWARD_EVERY / 2
        self.cues, ready = CUES, threading.Event()
        topics = ("LinearTreadmill/Data", "LickPort/", "CueSequenceTrigger/")
        self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)  # type: ignore[attr-defined]
        self._client.on_connect = lambda *_: self._client.subscribe([(t, 0) for t in topics])  # type: ignore[assignment]
        self._client.on_subscribe = lambda *_: ready.set()
        self._client.on_message = self._receive
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        ready.wait(10)

    def _receive(self, client: mqtt.Client, _: Any, message: mqtt.MQTTMessage) -> None:
        counts = self._world.counts
        with self._world.lock:
            if self.silent:
                return
            if message.topic == "CueSequenceTrigger/":
                client.publish("CueSequence/", json.dumps({"cue_sequence": self.cues}))
            elif message.topic == "LickPort/":
                counts["track_licks"] += 1
            else:
                counts["track_cm"] += 10 * json.loads(message.payload)["movement"]
                if counts["track_cm"] >= self._next_reward:
                    self._next_reward += _REWARD_EVERY
                    client.publish("Gimbl/Reward/")


class Camera:
    """Raw frames with their timestamps, over a socket. The tongue is a white square."""

    silent = unplugged = False
    to_drop = 0

    def __init__(self, world: World, width: int, height: int, rate: int) -> None:
        self._world, self._width, self._height, self.rate = world, width, height, rate
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        while True:
            client = self._listener.accept()[0]
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with suppress(OSError, av.FFmpegError), client:
                self._film(_Cable(client))

    def _film(self, cable: Any) -> None:
        with av.open(cable, "w", format="nut", options={"flush_packets": "1"}) as output:
            stream = output.add_stream("rawvideo", rate=self.rate)
            stream.width, stream.height, stream.pix_fmt = self._width, self._height, "gray"
            began, number = time.monotonic(), -1
            while not (self.unplugged or cable.cut):
                number += 1
                time.sleep(max(0.0, began + number / self.rate - time.monotonic()))
                if self.to_drop:
                    self.to_drop -= 1
                elif not self.silent:
                    packet = av.Packet(self.picture())
                    packet.stream, packet.time_base = stream, Fraction(1, self.rate)
                    packet.pts = packet.dts = number
                    packet.is_keyframe = True
                    output.mux(packet)

    def picture(self) -> bytes:
        """Above, the face. Below, the wheel's stripes, which move with it."""
        width, third = self._width, self._height // 3
        shade = 255 if self._world.levels["lick"] else 90
        mouth = (bytes([90]) * (width // 3) + bytes([shade]) * (width // 3)).ljust(width, b"\x5a")
        shift = int(self._world.counts["distance_cm"] * 4) % 32
        wheel = ((bytes([40]) * 16 + bytes([200]) * 16) * (width // 32 + 2))[shift : shift + width]
        return bytes([90]) * (width * third) + mouth * third + wheel * (self._height - 2 * third)


class _Cable:
    def __init__(self, client: socket.socket) -> None:
        self._client, self.cut = client, False

    def write(self, data: bytes) -> int:
        try:
            self._client.sendall(data)
        except OSError:
            self.cut = True
        return len(data)


class Microscope:
    """Ten frames a second between its triggers."""

    silent = _scanning = _in_frame = False

    def __init__(self, world: World) -> None:
        self._world = world
        world.watchers["microscope_start"].append(lambda on: self._trigger(on, True))
        world.watchers["microscope_stop"].append(lambda on: self._trigger(on, False))

    def _trigger(self, high: bool, scanning: bool) -> None:
        if high:
            self._scanning = scanning
        if not self._in_frame:
            self._frame()

    def _frame(self) -> None:
        self._in_frame = self._scanning and not self.silent
        if self._in_frame:
            self._world.counts["imaging_frames"] += 1
            self._world.set("microscope_frames", True)
            self._world.after(0.095, lambda: self._world.set("microscope_frames", False))
            self._world.after(0.1, self._frame)
